import { Duplex } from 'node:stream';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { RequestFlag } from '../http/wire.js';

const familyOf = (address: string): string => (address.includes(':') ? 'IPv6' : 'IPv4');

/**
 * The socket of one exchange, as node:http sees it. A ServerResponse writes a head and a body without chunk
 * framing to it, and it makes a reply of them.
 */
export class ReplySocket extends Duplex {
  readonly #request: Request;
  readonly #response: Response;
  #hasHead = false;
  #idleTimer?: NodeJS.Timeout;

  constructor(request: Request, response: Response) {
    super();
    this.#request = request;
    this.#response = response;
  }

  get encrypted(): true | undefined {
    return this.#request.isSecure || undefined;
  }

  get remoteAddress(): string {
    return this.#request.server.remote_addr;
  }

  get remoteFamily(): string {
    return familyOf(this.remoteAddress);
  }

  get remotePort(): number {
    return this.#request.server.remote_port;
  }

  get localAddress(): string {
    return this.#request.server.server_addr;
  }

  get localPort(): number {
    return this.#request.server.server_port;
  }

  address(): { address: string; family: string; port: number } {
    return { address: this.localAddress, family: familyOf(this.localAddress), port: this.localPort };
  }

  /** Raises `timeout` when this exchange has been silent for so long. 0 is never. */
  setTimeout(ms: number, listener?: () => void): this {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    if (this.destroyed || !(ms > 0)) return this;
    this.#idleTimer = setTimeout(() => this.emit('timeout'), Math.min(ms, 2 ** 31 - 1)).unref();
    return listener ? this.once('timeout', listener) : this;
  }

  noteActivity(): void {
    this.#idleTimer?.refresh();
  }

  // The server's settings decide these two.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  finishReply(): void {
    try {
      this.#response.end();
      this.destroy();
    } catch (error) {
      this.destroy(error as Error);
    }
  }

  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error) => void): void {
    this.#send(writes.map(({ chunk }) => chunk)).then(() => {
      this.noteActivity();
      done();
    }, done);
  }

  override _final(done: () => void): void {
    done();
    this.destroy();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.setTimeout(0);
    // With an error, the server answers 500 if it still can.
    if (!error) this.#response.cutOff();
    done(error);
  }

  async #send(chunks: Buffer[]): Promise<void> {
    const response = this.#response;
    const hadHead = this.#hasHead;
    const body = chunks
      .map((chunk) => (this.#hasHead ? chunk : this.#takeHead(chunk)))
      .filter(({ length }) => length);
    if (this.#hasHead && !hadHead) {
      // A body in one piece can be compressed.
      const isWhole = body.length === 1 && String(body[0].length) === response.fieldText('content-length');
      if (isWhole) return void response.end(body[0]);
      if (body.length === 0) response.write('');
    }
    for (const chunk of body) {
      if (!response.write(chunk) && !(await response.drain())) return void this.destroy();
    }
  }

  /** Returns what follows the head, which node:http writes in one piece. */
  #takeHead(chunk: Buffer): Buffer {
    const response = this.#response;
    const end = chunk.indexOf('\r\n\r\n');
    const head = chunk.toString('latin1', 0, end);
    const [statusLine, ...lines] = head.split('\r\n');
    const status = Number(statusLine.slice('HTTP/1.1 '.length, 'HTTP/1.1 200'.length));
    if (status >= 200) {
      this.#hasHead = true;
      response.status(status, statusLine.slice('HTTP/1.1 200 '.length));
      for (const line of lines) {
        // The trailers that it announces are dropped.
        if (/^trailer:/i.test(line)) continue;
        const colon = line.indexOf(':');
        response.addField(line.slice(0, colon), line.slice(colon + 2));
      }
      response.defaultField('Content-Type', []);
    } else if (status > 101 && (this.#request.flags & RequestFlag.Http10) === 0) {
      response.sendInterim(`${head}\r\n`);
    }
    return chunk.subarray(end + 4);
  }
}
