import { channel } from 'node:diagnostics_channel';
import type { HttpHandler } from '../http/handler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { RequestFlag } from '../http/wire.js';
import { Connection } from './connection.js';
import type { Exchange } from './exchange.js';
import type { NodeRequest, NodeServer } from './internals.js';
import { Messages } from './messages.js';

const requestStart = channel('http.server.request.start');

const EXPECTS_CONTINUE = /\b100-continue\b/i;

/** Gives the native server's requests to one node:http server, as that server's events. */
export class Bridge {
  readonly messages: Messages;
  /** Whether a reply that is destroyed with an error becomes a 500, which is so under `fromNode`. */
  readonly answersFailures: boolean = false;

  #hasWarnedOfPolling = false;

  constructor(readonly server: NodeServer) {
    this.messages = new Messages(server);
  }

  /** `method` is the request's. */
  serve(request: Request, response: Response, method: string): void {
    const { handler, fd } = request;
    if (response.isWritable())
      return (this.find(handler, response) ?? this.open(handler, fd)).serve(request, response, method);
    // While a listener in front of `fromNode` awaited something, the client has left or has been answered.
    const closed = new Connection(this, handler, fd);
    closed.serve(request, response, method);
    closed.onGone(0);
  }

  /** The connection that this reply is to take its turn on. */
  find(handler: HttpHandler, response: Response): Connection | undefined {
    const observers = handler.observersOf(response.fd);
    for (let index = 0; index < observers.length; index++) {
      const connection = observers[index] as Connection;
      if (connection.bridge === this && connection.canTake(response)) return connection;
    }
    return undefined;
  }

  open(handler: HttpHandler, fd: number): Connection {
    const connection = new Connection(this, handler, fd);
    handler.observe(fd, connection);
    return connection;
  }

  /** Its socket has closed. */
  forget(connection: Connection): void {
    connection.handler.stopObserving(connection.fd, connection);
  }

  /** Nothing else would tell why Socket.IO's clients fail to connect. */
  noteBadRequest({ member, settings }: HttpHandler, url: string): void {
    const isSpread = member.layout.shape.workers > 1 && settings.dispatchMode !== 'ip';
    if (this.#hasWarnedOfPolling || !isSpread || !url.includes('EIO=') || !url.includes('sid=')) return;
    this.#hasWarnedOfPolling = true;
    settings.logger.warn(
      {},
      "A request of Socket.IO reached a worker that does not know its client. Set dispatchMode to 'ip', or give the clients transports: ['websocket'].",
    );
  }

  /** For a request that asks for an upgrade. If not, it is an ordinary one. */
  takesUpgrade(req: NodeRequest): boolean {
    const { server } = this;
    if (req.method === 'CONNECT') return true;
    return server.shouldUpgradeCallback
      ? Boolean(server.shouldUpgradeCallback(req))
      : server.listenerCount('upgrade') > 0;
  }

  emitRequest({ socket, requestCount }: Connection, { request, req, res }: Exchange): void {
    const { server } = this;
    if (requestStart.hasSubscribers) requestStart.publish({ request: req, response: res, socket, server });
    if (request.flags & RequestFlag.Http10) return void server.emit('request', req, res!);

    const { host, expect } = req.headers;
    if (host === undefined && server.requireHostHeader)
      return void res!.writeHead(400, ['Connection', 'close']).end();
    const limit = server.maxRequestsPerSocket ?? 0;
    if (limit > 0) res!.maxRequestsOnConnectionReached = requestCount >= limit;
    if (limit > 0 && requestCount > limit) {
      server.emit('dropRequest', req, socket);
      return void res!.writeHead(503).end();
    }

    if (expect === undefined) return void server.emit('request', req, res!);
    if (!EXPECTS_CONTINUE.test(expect)) {
      if (server.listenerCount('checkExpectation') > 0) server.emit('checkExpectation', req, res!);
      else res!.writeHead(417).end();
      return;
    }
    res!._expect_continue = true;
    // A server that buffers bodies has asked for this one already.
    res!._sent100 = !request.intake && (request.flags & RequestFlag.BodyFollows) !== 0;
    if (server.listenerCount('checkContinue') > 0) return void server.emit('checkContinue', req, res!);
    if (!res!._sent100) res!.writeContinue();
    server.emit('request', req, res!);
  }
}
