import type { Transform } from 'node:stream';
import { Collector } from './collector.js';
import {
  type ContentCoding,
  createDecompressor,
  damaged,
  SIGNATURE_BYTES,
  trailingBytes,
} from './content-coding.js';

export interface InflaterSink {
  /** What this or `onEnd` throws goes to `onError`. */
  onData(bytes: Buffer): void;
  /** {@link Inflater.backlog} has shrunk. */
  onProgress(): void;
  onEnd(): void;
  onError(error: unknown): void;
}

/** Decompresses a body in the thread pool as it arrives. Its owner must stop reading while `backlog` is large. */
export class Inflater {
  /** How many compressed bytes it holds. */
  backlog = 0;
  /** Input waits here in one piece, and not in the stream in as many as the client chose. */
  readonly #waiting = new Collector();
  readonly #coding: ContentCoding;
  readonly #sink: InflaterSink;
  #stream: Transform | undefined;
  #received = 0;
  #isBusy = false;
  #hasEnded = false;
  #isDestroyed = false;

  constructor(coding: ContentCoding, sink: InflaterSink) {
    this.#coding = coding;
    this.#sink = sink;
  }

  write(chunk: Buffer): void {
    this.#waiting.add(chunk);
    this.#received += chunk.length;
    this.backlog += chunk.length;
    if (this.#received >= SIGNATURE_BYTES) this.#feed();
  }

  end(): void {
    this.#hasEnded = true;
    this.#feed();
  }

  /** Holds back the output, of which a few bytes of input can make any amount. */
  pause(paused: boolean): void {
    if (paused) this.#stream?.pause();
    else this.#stream?.resume();
  }

  /** The sink hears no more. */
  destroy(): void {
    this.#isDestroyed = true;
    this.#stream?.destroy();
  }

  #feed(): void {
    if (this.#isBusy || this.#isDestroyed) return;
    const input = this.#waiting.take();
    const stream = (this.#stream ??= this.#open(input));
    if (input.length === 0) return void (this.#hasEnded && stream.end());
    this.#isBusy = true;
    stream.write(input, (error) => {
      if (error || this.#isDestroyed) return;
      this.#isBusy = false;
      this.backlog -= input.length;
      this.#sink.onProgress();
      this.#feed();
    });
  }

  #open(start: Buffer): Transform {
    const stream = createDecompressor(this.#coding, start);
    const finish = (): void => {
      // The output ends early if more input follows the end of the compressed data.
      if (!this.#hasEnded || stream.bytesWritten < this.#received) throw trailingBytes(this.#coding);
      this.#sink.onEnd();
    };
    return stream
      .on('data', (bytes: Buffer) => this.#attempt(() => this.#sink.onData(bytes)))
      .on('end', () => this.#attempt(finish))
      .on('error', (cause) => this.#fail(damaged(this.#coding, cause)));
  }

  #attempt(step: () => void): void {
    try {
      if (!this.#isDestroyed) step();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    if (this.#isDestroyed) return;
    this.destroy();
    this.#sink.onError(error);
  }
}
