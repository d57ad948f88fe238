// A format for small trees of primitives, arrays and ordinary objects, which most messages are. For those, a
// call of V8's serializer or of JSON costs several times as much as the work.
import { types } from 'node:util';
import type { Slab } from './block.js';
import { MAX_SHORT_TEXT, shortText } from './short-text.js';

const enum Tag {
  Undefined,
  Null,
  False,
  True,
  Int32,
  Float64,
  ShortAscii,
  Utf8,
  Array,
  Object,
  End,
}

const POOL_BYTES = 64 * 1024;
const MAX_BYTES = 16 * 1024;
const MAX_OBJECTS = 64;
/** What any one tag with its number or short text can take. */
const ITEM_BYTES = 2 + MAX_SHORT_TEXT;

const { isProxy } = types;
const doubles = new Float64Array(1);
const doubleBytes = new Uint8Array(doubles.buffer);

/** A message mostly has the keys of the one before, in the same order. They are kept as they were written. */
const REMEMBERED_KEYS = 64;
const recentKeys = new Array<string | undefined>(REMEMBERED_KEYS).fill(undefined);
const recentSpellings = new Uint8Array(REMEMBERED_KEYS * ITEM_BYTES);

class Writer {
  /** What has been handed out of it is never overwritten. */
  #pool = Buffer.allocUnsafeSlow(POOL_BYTES);
  #memory = this.#pool.buffer;
  #at = 0;
  #limit = 0;
  readonly #seen = new Array<object | undefined>(MAX_OBJECTS).fill(undefined);
  #seenCount = 0;
  #keyCount = 0;
  #busy = false;

