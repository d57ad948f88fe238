import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkFunction, isFetchResponse, isThenable } from '../core/arguments.js';
import { SwooleError } from '../core/errors.js';
import { DONE } from '../http/handler.js';
import type { RequestListener } from '../http/http-server.js';
import { Bridge } from '../node-http/bridge.js';
import type { Connection } from '../node-http/connection.js';
import type { Exchange } from '../node-http/exchange.js';
import { nodeHttp, nodeHttps, type NodeResponse, type NodeServer } from '../node-http/internals.js';

/** A `request` listener of node:http. */
export type NodeListener = (req: IncomingMessage, res: ServerResponse) => unknown;

/**
 * The requests pass through a server of node:http that does not listen. It is `req.socket.server`, and its
 * `emit` is where tracing libraries look for requests.
 */
class ListenerBridge extends Bridge {
  override readonly answersFailures = true;
  /** The one whose request is being emitted. */
  #connection!: Connection;
  /** Settles when the listener has ended its part in that request. */
  work = DONE;

  constructor(listener: NodeListener, isSecure: boolean) {
    super((isSecure ? nodeHttps().createServer() : nodeHttp().createServer()) as NodeServer);
    // The settings of the native server decide, and a reply announces no other time.
    this.server.keepAliveTimeout = 0;
    this.messages.prepareFor(listener);
    this.server.on('request', (req, res) => this.#call(listener, req, res as NodeResponse));
  }

  override emitRequest(connection: Connection, exchange: Exchange): void {
    this.#connection = connection;
    super.emitRequest(connection, exchange);
  }

  #call(listener: NodeListener, req: IncomingMessage, res: NodeResponse): void {
    const connection = this.#connection;
    const check = (result: unknown): void => {
      if (res.headersSent || !isFetchResponse(result)) return;
      throw new SwooleError('ERR_INVALID_ARGUMENT', 'The listener gave a web Response. Use fromFetch().');
    };
    try {
      const result = listener(req, res);
      if (result === undefined) return;
      if (!isThenable(result)) return check(result);
      this.work = Promise.resolve(result)
        .then(check)
        .catch((error: unknown) => connection.fail(res, error));
    } catch (error) {
      connection.fail(res, error);
    }
  }
}

/**
 * Makes a `request` listener of one for node:http, such as an Express application.
 * @example
 * http.on('request', fromNode(app));
 */
export function fromNode(listener: NodeListener): RequestListener {
  checkFunction('The listener', listener);
  const plain = new ListenerBridge(listener, false);
  let secure: ListenerBridge | undefined;
  return (request, response) => {
    const bridge = request.handler.isSecure ? (secure ??= new ListenerBridge(listener, true)) : plain;
    const { method } = request;
    bridge.serve(request, response, bridge.messages.knownMethod(method) ?? method);
    const { work } = bridge;
    bridge.work = DONE;
    return work;
  };
}
