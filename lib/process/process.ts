import { closeSync } from 'node:fs';
import { addon } from '../core/addon.js';
import { checkFunction } from '../core/arguments.js';
import { SwooleError } from '../core/errors.js';
import { callGuarded } from '../core/guard.js';
import { Listeners } from '../core/listeners.js';
import { flushOutput } from '../core/loop.js';
import { type Timeout, toLimit } from '../core/timeout.js';
import { Child, type Exit } from './child.js';
import { Fifo } from './fifo.js';
import { defineProgram, isBeforeGate, nextName, passGate } from './gate.js';
import { hostings } from './hosting.js';
import type { Parent } from './parent.js';
import { createPipe, isReadable, Pipe } from './pipe.js';
import { LINK_FD } from './spec.js';

const native = addon<{ isProcessAlive(pid: number): boolean }>();

/** Values that `wait()` keeps for `read()`. Beyond them the child's writes wait. */
const MAX_UNREAD = 100_000;

/** Its parent sends a child nothing but the request to stop, and the link's end means that the parent has died. */
const isAskedToStop = (): boolean => isReadable(LINK_FD);

/**
 * A function that runs in a process of its own, with a pipe to its parent.
 * @example
 * const child = new Process((self) => self.write(`${self.read()}!`));
 * await child.start();
 * child.write('hello');
 * console.log(child.read());
 */
export class Process<Message = unknown> {
  readonly #name = nextName('Process');
  readonly #main: (process: Process<Message>) => unknown;
  #listeners = new Listeners(['message']);
  /** A sibling is another process of the server that hosts this one. */
  #side?: 'parent' | 'child' | 'sibling';
  #hosted = false;
  #pipe?: Pipe;
  #child?: Child;
  #exited = false;
  readonly #unread = new Fifo<unknown>();
  #waiting = false;
  /** The user watches the descriptor, so nothing may be taken from it unasked. */
  #fdWatched = false;

