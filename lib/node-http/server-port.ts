// The port of the native server that listens for one server of node:http.
import { channel } from 'node:diagnostics_channel';
import { SwooleError } from '../core/errors.js';
import { HttpHandler } from '../http/handler.js';
import { checkFolders } from '../http/check.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { SocketFacts } from '../server/bound-socket.js';
import type { Core } from '../server/core.js';
import { native, type PortTimeouts } from '../server/native.js';
import type { PortSink } from '../server/port-sink.js';
import { PortState } from '../server/port-state.js';
import type { Protocol } from '../server/protocol.js';
import type { PortSettings } from '../server/settings.js';
import { ProtocolKind } from '../server/wire.js';
import { Bridge } from './bridge.js';
import type { Connection } from './connection.js';
import { nodeHttp, type NodeServer } from './internals.js';
import type { ConnectionSocket } from './socket.js';
import { credentialsOf, isTlsServer, unsupportedTlsOption } from './tls-options.js';

const serverSocket = channel('net.server.socket');

/** Node keeps an idle connection this much longer than it announces. */
const KEEP_ALIVE_BUFFER_MS = 1000;
/** Room for the colons and line breaks of a thousand fields, which Node's `maxHeaderSize` does not count. */
const UNCOUNTED_HEAD_BYTES = 4096;

const FLUSH_STEP_MS = 5;

const toMs = (value: unknown): number =>
  typeof value === 'number' && value > 0 && value < Infinity ? value : 0;

/** Names the first option of `server` that the native server would not honour. */
export function unsupportedOption(server: NodeServer): string | undefined {
  if (
    server.insecureHTTPParser ??
    [...process.execArgv, process.env.NODE_OPTIONS].join().includes('--insecure-http-parser')
  )
    return 'insecureHTTPParser';
  if ((server.httpValidation ?? 'strict') !== 'strict') return 'httpValidation';
  return isTlsServer(server) ? unsupportedTlsOption(server) : undefined;
}

/** The connections of each server, also from before it was closed and made to listen again. */
const connectionsByServer = new WeakMap<NodeServer, Set<Connection>>();
const portByServer = new WeakMap<NodeServer, ServerPort>();

function wrapMethod(server: NodeServer, name: string, after: () => void): void {
  const original = Reflect.get(server, name) as (...args: unknown[]) => unknown;
  const value = (...args: unknown[]): unknown => {
    const result = original.apply(server, args);
    after();
    return result;
  };
  Object.defineProperty(server, name, { value, writable: true, configurable: true });
}

/** The socket that is being announced. */
let newest: ConnectionSocket | undefined;

/** Node's own listener would put a parser on our sockets. It must still get those that the program emits. */
function keepFromNode(server: NodeServer, event: string): void {
  const own = (server.listeners(event) as ((socket: unknown) => void)[]).find(({ name }) =>
    /^(tlsC|c)onnectionListener$/.test(name),
  );
  if (!own) return;
  server.off(event, own);
  server.prependListener(event, (socket) => socket === newest || own.call(server, socket));
}

/** Makes the methods of `server` that reach Node's own connections reach ours too. */
function connectionsOf(server: NodeServer): Set<Connection> {
  const known = connectionsByServer.get(server);
  if (known) return known;
  const connections = new Set<Connection>();
  connectionsByServer.set(server, connections);
  for (const event of ['connection', 'secureConnection']) keepFromNode(server, event);
  wrapMethod(server, 'closeIdleConnections', () =>
    connections.forEach((connection) => connection.closeIfIdle()),
  );
  wrapMethod(server, 'closeAllConnections', () =>
    connections.forEach((connection) => connection.closeUnlessTunnel()),
  );
  if (isTlsServer(server)) {
    for (const name of ['setSecureContext', 'addContext'])
      wrapMethod(server, name, () => portByServer.get(server)!.renewCredentials());
  }
  return connections;
}

class ServerHandler extends HttpHandler {
  readonly #port: ServerPort;
  readonly #serve = (request: Request, response: Response): void => {
    const method = this.#port.messages.knownMethod(request.method);
    const refusal = method === undefined ? 400 : this.#port.isTooLarge(request) ? 431 : 0;
    if (refusal === 0) this.#port.serve(request, response, method!);
    else this.#port.find(this, response)?.refuse(refusal, false);
  };

  constructor(sink: PortSink, port: ServerPort) {
    super(sink);
    this.#port = port;
  }

  onOpened(fd: number): void {
    this.#port.accept(this, fd);
  }

  protected override get listener(): (request: Request, response: Response) => void {
    return this.#serve;
  }

  protected override refuse(response: Response, status: number): void {
    const connection = this.observersOf(response.fd)[0] as Connection | undefined;
    // A body that the server buffers belongs to a request that the application has not seen.
    const isOfBody = response.request?.intake !== undefined;
    if (connection) connection.refuse(status, isOfBody);
    else super.refuse(response, status);
  }
}

export class ServerPort extends Bridge implements Protocol {
  readonly kind = ProtocolKind.Http;
  readonly events = [];
  readonly state: PortState;
  /** Those that came through this port. */
  connectionCount = 0;
  onConnectionCount?: () => void;
  readonly #connections: Set<Connection>;
  readonly #maxHeaderSize: number;
  #sink?: PortSink;
  #timeouts: PortTimeouts;

