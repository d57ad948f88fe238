// A controller, and a database that Nest's shutdown hooks close. Decorators are called, so no compiler is needed.
import 'reflect-metadata';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Body, Controller, Get, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

let isOpen = true;

class Database {
  async onModuleDestroy() {
    isOpen = false;
    await sleep(10);
    console.log('The database is closed.');
  }
}

class Orders {
  create(order) {
    return { received: order };
  }

  /** It ends some time after SIGWINCH, which a test sends after the signal to stop. */
  async slow() {
    const signalled = once(process, 'SIGWINCH');
    console.log('A request is running.');
    await signalled;
    await sleep(100);
    return { isOpen };
  }
}

const decorate = (name, decorator) =>
  decorator(Orders.prototype, name, Object.getOwnPropertyDescriptor(Orders.prototype, name));
Body()(Orders.prototype, 'create', 0);
decorate('create', Post());
decorate('slow', Get('slow'));
Controller('orders')(Orders);

class App {}
Module({ controllers: [Orders], providers: [Database] })(App);

const app = await NestFactory.create(App, { logger: ['error'] });
await app.enableShutdownHooks().listen(process.env.PORT, '127.0.0.1');
