/** Node's Buffer has these, and they skip the argument checks of `toString`. */
export interface Slab extends Buffer {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
}

/** A piece of a string keeps the whole of it alive, so this bounds what a listener can hold without knowing. */
const WINDOW_BYTES = 2048;

/** Memory that holds events from native code. What has been written to it never changes. */
export class Block {
  readonly bytes: Slab;
  readonly halves: Uint16Array;
  readonly words: Uint32Array;
  readonly doubles: Float64Array;
  used = 0;
  #window = '';
  #windowStart = 0;

  constructor(bytes: Buffer) {
    const { buffer, byteOffset, length } = bytes;
    this.bytes = bytes as Slab;
    this.halves = new Uint16Array(buffer, byteOffset, length >>> 1);
    this.words = new Uint32Array(buffer, byteOffset, length >>> 2);
    this.doubles = new Float64Array(buffer, byteOffset, length >>> 3);
  }

  /** Decodes what follows as well, because to cut a string costs a fraction of a call into Node. */
  latin1(start: number, end: number): string {
    if (end - start > WINDOW_BYTES / 4) return this.bytes.latin1Slice(start, end);
    const from = start - this.#windowStart;
    const to = end - this.#windowStart;
    if (from >= 0 && to <= this.#window.length) return this.#window.slice(from, to);
    this.#window = this.bytes.latin1Slice(start, Math.min(start + WINDOW_BYTES, this.used));
    this.#windowStart = start;
    return this.#window.slice(0, end - start);
  }
}
