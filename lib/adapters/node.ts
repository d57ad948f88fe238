import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { checkFunction, isFetchResponse } from '../core/arguments.js';
import { SwooleError } from '../core/errors.js';
import type { RequestListener } from '../http/http-server.js';
import type { Request } from '../http/request.js';
import { RequestFlag } from '../http/wire.js';
import { ReplySocket } from './reply-socket.js';

export type NodeListener = (req: IncomingMessage, res: ServerResponse) => unknown;

type Http = typeof import('node:http');

// Express replaces the prototypes of both objects, so what differs from node:http is set on each itself.

function toIncoming(http: Http, request: Request, socket: ReplySocket): IncomingMessage {
  const req = new http.IncomingMessage(socket as unknown as Socket);
  const minor = request.flags & RequestFlag.Http10 ? 0 : 1;
  Object.assign(req, { method: request.method, url: request.url, upgrade: false });
  Object.assign(req, { httpVersion: `1.${minor}`, httpVersionMajor: 1, httpVersionMinor: minor });
  const lines: string[] = [];
  request.forEachHeader((name, value) => lines.push(name, value));
  // Node's parser calls this too. It gives all three views of the headers, each made on demand.
  (req as unknown as { _addHeaderLines(lines: string[], count: number): void })._addHeaderLines(
    lines,
    lines.length,
  );

  const finish = (): void => {
    req.complete = true;
    req.push(null);
  };
  if (request.isStreamed) {
    const source = request.stream();
    source.on('data', (chunk) => {
      socket.noteActivity();
      if (!req.push(chunk)) source.pause();
    });
    source.on('end', finish).on('error', () => abort(req));
    req._read = () => void source.resume();
  } else {
    if (request.hasBody) req.push(request.rawContent());
    finish();
  }
  return req;
}

function toOutgoing(http: Http, req: IncomingMessage, socket: ReplySocket): ServerResponse {
  const res = new http.ServerResponse(req);
  res.sendDate = false;
  res.shouldKeepAlive = true;
  // The server frames the body. Until the head is made Node must see its own choice, or it refuses trailers.
  let isChunked = false;
  Object.defineProperties(res, {
    chunkedEncoding: { get: () => isChunked && !res.headersSent, set: (value) => (isChunked = value) },
    writableNeedDrain: { get: () => socket.writableNeedDrain && !res.writableEnded },
  });
  res.assignSocket(socket as unknown as Socket);
  socket.on('drain', () => res.writableEnded || res.emit('drain'));
  return res;
}

/** As node:http does when the client has left. */
function abort(req: IncomingMessage): void {
  req.socket?.destroy();
  req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
}

/** As node:http does when the time of `setTimeout()` has passed. */
function timeOut(req: IncomingMessage, res: ServerResponse, socket: ReplySocket): void {
  const isHeard = [!req.complete && req.emit('timeout', socket), res.emit('timeout', socket)];
  if (!isHeard.includes(true)) socket.destroy();
}

/**
 * Makes a `request` listener of one for node:http, such as an Express application.
 * @example
 * http.on('request', fromNode(app));
 */
export function fromNode(listener: NodeListener): RequestListener {
  checkFunction('The listener', listener);
  const http = process.getBuiltinModule('node:http');
  return async (request, response) => {
    const socket = new ReplySocket(request, response);
    const req = toIncoming(http, request, socket);
    const res = toOutgoing(http, req, socket);
    const fail = (error: unknown): void => {
      response.failWith(error);
      socket.destroy();
    };
    let finished = false;
    res.on('finish', () => {
      if (socket.destroyed) return;
      finished = true;
      req.resume();
      socket.finishReply();
    });
    request.signal.addEventListener('abort', () => {
      // A reply that is complete is still delivered to a client that has only stopped sending.
      if (!res.writableEnded || !response.isWritable()) abort(req);
    });
    socket.on('error', fail).on('close', () => finished || abort(req));
    socket.on('timeout', () => timeOut(req, res, socket));
    try {
      const result = await listener(req, res);
      if (!res.headersSent && isFetchResponse(result)) {
        throw new SwooleError('ERR_INVALID_ARGUMENT', 'The listener gave a web Response. Use fromFetch().');
      }
    } catch (error) {
      fail(error);
    }
  };
}
