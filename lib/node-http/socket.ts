import { isIPv6, Socket, type SocketConstructorOpts } from 'node:net';
import { Duplex } from 'node:stream';
import type { Data } from '../core/arguments.js';
import { isUnix } from '../core/socket-types.js';
import type { HttpHandler } from '../http/handler.js';
import { native, ReplyOutcome } from '../http/wire.js';
import { native as serverNative } from '../server/native.js';
import type { NodeResponse, NodeServer } from './internals.js';

export type Encoding = BufferEncoding | 'buffer' | null | undefined;
export interface Write {
  chunk: Data;
  encoding: Encoding;
}
type Callback = (error?: Error | null) => void;
interface Address {
  address?: string;
  family?: string;
  port?: number;
}

/** What a socket needs of the connection that it belongs to. */
export interface SocketOwner {
  /** Sees each write once, in order, and gives what is to be sent of it. `size` is in bytes. */
  admit(chunk: Data, encoding: Encoding, size: number): Data;
  /** Sends Latin-1 text, and then `data`. */
  send(latin1: string, data: Data): ReplyOutcome;
  /** Takes writes that it can send better together, and calls back when it has. Otherwise false. */
  sendTogether(writes: Write[], done: () => void): boolean;
  /** Whether so many bytes may be sent although the client has not taken the earlier ones. */
  takesAtOnce(size: number): boolean;
  /** Resolves when the client has taken what was sent, or with false if it never will. */
  drain(): Promise<boolean>;
  /** Writes that had to wait have been sent. */
  onWritten(): void;
  /** The application wants more input. */
  onReading(): void;
  endOutput(): void;
  /** Closes the connection. */
  onDestroy(error: Error | null): void;
  /** The socket is about to emit 'close'. */
  onClose(): void;
}

/** A larger write goes to the native server in pieces, each when the client has taken the one before. */
const PIECE_BYTES = 128 * 1024;

const isUtf8 = (encoding: Encoding): boolean => encoding === 'utf8' || !encoding;

export function toBytes(chunk: Data, encoding: Encoding): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, (encoding ?? undefined) as BufferEncoding) : chunk;
}

/**
 * Node gives each chunk that it reads an ArrayBuffer of its own, and programs rely on that when they use
 * `chunk.buffer`. Any other would show them the bytes of other clients.
 */
export function ownMemory(chunk: Buffer): Buffer {
  if (chunk.byteLength === chunk.buffer.byteLength) return chunk;
  const copy = Buffer.allocUnsafeSlow(chunk.length);
  copy.set(chunk);
  return copy;
}

const copies = new Map<object, object>();

/** A copy of a chain of prototypes, down to that of Duplex. */
function withoutSocket(prototype: object): object {
  if (prototype === Duplex.prototype) return prototype;
  if (!copies.has(prototype)) {
    const parent = withoutSocket(Object.getPrototypeOf(prototype) as object);
    copies.set(prototype, Object.create(parent, Object.getOwnPropertyDescriptors(prototype)) as object);
  }
  return copies.get(prototype)!;
}

const addressOf = (address: string, port: number): Address => ({
  address,
  family: isIPv6(address) ? 'IPv6' : 'IPv4',
  port,
});

/**
 * The socket of one connection, as node:http's objects and the application see it. It is a net.Socket without a
 * handle: the descriptor stays with the native server.
 */
export class ConnectionSocket extends Socket {
  declare server: NodeServer;
  /** The reply whose turn it is. Node's ServerResponse writes to the socket only if it is this one. */
  _httpMessage: NodeResponse | null = null;
  /** `resetAndDestroy()` was called. */
  resetAndClosing = false;
  protected readonly handler: HttpHandler;
  protected readonly connectionId: number;
  readonly #owner: SocketOwner;
  readonly #peer: Address = {};
  #local?: Address;
  #bytesRead = 0;
  #bytesSent = 0;
  /** The native server has output that the client has not taken. */
  #isBacklogged = false;
  /** Sent since `cork()`. To a writer these bytes must look queued, or its loop would have no reason to stop. */
  #corkedBytes = 0;
  /** Goes on with the writes that wait for the client. */
  #retry?: () => void;

