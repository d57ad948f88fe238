// Takes over `listen()` of every server in a program that `swoole-node serve` runs.
import { Server } from 'node:net';
import { interceptEvent } from '../core/intercept.js';
import { readSettings } from '../core/settings.js';
import { factsOf, handleFor, type ListenAddress, readAddress } from '../node-http/address.js';
import type { ListenArguments, NodeServer } from '../node-http/internals.js';
import { servedSettings } from '../node-http/served-settings.js';
import { ServerPort, unsupportedOption } from '../node-http/server-port.js';
import { callMaster, canCallMaster } from '../process/master-calls.js';
import { portSchema, type PortSettings, serverSchema } from '../server/settings.js';
import { LeftToNode } from './left-to-node.js';
import type { Grant, ServedProgram } from './program.js';

const prototype = Server.prototype as NodeServer;
const { listen, _listen2: listenWithNode } = prototype;

/** By what it has, because to name http.Server would load it before a tracing library can instrument it. */
const isHttp1 = (server: object): boolean => 'httpAllowHalfOpen' in server;

const warn = (program: ServedProgram, message: string): void =>
  program.swoole.core.settings.logger.warn({}, message);

/** The settings of `createServer` that one port can have. The command's flags decide the others. */
function portSettingsOf(program: ServedProgram, server: NodeServer): Partial<PortSettings> {
  const entries = Object.entries(readSettings(serverSchema, servedSettings.get(server) ?? {}));
  const { chosen } = program.swoole.core;
  const others = entries.filter(
    ([name, value]) => !(name in portSchema.rules) && value !== Reflect.get(chosen, name),
  );
  for (const [name] of others)
    warn(
      program,
      `Under swoole-node serve, ${name} of createServer() has no effect. Give --set ${name}=… instead.`,
    );
  return Object.fromEntries(entries.filter(([name]) => name in portSchema.rules && !(name in chosen)));
}

function serveNatively(program: ServedProgram, server: NodeServer, grant: Grant): void {
  const handle = (server._handle = handleFor(grant.facts, { close: () => program.release(grant) }));
  const { state } = new ServerPort(server, program.swoole.core, grant.facts, portSettingsOf(program, server));
  const onFailure = (error: unknown): void => {
    server._handle = null;
    server.emit('error', error);
  };
  program.open(grant, state, () => server._handle === handle && server.emit('listening'), onFailure);
}

/** Has Node's own server accept from the socket that all workers share. */
function leaveToNode(program: ServedProgram, server: NodeServer, grant: Grant, reason: string): void {
  const { fd, host, port } = grant.facts;
  if (fd < 0) return void (server._handle = handleFor(grant.facts, { close: () => program.release(grant) }));
  warn(
    program,
    `The native server does not support ${reason}, so Node's own serves ${port ? `port ${port}` : host} in each worker.`,
  );
  server.once('close', program.waitFor(new LeftToNode(server)));
  server.once('close', () => program.release(grant));
  server._handle = null;
  listenWithNode.call(server, null, null, null, undefined, fd, undefined);
}

/** For a server that has emitted 'listening' already. Node would do so again in the next tick. */
function muteListening(server: NodeServer): void {
  process.nextTick(interceptEvent(server, 'listening', () => false));
}

/** Gives the grant if the server is left to Node. */
function share(program: ServedProgram, server: NodeServer, address: ListenAddress): Grant | undefined {
  const grant = program.ask(address);
  if (!grant) return void (server._handle = handleFor(factsOf(address), {}));
  const reason = isHttp1(server) ? unsupportedOption(server) : 'a server of node:net, node:tls or node:http2';
  if (reason === undefined) return void serveNatively(program, server, grant);
  leaveToNode(program, server, grant, reason);
  return grant;
}

/**
 * Libraries look for a free port by listening on it and closing at once. Such a server must not take the clients
 * of the shared socket, so one on a port is given that only if it is still open after its 'listening' event.
 */
function shareUnlessProbe(program: ServedProgram, server: NodeServer, address: ListenAddress): void {
  callMaster('probe', address);
  const handle = (server._handle = handleFor(factsOf(address), {}));
  process.nextTick(() => server._handle === handle && server.emit('listening'));
  setImmediate(() => {
    if (server._handle !== handle) return;
    try {
      share(program, server, address);
      muteListening(server);
    } catch (error) {
      server._handle = null;
      server.emit('error', error);
    }
  });
}

/** `onListen` is called at each `listen()` of an HTTP server, before its host is resolved. */
export function takeOverListen(program: ServedProgram, onListen: () => void): void {
  const exclusive = new WeakSet<object>();

  prototype.listen = function (this: NodeServer, ...args: unknown[]) {
    const options = args[0] as { exclusive?: unknown; port?: unknown; path?: unknown } | undefined;
    // No two workers could have any other address each for itself.
    if (options?.exclusive && !Number(options.port) && !options.path) exclusive.add(this);
    else if (isHttp1(this)) onListen();
    return Reflect.apply(listen, this, args) as NodeServer;
  };

  prototype._listen2 = function (this: NodeServer, ...args: ListenArguments): void {
    const address = this._handle ? 'listening on a handle' : readAddress(args);
    if (typeof address === 'string') {
      warn(
        program,
        `The native server does not support ${address}, so Node's own serves this server, in each process.`,
      );
      this.once('close', program.waitFor(new LeftToNode(this)));
      program.noteOwnListener();
      return listenWithNode.apply(this, args);
    }
    const isRaw = !isHttp1(this) && !('updateSettings' in this);
    // A library that wants any free port, or talks to a child of its own, means this process alone.
    if (exclusive.delete(this) || (isRaw && address.port === 0)) return listenWithNode.apply(this, args);
    try {
      if (isRaw && address.port > 0 && canCallMaster) return shareUnlessProbe(program, this, address);
      // A task worker has no socket, and so Node announces nothing.
      if (share(program, this, address)?.facts.fd !== -1) return;
      const handle = this._handle;
      program.whenJoined(() => process.nextTick(() => this._handle === handle && this.emit('listening')));
    } catch (error) {
      process.nextTick(() => this.emit('error', error));
    }
  };

  Object.defineProperty(prototype, 'swoole', { get: () => program.swoole, configurable: true });
}
