import { AsyncResource } from 'node:async_hooks';
import type { Data } from '../core/arguments.js';
import { SwooleError, throwLater } from '../core/errors.js';
import { NO_TYPE, toField } from '../http/fields.js';
import type { Request } from '../http/request.js';
import { listFields } from '../http/request-headers.js';
import type { Response } from '../http/response.js';
import type { NodeRequest, NodeResponse } from './internals.js';
import { type ConnectionSocket, type Encoding, ownMemory, toBytes, type Write } from './socket.js';

/** Where the first digit of the status is in "HTTP/1.1 200". */
const STATUS_AT = 9;
const isInterim = (head: string): boolean => head[STATUS_AT] === '1';

const hasReader = (req: NodeRequest): boolean =>
  req.readableLength > 0 && req.listenerCount('data') + req.listenerCount('readable') > 0;

export function emitClose(res: NodeResponse): void {
  if (res._closed) return;
  res.destroyed = res._closed = true;
  res.emit('close');
}

/** One request and its reply, as the native server has them and as node:http's objects. */
export class Exchange {
  /** The head of the final reply has been sent. */
  hasHead = false;
  /** `res` has emitted 'finish'. */
  isFinished = false;
  /** The bytes still to come of a reply whose length was announced. NaN for any other. */
  #owed = NaN;

  /** A request that opens a tunnel has no `res`. */
  constructor(
    readonly request: Request,
    readonly response: Response,
    readonly req: NodeRequest,
    readonly res: NodeResponse | undefined,
  ) {}

  /** Gives `req` its body, now or as it arrives. `onEnd` is called only in the second case. */
  feedBody(socket: ConnectionSocket, onEnd: () => void): void {
    const { request, req } = this;
    const { intake } = request;
    if (intake === undefined) {
      if (request.hasBody) this.#push(socket, request.wholeBody());
      return this.#endBody();
    }
    // As in Node, the listeners of `req` run in the async context of the request.
    const context = new AsyncResource('SwooleRequestBody');
    const guarded = <Result>(work: () => Result): Result | undefined => {
      try {
        return context.runInAsyncScope(work);
      } catch (error) {
        return void throwLater(error);
      }
    };
    intake.giveTo({
      onChunk: (chunk) => guarded(() => this.#push(socket, chunk)) ?? true,
      onEnd: () => (guarded(() => this.#endBody()), onEnd()),
      // The refusal or the close that follows tells `req`.
      onCutShort() {},
    });
    if (!req.complete) intake.resume();
  }

  /**
   * Gives what may be sent of a write. Bytes beyond the announced length are left out, because the client would
   * take them for the beginning of the next reply.
   */
  admit(chunk: Data, encoding: Encoding, size: number): Data {
    const isHead = !this.hasHead && this.#noteHead(chunk, encoding, size);
    const excess = Math.min(-(this.#owed -= size), size);
    // A listener in front of `fromNode` may have set fields of its own.
    const lines = isHead ? this.response.fieldLines : '';
    const whole = lines === '' ? chunk : (chunk as string).replace('\r\n', () => `\r\n${lines}`);
    return excess > 0 ? toBytes(whole, encoding).subarray(0, -excess) : whole;
  }

  /** For a finished reply whose body does not have the length that it announced. */
  lengthError(): Error | undefined {
    if (!this.#owed) return undefined;
    const announced = this.res!._contentLength!;
    const { method, path } = this.request;
    return new SwooleError(
      'ERR_INVALID_STATE',
      `The reply to ${method} ${JSON.stringify(path)} has a Content-Length of ${announced}, but a body of ${announced - this.#owed} bytes, so its connection was closed. Count with Buffer.byteLength().`,
    );
  }

  /** If these writes are the whole reply, has the server make it anew, and so compress it. */
  sendCompressed(writes: Write[]): boolean {
    const { res, response } = this;
    const head = res?._header;
    if (this.hasHead || !res?._headerSent || !head || !res._hasBody || res.chunkedEncoding) return false;
    const bytes = Buffer.concat(writes.map(({ chunk, encoding }) => toBytes(chunk, encoding)));
    const bodyAt = bytes.indexOf('\r\n\r\n') + 4;
    const sentHead = bytes.toString('latin1', 0, bodyAt);
    if (isInterim(sentHead) || bytes.length - bodyAt !== res._contentLength) return false;
    const texts = listFields(sentHead);
    const fields = texts.flatMap((name, index) => (index % 2 === 0 ? toField(name, texts[index + 1]) : []));
    response.status(
      Number(head.slice(STATUS_AT, STATUS_AT + 3)),
      head.slice(STATUS_AT + 4, head.indexOf('\r')),
    );
    response.addFields([...fields, NO_TYPE]);
    response.end(bytes.subarray(bodyAt));
    return (this.hasHead = true);
  }

  /** Ends `req` and closes `res`, once that has finished. */
  conclude(): void {
    const { req } = this;
    // A stream that had its end before anyone read from it never learns that it is being consumed.
    const isRead =
      req._consuming || req._readableState.resumeScheduled || req.readableDidRead || hasReader(req);
    if (!isRead) req._dump();
    process.nextTick(emitClose, this.res);
  }

  /** The connection has closed under it. */
  abort(): void {
    const { req, res } = this;
    if (!res) return;
    if (!this.isFinished || !(req.complete || req._dumped))
      req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
    emitClose(res);
  }

  /** False if the write does not begin with the head of the final reply. */
  #noteHead(chunk: Data, encoding: Encoding, size: number): boolean {
    const { res } = this;
    if (!res?._headerSent || typeof chunk !== 'string') return false;
    const head = res._header!;
    if (isInterim(chunk) && !isInterim(head)) return false;
    this.hasHead = true;
    if (!res._hasBody || res.chunkedEncoding || res._contentLength === null) return true;
    // Node joins the head with a body that is text, and then encodes both alike.
    const headSize = size === chunk.length ? head.length : toBytes(head, encoding).length;
    this.#owed = headSize + res._contentLength;
    return true;
  }

  #push(socket: ConnectionSocket, chunk: Buffer): boolean {
    socket.noteInput(chunk.length);
    const { req } = this;
    if (req._dumped || req.destroyed || req.push(ownMemory(chunk))) return true;
    // `req` resumes its socket when it is read.
    if (this.request.intake) socket.pause();
    return false;
  }

  #endBody(): void {
    const { req } = this;
    req.complete = true;
    const { trailers } = this.request;
    if (trailers !== undefined) {
      const fields = listFields(`\r\n${trailers.join('\r\n')}\r\n\r\n`);
      req._addHeaderLines(fields, fields.length);
    }
    req.push(null);
  }
}
