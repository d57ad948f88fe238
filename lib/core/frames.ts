import { toBuffer } from './arguments.js';
import { decode, type Encoded } from './codec.js';

// A value on a byte stream: four bytes of length, one of format, and its data.
const HEADER_BYTES = 5;

/** What a queued frame takes beyond its bytes. Without it, tiny values would fill the heap before a limit. */
export const FRAME_OVERHEAD = 256;

export function toFrame({ format, data }: Encoded): Buffer {
  const bytes = toBuffer(data);
  const frame = Buffer.allocUnsafe(HEADER_BYTES + bytes.length);
  frame.writeUInt32LE(bytes.length);
  frame[4] = format;
  bytes.copy(frame, HEADER_BYTES);
  return frame;
}

/** Turns the chunks of a stream back into values. */
export class FrameReader {
  #chunks: Buffer[] = [];
  #size = 0;
  #needed = HEADER_BYTES;

  /** Returns the values that `chunk` completes. They may share its memory. */
  push(chunk: Buffer): unknown[] {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size < this.#needed) return [];
    const bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    const values: unknown[] = [];
    let at = 0;
    for (;;) {
      const left = bytes.length - at;
      this.#needed = HEADER_BYTES + (left < HEADER_BYTES ? 0 : bytes.readUInt32LE(at));
      if (left < this.#needed) break;
      values.push(decode(bytes[at + 4], bytes, at + HEADER_BYTES, at + this.#needed));
      at += this.#needed;
    }
    this.#size = bytes.length - at;
    this.#chunks = this.#size > 0 ? [bytes.subarray(at)] : [];
    return values;
  }
}