  /** `given` are settings for this port, which win over the server's and over Node's defaults. */
  constructor(server: NodeServer, core: Core, facts: SocketFacts, given: Partial<PortSettings> = {}) {
    super(server);
    const chosen = { ...core.chosen, ...given };
    if (chosen.keepAliveTimeoutMs) server.keepAliveTimeout = chosen.keepAliveTimeoutMs;
    if (chosen.headerTimeoutMs) server.headersTimeout = chosen.headerTimeoutMs;
    const state = (this.state = new PortState(core, facts.host, facts.port, facts.type));
    this.#maxHeaderSize = chosen.maxHeaderBytes ?? (server.maxHeaderSize || nodeHttp().maxHeaderSize);
    state.ownProtocol = this;
    state.ownSettings = {
      ...given,
      maxHeaderBytes: chosen.maxHeaderBytes ?? this.#maxHeaderSize + UNCOUNTED_HEAD_BYTES,
      streamRequestBody: chosen.streamRequestBody ?? true,
      sendTimeoutMs: chosen.sendTimeoutMs ?? 0,
    };
    if (isTlsServer(server)) state.credentials = credentialsOf(server);
    this.#timeouts = this.#readTimeouts();
    this.#connections = connectionsOf(server);
    portByServer.set(server, this);
  }

  check(port: PortState): void {
    checkFolders(port.settings);
  }

  nativeOptions(): object {
    return {
      ...this.#timeouts,
      bodyTimeoutMs: 0,
      // The bridge checks it, as Node does: not for an upgrade.
      requiresHost: false,
      acceptsConnect: true,
    };
  }

  createHandler(sink: PortSink): HttpHandler {
    this.#sink = sink;
    return new ServerHandler(sink, this);
  }

  /** Node counts the target, and the names and values of the fields. */
  isTooLarge(request: Request): boolean {
    const limit = this.#maxHeaderSize;
    return (
      request.headSize >= limit && request.rawTarget.length + request.rawHeaders().join('').length >= limit
    );
  }

  /** What Node's server does for a new client. */
  accept(handler: HttpHandler, fd: number): void {
    const { server } = this;
    this.#followTimeouts();
    const isFull = server._connections >= (server.maxConnections || Infinity);
    const { socket } = this.open(handler, fd);
    if (isFull) {
      const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket;
      server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
    }
    const isBlocked =
      socket.remoteAddress &&
      server.blockList?.check(socket.remoteAddress, socket.remoteFamily!.toLowerCase());
    if (isFull || isBlocked) return void socket.destroy();

    if (server.timeout) socket.setTimeout(server.timeout);
    if (server.keepAlive) socket.setKeepAlive(true, 1000 * (server.keepAliveInitialDelay ?? 0));
    newest = socket;
    try {
      server.emit('connection', socket);
      if (serverSocket.hasSubscribers) serverSocket.publish({ socket });
      if (isTlsServer(server)) server.emit('secureConnection', socket);
    } finally {
      newest = undefined;
    }
  }

  override open(handler: HttpHandler, fd: number): Connection {
    const connection = super.open(handler, fd);
    this.#connections.add(connection);
    this.#count(1);
    return connection;
  }

  override forget(connection: Connection): void {
    super.forget(connection);
    this.#connections.delete(connection);
    this.#countOut();
  }

  /** A program may exit at 'close', so the last connection counts until the system has all the output. */
  #countOut(): void {
    const { server } = this;
    const member = this.#sink?.member;
    const isLast = !server._handle && server._connections === 1;
    if (isLast && member?.closed === false && native.outputBacklog(member.handle) > 0)
      return void setTimeout(() => this.#countOut(), FLUSH_STEP_MS);
    this.#count(-1);
    server._emitCloseIfDrained();
  }

  /** For the `close()` of a server whose connections have all closed, perhaps with output still on its way. */
  awaitOutput(): void {
    this.#count(1);
    process.nextTick(() => this.#countOut());
  }

  override serve(request: Request, response: Response, method: string): void {
    this.messages.prepareFor(this.server._events.request);
    super.serve(request, response, method);
    this.#followTimeouts();
  }

  /** After the program has changed the TLS options of a server that listens. */
  renewCredentials(): void {
    const option = unsupportedTlsOption(this.server);
    if (option) {
      throw new SwooleError(
        'ERR_TLS_CONFIG',
        `The native server has no ${option}. Give it before listen(), and Node serves this server instead.`,
      );
    }
    this.state.credentials = credentialsOf(this.server);
    const sink = this.#sink;
    if (sink && !sink.member.closed)
      native.setPortCredentials(sink.member.handle, sink.index, this.state.credentials);
  }

  #count(change: number): void {
    this.server._connections += change;
    this.connectionCount += change;
    this.onConnectionCount?.();
  }

  #readTimeouts(): PortTimeouts {
    const {
      headersTimeout,
      requestTimeout,
      keepAliveTimeout,
      keepAliveTimeoutBuffer = KEEP_ALIVE_BUFFER_MS,
    } = this.server;
    return {
      headerTimeoutMs: toMs(headersTimeout) || toMs(requestTimeout),
      requestTimeoutMs: toMs(requestTimeout),
      keepAliveTimeoutMs: toMs(keepAliveTimeout) && keepAliveTimeout + toMs(keepAliveTimeoutBuffer),
    };
  }

  /** They are plain properties, which programs often set after `listen()`. */
  #followTimeouts(): void {
    const [now, before] = [this.#readTimeouts(), this.#timeouts];
    const isSame =
      now.headerTimeoutMs === before.headerTimeoutMs &&
      now.requestTimeoutMs === before.requestTimeoutMs &&
      now.keepAliveTimeoutMs === before.keepAliveTimeoutMs;
    const { member, index } = this.#sink!;
    if (!isSame && !member.closed) native.setPortTimeouts(member.handle, index, (this.#timeouts = now));
  }
}
