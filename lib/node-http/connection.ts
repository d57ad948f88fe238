import { channel } from 'node:diagnostics_channel';
import { getSystemErrorName } from 'node:util';
import { type Data, toBuffer } from '../core/arguments.js';
import { throwLater } from '../core/errors.js';
import type { ConnectionObserver, HttpHandler } from '../http/handler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { native, ReplyOutcome, RequestFlag } from '../http/wire.js';
import { native as serverNative } from '../server/native.js';
import { Mail } from '../server/wire.js';
import type { Bridge } from './bridge.js';
import { answerClientError, refusalError } from './client-errors.js';
import { emitClose, Exchange } from './exchange.js';
import { type NodeResponse, privateSymbol } from './internals.js';
import {
  ConnectionSocket,
  type Encoding,
  SecureConnectionSocket,
  type SocketOwner,
  type Write,
} from './socket.js';
import { Tunnel } from './tunnel.js';

const responseFinish = channel('http.server.response.finish');

/**
 * One client of a node:http server. It does for the native server's requests what Node's own server does for
 * those of its parser: the replies take turns on one socket, and one that is early buffers its own output.
 */
export class Connection implements ConnectionObserver, SocketOwner {
  readonly socket: ConnectionSocket;
  requestCount = 0;
  /** Those that are not over, in the order of their requests. The first has the socket. */
  readonly #exchanges: Exchange[] = [];
  #tunnel?: Tunnel;
  /** The status for a request that could not be read, which waits for the replies before it. */
  #refusal = 0;
  /** How many the socket had when the last request for an upgrade came. Those only watch it. */
  #dataListeners = 0;
  #hasInputEnded = false;
  /** The native server closes it after the last reply. */
  #isEnding = false;
  /** The native server has let go of it. */
  #isGone = false;
  readonly #onFinish: (this: NodeResponse) => void;

  constructor(
    readonly bridge: Bridge,
    readonly handler: HttpHandler,
    readonly fd: number,
  ) {
    const Socket = handler.isSecure ? SecureConnectionSocket : ConnectionSocket;
    this.socket = new Socket(this, handler, fd, bridge.server);
    this.socket.on('error', this.#onError).on('timeout', this.#onTimeout).on('drain', this.onWritten);
    const finish = (res: NodeResponse): void => this.#finish(res);
    this.#onFinish = function () {
      finish(this);
    };
  }

  /** A listener that awaits before it calls `fromNode`'s may bring pipelined requests out of their order. */
  canTake(response: Response): boolean {
    const last = this.#exchanges.at(-1);
    return last === undefined || ((response.number - last.response.number) | 0) > 0;
  }