  constructor(owner: SocketOwner, handler: HttpHandler, id: number, server: NodeServer) {
    const { highWaterMark } = server;
    super({ allowHalfOpen: true, highWaterMark } as SocketConstructorOpts);
    this.server = server;
    this.handler = handler;
    this.connectionId = id;
    this.#owner = owner;
    const facts = this.isOpen ? serverNative.describeConnection(handler.member.handle, id) : undefined;
    if (facts && this.#hasAddress) {
      const [, , , , , , , port, host] = facts;
      this.#peer = addressOf(host, port);
    }
  }

  /** Counts input, and restarts the time of `setTimeout()`. */
  noteInput(size: number): void {
    this.#bytesRead += size;
    this.#noteActivity();
  }

  /**
   * Stops being an instance of net.Socket, and keeps all its members. A proxy may start TLS within a tunnel, and
   * node:tls then takes the handle of a net.Socket, but reads and writes any other stream as a stream.
   */
  becomePlainDuplex(): void {
    Object.setPrototypeOf(this, withoutSocket(Object.getPrototypeOf(this) as object));
  }

  /** Asks again whether the writes that wait can be sent. */
  retryWrites(): void {
    this.#retry?.();
  }

  override write(chunk: Data, encoding?: Encoding | Callback, callback?: Callback): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding);
    if (!this.#maySkipQueue(chunk, encoding)) return super.write(chunk, encoding as BufferEncoding, callback);
    // The native server gathers the writes of a turn, so to queue them here as well would only cost time.
    if (chunk.length > 0) this.#send(this.#admit(chunk, encoding), encoding);
    if (this.writableCorked) this.#corkedBytes += chunk.length;
    if (typeof callback === 'function') process.nextTick(callback, null);
    return true;
  }

  override uncork(): void {
    this.#corkedBytes = 0;
    super.uncork();
  }

  override resume(): this {
    this.#owner.onReading();
    return super.resume();
  }

  override destroy(error?: Error): this {
    // Node stops the timer in the `_destroy` that this class replaces.
    if (this.timeout) this.setTimeout(0);
    return super.destroy(error);
  }

  override resetAndDestroy(): this {
    this.resetAndClosing = true;
    return this.destroy();
  }

  override setKeepAlive(enable = false, initialDelayMs = 0): this {
    if (this.isOpen)
      native.keepHttpAlive(
        this.handler.member.handle,
        this.connectionId,
        Boolean(enable),
        ~~(initialDelayMs / 1000),
      );
    return this;
  }

  /** An open connection always keeps its process running. */
  override ref(): this {
    return this;
  }

  override unref(): this {
    return this;
  }

  override _read(): void {
    this.#owner.onReading();
  }

  override _write(chunk: Data, encoding: Encoding, done: Callback): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Write[], done: Callback): void {
    if (this.#owner.sendTogether(writes, done)) return;
    const admitted = writes.map(({ chunk, encoding }) => ({ chunk: this.#admit(chunk, encoding), encoding }));
    this.#sendAll(admitted, 0, done);
  }

  override _final(done: Callback): void {
    this.#owner.endOutput();
    done();
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#owner.onDestroy(error);
    this.#retry?.();
    done(error);
    // Node's socket closes in a later phase of the loop, after the ticks that a finished reply has queued.
    setImmediate(() => {
      this.#owner.onClose();
      this.emit('close', Boolean(error));
    });
  }

  /** net.Socket reads `remoteAddress` and its like from this. */
  _getpeername(): Address {
    return this.#peer;
  }

  /** net.Socket reads `localAddress` and its like from this. */
  _getsockname(): Address {
    const { member, sink } = this.handler;
    if (!this.#hasAddress) return {};
    return (this.#local ??= addressOf(
      (this.isOpen && native.localHost(member.handle, this.connectionId)) || sink.port.host,
      sink.port.port,
    ));
  }

  protected get isOpen(): boolean {
    return !this.destroyed && !this.handler.member.closed;
  }

  get #hasAddress(): boolean {
    const { member, sink } = this.handler;
    return !isUnix(member.layout.listeners[sink.index].type);
  }

  #maySkipQueue(chunk: unknown, encoding: Encoding): boolean {
    const isPlain =
      typeof chunk === 'string'
        ? isUtf8(encoding) || encoding === 'latin1'
        : chunk instanceof Uint8Array && !encoding;
    return (
      isPlain &&
      !this.#isBacklogged &&
      !this.handler.compresses &&
      (chunk as Data).length + this.#corkedBytes < this.writableHighWaterMark &&
      this.writableLength === 0 &&
      this.writable
    );
  }

  #admit(chunk: Data, encoding: Encoding): Data {
    const size =
      typeof chunk === 'string'
        ? Buffer.byteLength(chunk, (encoding ?? undefined) as BufferEncoding)
        : chunk.length;
    this.#bytesSent += size;
    return this.#owner.admit(chunk, encoding, size);
  }

  #send(chunk: Data, encoding: Encoding): void {
    const outcome =
      typeof chunk !== 'string' || isUtf8(encoding)
        ? this.#owner.send('', chunk)
        : encoding === 'latin1'
          ? this.#owner.send(chunk, '')
          : this.#owner.send('', toBytes(chunk, encoding));
    this.#isBacklogged = outcome !== ReplyOutcome.Taken;
    this.#noteActivity();
  }

  /** As in Node, the writes are done only when the client is taking the last of them. */
  #sendAll(writes: Write[], from: number, done: Callback): void {
    for (let index = from; ;) {
      if (this.#isBacklogged && !this.#owner.takesAtOnce(this.writableLength))
        return this.#waitForClient(writes, index, done);
      if (index === writes.length) return done();
      const { chunk, encoding } = writes[index];
      if (chunk.length > PIECE_BYTES) {
        const bytes = toBytes(chunk, encoding);
        writes[index].chunk = bytes.subarray(PIECE_BYTES);
        this.#send(bytes.subarray(0, PIECE_BYTES), encoding);
      } else {
        if (chunk.length > 0) this.#send(chunk, encoding);
        index++;
      }
    }
  }

  #waitForClient(writes: Write[], index: number, done: Callback): void {
    const retry = (): void => {
      if (this.#retry !== retry) return;
      this.#retry = undefined;
      if (this.destroyed) return done(Object.assign(new Error('write ECANCELED'), { code: 'ECANCELED' }));
      this.#sendAll(writes, index, done);
      if (!this.#retry) this.#owner.onWritten();
    };
    this.#retry = retry;
    // If the client has left, the socket is about to be destroyed.
    void this.#owner.drain().then((isDrained) => {
      if (!isDrained || this.#retry !== retry) return;
      this.#isBacklogged = false;
      // What a listener throws from here on is an uncaught exception, as in Node, and no rejection.
      process.nextTick(retry);
    });
  }

  #noteActivity(): void {
    if (this.timeout) (this as unknown as { _unrefTimer(): void })._unrefTimer();
  }

  static {
    // Node has these as accessors, which its types do not allow a subclass to say.
    const getters: Record<string, (this: ConnectionSocket) => unknown> = {
      pending() {
        return this.destroyed;
      },
      bufferSize() {
        return this.destroyed ? undefined : this.writableLength;
      },
      bytesRead() {
        return this.#bytesRead;
      },
      _bytesDispatched() {
        return this.#bytesSent;
      },
    };
    for (const [name, get] of Object.entries(getters))
      Object.defineProperty(this.prototype, name, { get, configurable: true });
  }
}

/** Has what applications read of a tls.TLSSocket on a server that asks for no client certificate. */
export class SecureConnectionSocket extends ConnectionSocket {
  encrypted = true;
  authorized = false;
  authorizationError = null;
  alpnProtocol = false;

  get servername(): string | false {
    return this.#facts?.[3] || false;
  }

  getProtocol(): string | null {
    return this.#facts?.[0] || null;
  }

  getCipher(): { name: string; standardName: string; version: string } | undefined {
    const [version, name, standardName] = this.#facts ?? [];
    return version ? { name: name!, standardName: standardName!, version } : undefined;
  }

  getPeerCertificate(): object {
    return {};
  }

  getPeerX509Certificate(): undefined {
    return undefined;
  }

  get #facts(): ReturnType<typeof native.tlsFacts> | undefined {
    return this.isOpen ? native.tlsFacts(this.handler.member.handle, this.connectionId) : undefined;
  }
}
