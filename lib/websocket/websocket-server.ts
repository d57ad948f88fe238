import { isUtf8 } from 'node:buffer';
import { checkData, checkString, type Data } from '../core/arguments.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import type { Spelling } from '../core/listeners.js';
import type { SocketType } from '../core/socket-types.js';
import { checkFolders } from '../http/check.js';
import { type HttpEvents, HttpServer } from '../http/http-server.js';
import type { Request } from '../http/request.js';
import type { PortEvents, ServerEvents } from '../server/events.js';
import { native } from '../server/native.js';
import type { Port } from '../server/port.js';
import type { Protocol } from '../server/protocol.js';
import { ConnectionKind, Mail, ProtocolKind } from '../server/wire.js';
import { WebSocketHandler } from './handler.js';
import type { HandshakeAnswer } from './handshake.js';
import {
  type CloseInfo,
  type Frame,
  WEBSOCKET_OPCODE_BINARY,
  WEBSOCKET_OPCODE_PING,
  WEBSOCKET_OPCODE_PONG,
  WEBSOCKET_OPCODE_TEXT,
} from './wire.js';

export interface WebSocketEvents<Self> extends HttpEvents {
  handshake(server: Self, request: Request): HandshakeAnswer | PromiseLike<HandshakeAnswer>;
  open(server: Self, request: Request): unknown;
  message(server: Self, frame: Frame): unknown;
  /** Only for connections that had `open`. */
  close(server: Self, fd: number, workerId: number, info: CloseInfo): unknown;
}

type Events<Self, Task, Result> = Spelling<
  Omit<ServerEvents<Self, Task, Result>, 'close'> & WebSocketEvents<Self>
>;
type WebSocketPort<Self> = Port<Omit<PortEvents<Self>, 'close'> & WebSocketEvents<Self>>;

const MAX_CONTROL_BYTES = 125;
const MAX_TOPIC_BYTES = 1024;

/** Refuses what the client would have to treat as a protocol error. */
function opcodeFor(data: Data, opcode: number | undefined): number {
  checkData('data', data);
  if (opcode === undefined) return typeof data === 'string' ? WEBSOCKET_OPCODE_TEXT : WEBSOCKET_OPCODE_BINARY;
  if (opcode === WEBSOCKET_OPCODE_PING || opcode === WEBSOCKET_OPCODE_PONG) {
    if (Buffer.byteLength(data) > MAX_CONTROL_BYTES)
      throw invalidArgument('A ping or pong', 'at most 125 bytes', data);
  } else if (opcode === WEBSOCKET_OPCODE_TEXT) {
    if (typeof data !== 'string' && !isUtf8(data)) throw invalidArgument('A text message', 'UTF-8', data);
  } else if (opcode !== WEBSOCKET_OPCODE_BINARY) {
    throw invalidArgument('opcode', 'a WEBSOCKET_OPCODE_ constant', opcode);
  }
  return opcode;
}

function checkTopic(topic: string): void {
  checkString('The topic', topic);
  if (Buffer.byteLength(topic) > MAX_TOPIC_BYTES)
    throw invalidArgument('The topic', 'at most 1,024 bytes', topic);
}

/**
 * An HTTP server that also takes WebSockets. Its calls work from any of the server's processes.
 * @example
 * const server = new WebSocketServer('127.0.0.1', 9501);
 * server.on('open', (server, request) => server.subscribe(request.fd, 'all'));
 * server.on('message', (server, frame) => server.publish('all', frame.data));
 * await server.start();
 */
export class WebSocketServer<Task = unknown, Result = unknown> extends HttpServer<Task, Result> {
  /** @internal */
  protected static override readonly protocol: Protocol = {
    kind: ProtocolKind.WebSocket,
    events: ['request', 'handshake', 'open', 'message'],
    check(port) {
      port.require('message');
      checkFolders(port.settings);
    },
    createHandler: (sink) => new WebSocketHandler(sink),
  };

  override on<Name extends keyof Events<this, Task, Result>>(
    event: Name,
    listener: Events<this, Task, Result>[Name],
  ): this;
  override on(event: never, listener: never): this;
  override on(event: never, listener: never): this {
    return super.on(event, listener);
  }

  override listen(host: string, port?: number | string, type?: SocketType): WebSocketPort<this>;
  override listen(host: never): never;
  override listen(host: string, port?: number | string, type?: SocketType): unknown {
    return super.listen(host, port, type);
  }

  /**
   * Queues a message: text for a string and binary for bytes, unless `opcode` says otherwise. False if `fd` is
   * no open WebSocket, or has `socketBufferSize` unsent: then `await drain(fd)`, and push it again.
   */
  push(fd: number, data: Data, opcode?: number): boolean {
    return this.callConnection('push()', Mail.Push, fd, opcodeFor(data, opcode), data);
  }

  /** @internal */
  override send(fd: number, data: Data): boolean {
    this.#refuseWebSocket('send()', fd);
    return super.send(fd, data);
  }

  /** @internal */
  override sendfile(fd: number, path: string, offset?: number, length?: number): boolean {
    this.#refuseWebSocket('sendfile()', fd);
    return super.sendfile(fd, path, offset, length);
  }

  ping(fd: number, data: Data = ''): boolean {
    return this.push(fd, data, WEBSOCKET_OPCODE_PING);
  }

  /** Sends a close frame after what is queued, and closes. */
  disconnect(fd: number, code = 1000, reason = ''): boolean {
    const known =
      (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
    if (!Number.isInteger(code) || !known)
      throw invalidArgument('code', '1000 to 1003, 1007 to 1014, or 3000 to 4999', code);
    checkString('The reason', reason);
    if (Buffer.byteLength(reason) > MAX_CONTROL_BYTES - 2)
      throw invalidArgument('The reason', 'at most 123 bytes', reason);
    return this.endConnection('disconnect()', Mail.Disconnect, fd, code, reason);
  }

  isEstablished(fd: number): boolean {
    return this.kindOf('isEstablished()', fd) === ConnectionKind.WebSocket;
  }

  /** False if `fd` is no open WebSocket. */
  subscribe(fd: number, topic: string): boolean {
    checkTopic(topic);
    return this.callConnection('subscribe()', Mail.Subscribe, fd, 0, topic);
  }

  unsubscribe(fd: number, topic: string): boolean {
    checkTopic(topic);
    return this.callConnection('unsubscribe()', Mail.Unsubscribe, fd, 0, topic);
  }

  /**
   * Sends a message to the subscribers on every worker. One that has no room for it is closed with 1008.
   * False, and nobody gets it, if too much mail waits to leave this process.
   */
  publish(topic: string, data: Data, opcode?: number): boolean {
    checkTopic(topic);
    const member = this.core.memberFor('publish()');
    return member !== undefined && native.publish(member.handle, topic, opcodeFor(data, opcode), data);
  }

  #refuseWebSocket(call: string, fd: number): void {
    if (this.kindOf(call, fd) !== ConnectionKind.WebSocket) return;
    throw new SwooleError(
      'ERR_INVALID_STATE',
      `${call} writes bytes without a frame, which breaks a WebSocket. Use push().`,
    );
  }
}
