import { SwooleError, throwLater } from '../core/errors.js';
import { isBeforeGate } from '../process/gate.js';
import { birth } from '../process/identity.js';
import type { BoundSocket, SocketFacts } from '../server/bound-socket.js';
import type { ExtensionPart, Member } from '../server/extension.js';
import type { GivenSettings, ServerSettings } from '../server/settings.js';
import { native } from '../server/native.js';
import type { Assignment } from '../server/worker.js';
import { bind, factsOf, handleFor, type ListenAddress, readAddress } from './address.js';
import { CLOSED_PATIENCE_MS, HostingServer } from './hosting-server.js';
import type { ListenArguments, ListenHandle, NodeServer } from './internals.js';
import { ServerPort, unsupportedOption } from './server-port.js';
import { keepSocketFiles } from './socket-files.js';

// When this module is loaded, because a program may remove the file before it makes its server.
const mastersFiles = ((birth?.spec.data as Partial<Assignment> | undefined)?.layout?.listeners ?? []).flatMap(
  ({ file }) => file ?? [],
);
if (mastersFiles.length > 0) keepSocketFiles((path) => mastersFiles.includes(path));

/** One `listen()` of a server from `createServer`, until that has closed and its connections have ended. */
class Run {
  readonly swoole: HostingServer;
  isUsed = false;
  readonly #server: NodeServer;
  /** This process's parts in the native server. With `inProcess` there are several. */
  readonly #members: Member[] = [];
  #port?: ServerPort;
  #handle?: ListenHandle;
  #isReferenced = true;
  #isClosed = false;

  constructor(server: NodeServer, settings: GivenSettings<ServerSettings>) {
    this.#server = server;
    this.swoole = new HostingServer(settings, (member) => this.#join(member));
  }

  get usesWorkers(): boolean {
    const { inProcess, workerNum } = this.swoole.core.chosen;
    return !(inProcess ?? workerNum === undefined);
  }

  /** Throws if the address cannot be bound. */
  listen(address: ListenAddress): void {
    const server = this.#server;
    const { core } = this.swoole;
    const isMyGate = isBeforeGate() && birth!.spec.gate === core.gate;
    if (birth && !isMyGate && (isBeforeGate() || this.usesWorkers)) {
      // The master has started this server, and this process is a child of another.
      core.stage = 'stopped';
      this.#handle = server._handle = handleFor(factsOf(address), {});
      return process.nextTick(() => this.#announce());
    }

    const socket = isMyGate ? undefined : bind(address, core.settings);
    // The process of an isolated job has this gate too, but no part in the server.
    const facts: SocketFacts =
      socket ??
      (birth!.spec.data as Partial<Assignment> | undefined)?.layout?.listeners[0] ??
      factsOf(address);
    const port = (this.#port = new ServerPort(server, core, facts));
    this.isUsed = true;
    core.settings.inProcess = !this.usesWorkers;
    core.ports[0] = port.state;
    port.state.socket = socket;
    port.onConnectionCount = () => this.#update();
    this.#isReferenced = !server._unref;
    this.#handle = server._handle = handleFor(facts, {
      close: () => this.#close(socket),
      ref: () => this.#setReferenced(true),
      unref: () => this.#setReferenced(false),
    });
    // Later, so that the lines after `listen()` can still add listeners, Tables and jobs.
    process.nextTick(() => this.#start(socket));
  }

  #start(socket: BoundSocket | undefined): void {
    if (this.#isClosed && socket) return socket.close();
    this.swoole.start().then(
      () => process.nextTick(() => this.#announce()),
      (error: NodeJS.ErrnoException) => {
        socket?.close();
        if (this.#isClosed || error.code === 'ERR_SERVER_STOPPING') return;
        this.#server._handle = null;
        process.nextTick(() => this.#server.emit('error', error));
      },
    );
  }

  #announce(): void {
    if (this.#server._handle === this.#handle) this.#server.emit('listening');
  }

  #join(member: Member): Omit<ExtensionPart, 'onMessage'> {
    this.#members.push(member);
    this.#update();
    if (member.inProcess || member.role === 'master') return {};
    return {
      // A child's `start()` never resolves. A failure of a 'listening' listener is still one of its start.
      onStarted: () =>
        new Promise((resolve) =>
          setImmediate(
            resolve,
            process.nextTick(() => this.#announce()),
          ),
        ),
    };
  }

  #setReferenced(isReferenced: boolean): void {
    this.#isReferenced = isReferenced;
    this.#update();
  }

  #update(): void {
    if (this.usesWorkers) return;
    const isInUse = this.#port!.connectionCount > 0;
    for (const member of this.#members)
      member.holdProcess(isInUse || (this.#isReferenced && !this.#isClosed));
    if (this.#isClosed && !isInUse) this.swoole.shutdown().catch(throwLater);
  }

  #close(socket: BoundSocket | undefined): void {
    const server = this.#server;
    const member = this.swoole.core.ownMember;
    this.#isClosed = true;
    if (member && !member.closed) native.closeListener(member.handle, 0);
    if (!this.usesWorkers) {
      socket!.close();
      this.#port!.awaitOutput();
    } else if (socket) {
      // The workers have the connections, and 'close' waits for them as it would for one of its own.
      server._connections++;
      const onStopped = (): void => {
        server._connections--;
        server._emitCloseIfDrained();
      };
      this.swoole.shutdown().then(onStopped, throwLater);
    } else {
      setTimeout(() => member?.leaving || this.#members[0]?.recycle(), CLOSED_PATIENCE_MS).unref();
    }
  }
}

/** Listens for one server of `createServer`, with an HttpServer of its own. */
export class OwnHost {
  readonly #server: NodeServer;
  #run: Run;

  constructor(server: NodeServer, settings: GivenSettings<ServerSettings>) {
    this.#server = server;
    this.#run = new Run(server, settings);
  }

  get swoole(): HostingServer {
    return this.#run.swoole;
  }

  /** In place of the `_listen2` of net.Server. */
  listen(...args: ListenArguments): void {
    const server = this.#server;
    // In a worker of node:cluster, the handle has come from the primary by now.
    const address = server._handle
      ? 'listening on a handle, as in a worker of node:cluster'
      : (unsupportedOption(server) ?? readAddress(args));
    try {
      if (typeof address === 'string') return this.#leaveToNode(address, args);
      if (this.#run.isUsed) this.#renew();
      this.#run.listen(address);
    } catch (error) {
      process.nextTick(() => server.emit('error', error));
    }
  }

  /** An HttpServer starts only once, but a server of node:http may listen again after it has closed. */
  #renew(): void {
    const { chosen, listeners } = this.swoole.core;
    this.#run = new Run(this.#server, chosen);
    Object.assign(this.swoole.core.listeners.of, listeners.of);
  }

  #leaveToNode(reason: string, args: ListenArguments): void {
    const server = this.#server;
    const { logger, ...settings } = this.swoole.core.chosen;
    const problem = `The native server does not support ${reason}`;
    if (Object.keys(settings).length > 0) {
      server._handle?.close();
      server._handle = null;
      throw new SwooleError(
        'ERR_INVALID_SETTING',
        `${problem}, and Node's own cannot honour the option swoole. Leave out one of the two.`,
      );
    }
    this.swoole.core.settings.logger.warn({}, `${problem}, so Node's own serves this server.`);
    (Object.getPrototypeOf(server) as NodeServer)._listen2.apply(server, args);
  }
}