  constructor(main: (process: Process<Message>) => unknown) {
    checkFunction('The function of a Process', main);
    this.#main = main;
    if (isBeforeGate()) defineProgram(this.#name, (parent) => this.#runAlone(parent));
    let childEnd: number;
    hostings.set(this, {
      open: () => {
        this.#hosted = true;
        childEnd = this.#openAsParent();
        return [this.#pipe!.fd, childEnd];
      },
      onSpawn: (child) => (this.#child = child),
      attach: ([fd]) => this.#become('sibling', fd),
      run: ([, fd]) => this.#run(fd),
      close: () => {
        if (!this.#hosted) return;
        this.#onExit();
        closeSync(childEnd);
      },
    });
  }

  /** 0 before the start, and in a server's other children. */
  get pid(): number {
    return this.#side === 'child' ? process.pid : (this.#child?.pid ?? 0);
  }

  /** This side's end of the pipe, for `eventAdd`. Who takes it must `close()` the pipe in the end. */
  get fd(): number {
    this.#fdWatched = true;
    return this.#open('fd').fd;
  }

  /** In the parent this resolves with the pid once the child runs. In the child it never does. */
  async start(): Promise<number> {
    if (isBeforeGate()) return passGate(this.#name).then(() => 0);
    const childEnd = this.#openAsParent();
    try {
      const name = this.#name;
      this.#child = new Child({
        gate: name,
        program: name,
        role: 'process',
        name: 'process',
        fds: [childEnd],
      });
    } catch (error) {
      this.close();
      closeSync(childEnd);
      throw error;
    }
    // Kept open until then, because on Linux a write to a closed end discards what that end had sent.
    void this.#child.exited.then(() => {
      this.#onExit();
      closeSync(childEnd);
    });
    await this.#child.ready;
    return this.#child.pid;
  }

  /** Sends a value to the other side, without blocking. False if that has gone, or 128 MiB wait for it. */
  write(message: Message): boolean {
    const pipe = this.#open('write()');
    return !this.#exited && pipe.write(message);
  }

  /** Blocks until the other side sends a value. `undefined` after the timeout, or once the child has gone. */
  read(timeout?: Timeout): Message | undefined {
    const pipe = this.#open('read()');
    this.#checkMayRead();
    const { timeoutMs, signal } = toLimit(timeout);
    signal?.throwIfAborted();
    if (this.#unread.length > 0) return this.#takeUnread() as Message;
    flushOutput();
    const taken = pipe.read(timeoutMs, () => {
      // A loop around read() would never let the request be seen.
      if (this.#side === 'child' && isAskedToStop()) process.exit(0);
      return this.#side === 'parent' && !this.#hosted && (this.#exited || !native.isProcessAlive(this.pid));
    });
    return taken?.[0] as Message | undefined;
  }

  /** Listens to the other side. What is added outside the process's function listens in the parent. */
  on(event: 'message', listener: (message: Message) => unknown): this {
    this.#checkMayRead();
    this.#listeners.add(event, listener);
    queueMicrotask(() => {
      while (this.#unread.length > 0 && this.#listeners.has('message')) this.#deliver(this.#takeUnread());
    });
    this.#updateReceiver();
    return this;
  }

  off(event: 'message', listener: (message: Message) => unknown): this {
    this.#listeners.remove(event, listener);
    this.#updateReceiver();
    return this;
  }

  /** False if it is not running. */
  kill(signal: NodeJS.Signals | number = 'SIGTERM'): boolean {
    return this.#running('kill()').kill(signal);
  }

  async wait(): Promise<Exit> {
    const child = this.#running('wait()');
    // A child cannot exit until its output has been taken.
    this.#waiting = true;
    this.#updateReceiver();
    return child.exited;
  }

  /** Closes this side's end of the pipe. */
  close(): void {
    this.#pipe?.close();
  }

  #runAlone(parent: Parent): void {
    parent.ready();
    parent.release();
    // Later, because the function may block for good, and the parent must first hear that it is ready.
    setImmediate(() => callGuarded(() => this.#run(parent.fds[0]), []));
  }

  #run(fd: number): unknown {
    this.#become('child', fd);
    process.on('exit', () => this.#pipe!.finishWriting(isAskedToStop));
    return this.#main(this);
  }

  #become(side: 'child' | 'sibling', fd: number): void {
    this.#side = side;
    this.#pipe = new Pipe(fd);
    this.#listeners = new Listeners(['message']);
  }

  /** Returns the child's end. */
  #openAsParent(): number {
    if (this.#side)
      throw new SwooleError('ERR_INVALID_STATE', 'A Process starts once: by start(), or with its server.');
    const [own, other] = createPipe();
    this.#side = 'parent';
    this.#pipe = new Pipe(own);
    this.#updateReceiver();
    return other;
  }

  #onExit(): void {
    const pipe = this.#pipe!;
    this.#exited = true;
    pipe.dropOutput();
    pipe.receiveWith(undefined);
    if (this.#fdWatched) return;
    for (let taken; (taken = pipe.take());) this.#deliver(taken[0]);
    pipe.close();
  }

  #updateReceiver(): void {
    const keeps = this.#waiting && !this.#fdWatched && this.#unread.length < MAX_UNREAD;
    const receives = !this.#exited && (keeps || this.#listeners.has('message'));
    this.#pipe?.receiveWith(receives ? (value) => this.#deliver(value) : undefined);
  }

  #deliver(value: unknown): void {
    if (!this.#listeners.has('message')) {
      this.#unread.push(value);
      if (this.#unread.length === MAX_UNREAD) this.#updateReceiver();
    }
    for (const listener of this.#listeners.of.message) callGuarded(listener, [value]);
  }

  #takeUnread(): unknown {
    const value = this.#unread.shift();
    // A child that had to wait can go on.
    if (this.#unread.length === MAX_UNREAD - 1) this.#updateReceiver();
    return value;
  }

  #checkMayRead(): void {
    if (this.#side !== 'sibling') return;
    throw new SwooleError(
      'ERR_INVALID_STATE',
      'Only the master reads from an added process. Use sendMessage() to reach a worker.',
    );
  }

  #open(call: string): Pipe {
    if (this.#pipe) return this.#pipe;
    throw new SwooleError('ERR_INVALID_STATE', `${call} needs a Process that has been started.`);
  }

  #running(call: string): Child {
    if (this.#child) return this.#child;
    throw new SwooleError('ERR_INVALID_STATE', `${call} is for the process that started this one.`);
  }
}
