import type { Duplex } from 'node:stream';
import { inOwnContext } from '../core/async-context.js';
import { encode } from '../core/codec.js';
import { FRAME_OVERHEAD, FrameReader, toFrame } from '../core/frames.js';
import type { LinkMessage } from './spec.js';

/** Node destroys a socket whose write fails, and with it what the other side had sent before it died. */
function ignoreWriteErrors(socket: Duplex): void {
  const [write, writev] = [socket._write.bind(socket), socket._writev!.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, () => done());
  socket._writev = (chunks, done) => writev(chunks, () => done());
}

/** The channel between a parent and one child, over which it is supervised. */
export class Link {
  readonly #socket: Duplex;
  readonly closed: Promise<void>;
  #unsentFrames = 0;
  readonly #onSent = (): void => void this.#unsentFrames--;

  constructor(socket: Duplex, onMessage: (message: LinkMessage) => void) {
    this.#socket = socket;
    ignoreWriteErrors(socket);
    const reader = new FrameReader();
    socket.on('data', (chunk: Buffer) => {
      for (const message of reader.push(chunk)) inOwnContext(onMessage, message as LinkMessage);
    });
    // The other side has died, which 'close' reports.
    socket.on('error', () => {});
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
  }

  get unsentBytes(): number {
    return this.#socket.writableLength + this.#unsentFrames * FRAME_OVERHEAD;
  }

  /** Throws if the message cannot be copied. The messages of one tick share a write. */
  send(message: LinkMessage): void {
    const frame = toFrame(encode(message));
    if (!this.#socket.writable) return;
    if (!this.#socket.writableCorked) {
      this.#socket.cork();
      process.nextTick(() => this.#socket.uncork());
    }
    this.#unsentFrames++;
    this.#socket.write(frame, this.#onSent);
  }

  /** Resolves when all that was sent has left this process, or cannot. */
  flushed(): Promise<void> {
    return new Promise((resolve) => this.#socket.write('', () => resolve()));
  }

  close(): void {
    this.#socket.destroy();
  }
}
