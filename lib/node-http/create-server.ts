import type { IncomingMessage, RequestListener, Server, ServerOptions, ServerResponse } from 'node:http';
import type { HttpServer } from '../http/http-server.js';
import { isServed } from '../process/gate.js';
import type { GivenSettings, ServerSettings } from '../server/settings.js';
import { nodeHttp, type NodeServer } from './internals.js';
import { OwnHost } from './own-host.js';
import { servedSettings } from './served-settings.js';

/** The options of node:http's `createServer`, and the native server's settings. */
export interface CreateServerOptions<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
> extends ServerOptions<Request, Response> {
  /** Any setting of `HttpServer`. With `workerNum` the server runs in worker processes. Default: none. */
  swoole?: GivenSettings<ServerSettings>;
}

/** A server of node:http that the native server listens for. */
export interface SwooleHttpServer<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
> extends Server<Request, Response> {
  /** The server beneath, for tasks and `jobs.attach`. It starts in the tick after `listen()`. */
  readonly swoole: HttpServer;
}

/**
 * Makes a server of node:http whose connections the native server handles.
 * @example
 * import { createServer } from 'swoole-node/http';
 *
 * createServer(app).listen(3000);
 */
export function createServer(listener?: RequestListener): SwooleHttpServer;
/**
 * The same, with node:http's options and `swoole`.
 * @example
 * createServer({ swoole: { workerNum: 4 } }, app).listen(3000);
 */
export function createServer<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
>(
  options: CreateServerOptions<Request, Response>,
  listener?: RequestListener<Request, Response>,
): SwooleHttpServer<Request, Response>;
export function createServer(
  options?: CreateServerOptions | RequestListener,
  listener?: RequestListener,
): SwooleHttpServer {
  const server = nodeHttp().createServer(options as ServerOptions, listener) as NodeServer;
  const settings = (typeof options === 'object' && options?.swoole) || {};
  if (isServed) {
    // The command has taken over `listen()` of every server already.
    servedSettings.set(server, settings);
  } else {
    const host = new OwnHost(server, settings);
    Object.defineProperties(server, {
      swoole: { get: () => host.swoole },
      _listen2: { value: host.listen.bind(host) },
    });
  }
  return server as unknown as SwooleHttpServer;
}