  write(value: unknown): Uint8Array | undefined {
    // A getter of the value that is being written may send another.
    if (this.#busy) return undefined;
    if (this.#at + MAX_BYTES > POOL_BYTES) {
      this.#pool = Buffer.allocUnsafeSlow(POOL_BYTES);
      this.#memory = this.#pool.buffer;
      this.#at = 0;
    }
    const start = this.#at;
    this.#limit = start + MAX_BYTES - ITEM_BYTES - MAX_OBJECTS;
    this.#keyCount = 0;
    this.#busy = true;
    try {
      if (this.#value(value)) return new Uint8Array(this.#memory, start, this.#at - start);
      this.#at = start;
      return undefined;
    } finally {
      while (this.#seenCount > 0) this.#seen[--this.#seenCount] = undefined;
      this.#busy = false;
    }
  }

  #tag(tag: Tag): true {
    this.#pool[this.#at++] = tag;
    return true;
  }

  #value(value: unknown): boolean {
    if (typeof value === 'string') return this.#text(value);
    if (this.#at > this.#limit) return false;
    if (typeof value === 'number') return this.#number(value);
    if (typeof value === 'object') return value === null ? this.#tag(Tag.Null) : this.#object(value);
    if (typeof value === 'boolean') return this.#tag(value ? Tag.True : Tag.False);
    return value === undefined && this.#tag(Tag.Undefined);
  }

  #number(value: number): true {
    const pool = this.#pool;
    if (Object.is(value | 0, value)) {
      this.#tag(Tag.Int32);
      for (let shift = 0; shift < 32; shift += 8) pool[this.#at++] = value >> shift;
    } else {
      this.#tag(Tag.Float64);
      doubles[0] = value;
      for (let index = 0; index < 8; index++) pool[this.#at++] = doubleBytes[index];
    }
    return true;
  }

  #text(text: string): boolean {
    const pool = this.#pool;
    const at = this.#at;
    const { length } = text;
    if (at > this.#limit) return false;
    if (length <= MAX_SHORT_TEXT) {
      let bits = 0;
      for (let index = 0; index < length; index++) bits |= pool[at + 2 + index] = text.charCodeAt(index);
      pool[at] = Tag.ShortAscii;
      pool[at + 1] = length;
      this.#at = at + 2 + length;
      if (bits < 0x80) return true;
    }
    if (at + length * 3 > this.#limit || !text.isWellFormed()) return false;
    const size = pool.write(text, at + 3);
    pool[at] = Tag.Utf8;
    this.#at = pool.writeUInt16LE(size, at + 1) + size;
    return true;
  }

  #key(key: string): boolean {
    const pool = this.#pool;
    const at = this.#at;
    const slot = this.#keyCount++ % REMEMBERED_KEYS;
    const spelling = slot * ITEM_BYTES;
    const size = 2 + key.length;
    if (recentKeys[slot] === key && at <= this.#limit) {
      for (let index = 0; index < size; index++) pool[at + index] = recentSpellings[spelling + index];
      this.#at = at + size;
      return true;
    }
    // The reader could not simply assign a name such as __proto__.
    if (key in Object.prototype || !this.#text(key)) return false;
    if (pool[at] === Tag.ShortAscii) {
      recentKeys[slot] = key;
      for (let index = 0; index < size; index++) recentSpellings[spelling + index] = pool[at + index];
    }
    return true;
  }

  #object(object: object): boolean {
    const seen = this.#seen;
    for (let index = 0; index < this.#seenCount; index++) if (seen[index] === object) return false;
    if (this.#seenCount === MAX_OBJECTS || isProxy(object)) return false;
    seen[this.#seenCount++] = object;
    const prototype: unknown = Object.getPrototypeOf(object);
    if (prototype === Array.prototype && Array.isArray(object)) {
      // Holes and named fields are V8's to keep.
      const keys = object.length < MAX_BYTES / 8 ? Object.keys(object) : [];
      if (keys.length !== object.length || (keys.length > 0 && keys.at(-1) !== `${keys.length - 1}`))
        return false;
      this.#tag(Tag.Array);
      for (const element of object) if (!this.#value(element)) return false;
    } else if (prototype === Object.prototype) {
      this.#tag(Tag.Object);
      for (const key in object) {
        if (!this.#key(key) || !this.#value((object as Record<string, unknown>)[key])) return false;
      }
    } else {
      return false;
    }
    return this.#tag(Tag.End);
  }
}

class Reader {
  #bytes = Buffer.alloc(0) as Slab;
  #at = 0;
  readonly #none = this.#bytes;

  read(bytes: Slab, start: number): unknown {
    this.#bytes = bytes;
    this.#at = start;
    const value = this.#value();
    this.#bytes = this.#none;
    return value;
  }

  #value(): unknown {
    const bytes = this.#bytes;
    const at = ++this.#at;
    switch (bytes[at - 1] as Tag) {
      case Tag.ShortAscii:
        this.#at += 1 + bytes[at];
        return shortText(bytes, at + 1, bytes[at]);
      case Tag.Int32:
        this.#at += 4;
        return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
      case Tag.Float64:
        this.#at += 8;
        return bytes.readDoubleLE(at);
      case Tag.Utf8:
        this.#at += 2 + bytes.readUInt16LE(at);
        return bytes.utf8Slice(at + 2, this.#at);
      case Tag.Array: {
        const array = [];
        while (this.#hasMore()) array.push(this.#value());
        return array;
      }
      case Tag.Object: {
        const object: Record<string, unknown> = {};
        while (this.#hasMore()) object[this.#value() as string] = this.#value();
        return object;
      }
      case Tag.Null:
        return null;
      case Tag.False:
        return false;
      case Tag.True:
        return true;
      default:
        return undefined;
    }
  }

  #hasMore(): boolean {
    if (this.#bytes[this.#at] < Tag.End) return true;
    this.#at++;
    return false;
  }
}

const writer = new Writer();
const reader = new Reader();

/** Undefined unless this format carries the value exactly. The result is a view of a shared block. */
export const writePlain = (value: unknown): Uint8Array | undefined => writer.write(value);
export const readPlain = (bytes: Slab, start: number): unknown => reader.read(bytes, start);