  serve(request: Request, response: Response, method: string): void {
    const { bridge, socket } = this;
    const { server, messages } = bridge;
    if (socket.destroyed || this.#refusal || this.#isEnding) return;
    if (this.#exchanges.length === 0 && (server.timeout || socket.timeout) && this.requestCount > 0)
      socket.setTimeout(server.timeout || 0);
    socket.noteInput(request.headSize);
    this.requestCount++;
    const req = messages.newRequest(socket, request, method);
    if (req.upgrade) this.#dataListeners = socket.listenerCount('data');
    if (req.upgrade && (req.upgrade = bridge.takesUpgrade(req))) {
      if (this.#exchanges.push(new Exchange(request, response, req, undefined)) === 1) this.#upgrade();
      return;
    }

    const res = messages.newResponse(req, socket.writableHighWaterMark);
    res.shouldKeepAlive = (request.flags & RequestFlag.KeepAlive) !== 0 && !this.#mustCloseToLeave;
    res.on('finish', this.#onFinish);
    const exchange = new Exchange(request, response, req, res);
    if (this.#exchanges.push(exchange) === 1) {
      // What assignSocket() does, without the listener and the flush that only a waiting reply needs.
      socket._httpMessage = res;
      res.socket = socket;
    }
    try {
      bridge.emitRequest(this, exchange);
    } catch (error) {
      throwLater(error);
    }
    exchange.feedBody(socket, this.#onBodyEnd);
  }

  /** For `fromNode`: answers 500 in place of `res` if that has sent nothing, and otherwise cuts it off. */
  fail(res: NodeResponse, error: unknown): void {
    const index = this.#exchanges.findIndex((exchange) => exchange.res === res);
    if (index < 0 || res.writableEnded) return this.handler.sink.core.report(error);
    const exchange = this.#exchanges[index];
    exchange.response.failWith(error);
    if (exchange.hasHead) return void this.socket.destroy();
    this.#exchanges.splice(index, 1);
    if (this.socket._httpMessage === res) res.detachSocket(this.socket);
    res.destroyed = true;
    exchange.req._dump();
    process.nextTick(emitClose, res);
    if (index === 0) this.#startNext();
  }

  /** `isOfBody` says that the request had been given to the application. */
  refuse(status: number, isOfBody: boolean): void {
    if (this.#refusal) return;
    this.#refusal = status;
    if (isOfBody || this.#exchanges.length === 0) this.#onError(refusalError(status, isOfBody));
  }

  closeIfIdle(): void {
    if (this.#tunnel || !this.#isOpen) return;
    const [first, second] = this.#exchanges;
    const hasEnded = first?.res?.writableEnded && first.req.complete && !second;
    // The native server has yet to hear of a reply that ended in this very tick.
    if (hasEnded) first.res!._last = true;
    else if (native.isHttpIdle(this.handler.member.handle, this.fd)) this.socket.destroy();
  }

  closeUnlessTunnel(): void {
    if (!this.#tunnel) this.socket.destroy();
  }

  // What the native server tells.

  onTunnelInput(bytes: Buffer): void {
    this.#tunnel?.receive(bytes);
  }

  onInputEnded(): void {
    const { socket } = this;
    this.#hasInputEnded = true;
    socket.push(null);
    if (this.#tunnel) return void socket.read(0);
    socket.resume();
    // A client that has stopped sending has mostly left. It still gets the replies that are complete.
    const last = this.#exchanges.at(-1)?.res;
    const goesOn =
      this.bridge.server.httpAllowHalfOpen || this.#exchanges.every(({ res }) => !res || res.writableEnded);
    if (!goesOn || (!last && this.#refusal)) socket.destroySoon();
    else if (last) last._last = true;
  }

  onLeave(): void {
    this.#tunnel?.leave();
    const last = this.#exchanges.at(-1)?.res;
    if (last && !last.headersSent && this.#mustCloseToLeave) last.shouldKeepAlive = false;
    this.socket.retryWrites();
  }

  onGone(errno: number): void {
    const { socket } = this;
    this.#isGone = true;
    // Both sides have ended, and the socket destroys itself once the application has read the rest.
    if (this.#tunnel && this.#hasInputEnded && socket.writableEnded && errno === 0) return;
    if (errno !== 0 && socket.listenerCount('error') > 0) {
      const code = getSystemErrorName(-errno);
      return void socket.destroy(
        Object.assign(new Error(`read ${code}`), { errno: -errno, code, syscall: 'read' }),
      );
    }
    if (this.#tunnel || socket.readableEnded || socket.listenerCount('end') < 2) return void socket.destroy();
    // net.Socket has one listener of its own. The application's learn that no more will come.
    socket.once('end', () => socket.destroy()).push(null);
    socket.resume();
  }

  // What the socket asks.

  admit(chunk: Data, encoding: Encoding, size: number): Data {
    return (this.#tunnel ?? this.#exchanges[0])?.admit(chunk, encoding, size) ?? chunk;
  }

  send(latin1: string, data: Data): ReplyOutcome {
    const exchange = this.#exchanges[0];
    if (exchange !== undefined) return exchange.response.sendFramed(latin1, data, !exchange.hasHead);
    // It answers no request, as when a 'clientError' listener writes.
    const bytes = Buffer.concat([Buffer.from(latin1, 'latin1'), toBuffer(data)]);
    if (this.#isOpen && serverNative.callConnection(this.handler.member.handle, Mail.Send, this.fd, 0, bytes))
      return ReplyOutcome.Taken;
    this.socket.destroy();
    return ReplyOutcome.Gone;
  }

  sendTogether(writes: Write[], done: () => void): boolean {
    const exchange = this.#exchanges[0];
    if (!this.handler.compresses || !exchange?.sendCompressed(writes)) return false;
    const { compression } = exchange.response;
    if (compression) void compression.then(() => process.nextTick(done));
    else done();
    return true;
  }

  /** Output that the native server has can move to the next worker, so a leaving one gives it all it may. */
  takesAtOnce(size: number): boolean {
    const { member, settings } = this.handler;
    const fits = size <= settings.socketBufferSize / 2;
    return member.leaving?.hasSuccessor === true && fits && this.#exchanges[0]?.res?.writableEnded === true;
  }

  drain(): Promise<boolean> {
    return this.#exchanges[0]?.response.drain() ?? Promise.resolve(this.#isOpen);
  }

  readonly onWritten = (): void => {
    const res = this.socket._httpMessage;
    if (!res?.writableNeedDrain || this.socket.writableLength > 0 || this.#exchanges[0]?.res !== res) return;
    res[privateSymbol(res, 'kNeedDrain')] = false;
    res.emit('drain');
  };

  onReading(): void {
    if (this.#tunnel) return this.#tunnel.setReading(true);
    const last = this.#exchanges.at(-1);
    if (last === undefined) return;
    const { request, req } = last;
    if (!req.complete && request.intake) return request.intake.resume();
    const isTakenOver =
      (request.flags & RequestFlag.AsksUpgrade) !== 0 &&
      this.#exchanges.length === 1 &&
      this.socket.listenerCount('data') > this.#dataListeners;
    if (!isTakenOver) return;
    // The application takes the socket from within its 'request' listener.
    const head = this.#openTunnel();
    if (head.length > 0) this.socket.push(head);
  }

  endOutput(): void {
    if (this.#tunnel) this.#tunnel.endOutput();
    else if (this.#isOpen && !this.#isEnding) native.closeHttp(this.handler.member.handle, this.fd, false);
  }

  onDestroy(error: Error | null): void {
    const { socket, handler, fd } = this;
    const exchange = this.#exchanges[0];
    const res = this.#tunnel ? undefined : exchange?.res;
    this.#tunnel?.close();
    if (!this.#isOpen || (this.#isEnding && !socket.resetAndClosing)) return;
    if (error && res && !res.writableEnded && this.bridge.answersFailures) exchange.response.failWith(error);
    const isCutShort = socket.writableLength > 0 || res?.writableEnded === false;
    // Where the end of the connection is the end of the body, only a reset tells that a part is missing.
    const wouldLookWhole =
      isCutShort &&
      res &&
      exchange.hasHead &&
      !res.chunkedEncoding &&
      res._contentLength === null &&
      res._hasBody;
    if (socket.resetAndClosing || wouldLookWhole) native.resetHttp(handler.member.handle, fd);
    else native.closeHttp(handler.member.handle, fd, isCutShort);
  }

  onClose(): void {
    this.bridge.forget(this);
    for (const exchange of this.#exchanges.splice(0)) exchange.abort();
  }

  get #isOpen(): boolean {
    return !this.#isGone && !this.handler.member.closed;
  }

  /** The worker is leaving, and this connection cannot move to another. */
  get #mustCloseToLeave(): boolean {
    const { leaving } = this.handler.member;
    return leaving !== undefined && (!leaving.hasSuccessor || this.handler.isSecure);
  }

  #finish(res: NodeResponse): void {
    const { socket, bridge } = this;
    const exchange = this.#exchanges[0];
    if (exchange?.res !== res || exchange.isFinished) return;
    const { req, response } = exchange;
    exchange.isFinished = true;
    if (responseFinish.hasSubscribers)
      responseFinish.publish({ request: req, response: res, socket, server: bridge.server });
    bridge.messages.noteFinished(res);
    if (res.statusCode === 400) bridge.noteBadRequest(this.handler, exchange.request.url);
    if (socket._httpMessage === res) res.detachSocket(socket);
    exchange.conclude();
    if (this.#tunnel) return;

    const error = socket.destroyed ? undefined : exchange.lengthError();
    if (error) this.handler.sink.core.report(error);
    if (res._last || error) {
      this.#isEnding = true;
      if (req.complete) this.#exchanges.shift();
      response.endFramed(true);
      socket.end();
    } else if (req.complete) {
      this.#advance();
    } else {
      // Its body is still arriving, and may still be read. If that stops, the connection is as good as idle.
      socket.setTimeout(bridge.server.keepAliveTimeout || this.handler.settings.keepAliveTimeoutMs);
      if (req.destroyed) exchange.request.intake?.resume();
    }
  }

  readonly #onBodyEnd = (): void => {
    if (!this.#exchanges[0]?.isFinished || this.#isEnding) return;
    this.socket.setTimeout(this.bridge.server.timeout || 0);
    this.#advance();
  };

  #advance(): void {
    this.#exchanges.shift()!.response.endFramed(false);
    this.#startNext();
  }

  #startNext(): void {
    const { socket } = this;
    const next = this.#exchanges[0];
    if (socket.destroyed) return;
    if (next?.res) next.res.assignSocket(socket);
    else if (next) this.#upgrade();
    else if (this.#refusal) this.#onError(refusalError(this.#refusal, false));
    else this.#becomeIdle();
  }

  /** Between requests the native server keeps the time, and a timer is needed only for whoever listens. */
  #becomeIdle(): void {
    const { socket } = this;
    const { server } = this.bridge;
    if (!server.keepAliveTimeout) return;
    if (server._events.timeout !== undefined) socket.setTimeout(server.keepAliveTimeout);
    else if (socket.timeout) socket.setTimeout(0);
  }

  #upgrade(): void {
    const { socket } = this;
    const { server } = this.bridge;
    const { request, req } = this.#exchanges[0];
    const event = req.method === 'CONNECT' ? 'connect' : 'upgrade';
    if (server.listenerCount(event) === 0) return void socket.destroy();
    const rest = this.#openTunnel();
    socket.off('error', this.#onError).off('timeout', this.#onTimeout).off('drain', this.onWritten);
    if (event === 'connect') socket.becomePlainDuplex();
    (socket as { readableFlowing: boolean | null }).readableFlowing = null;
    // As in Node up to 24, a body is the beginning of what the application reads from the socket.
    const { intake } = request;
    const head = !intake && request.hasBody ? Buffer.concat([request.wholeBody(), rest]) : rest;
    intake?.giveTo({ onChunk: (chunk) => (this.#tunnel!.receive(chunk), true), onEnd() {}, onCutShort() {} });
    intake?.resume();
    req.complete = true;
    req.push(null);
    try {
      server.emit(event, req, socket, head);
    } catch (error) {
      throwLater(error);
    }
  }

  #openTunnel(): Buffer {
    const { response, req } = this.#exchanges[0];
    this.#exchanges[0].hasHead = true;
    this.#tunnel = new Tunnel(this.handler.member, this.socket, response, req.headers.upgrade);
    return this.#tunnel.open();
  }

  readonly #onError = (error: Error): void => {
    // A socket has one client error, and what follows from it is none.
    this.socket.off('error', this.#onError).on('error', () => {});
    if (!this.bridge.server.emit('clientError', error, this.socket)) answerClientError(this.socket, error);
  };

  readonly #onTimeout = (): void => {
    const { socket } = this;
    // The head of the next request is arriving, which the socket cannot see.
    const isBetweenRequests = this.requestCount > 0 && this.#exchanges.length === 0 && this.#isOpen;
    if (isBetweenRequests && !native.isHttpIdle(this.handler.member.handle, this.fd)) return;
    const req = this.#exchanges.at(-1)?.req;
    const heard = [
      req && !req.complete && req.emit('timeout', socket),
      socket._httpMessage?.emit('timeout', socket),
      this.bridge.server.emit('timeout', socket),
    ];
    if (!heard.includes(true)) socket.destroy();
  };
}
