import { invalidArgument, show, SwooleError } from '../core/errors.js';
import type { Slab } from '../core/block.js';
import { BIGINT, type Column, type Columns, FLOAT, INT, STRING, toInt64, toSafeInteger } from './columns.js';

const KEY_SIZE_WORD = 3;
const FIRST_CELL = 2;
/** Up to here a loop in JavaScript beats a call into Node. */
const SHORT_TEXT = 40;

/**
 * One row in the form of native/shm/table_record.h, in memory that the addon reads and writes as well. So an
 * operation is one call, and objects are built here, where that is cheap.
 */
export class RecordBuffer {
  readonly bytes: Slab;
  readonly #words: Uint32Array;
  readonly #doubles: Float64Array;
  readonly #bigints: BigInt64Array;
  readonly #columns: readonly Column[];
  readonly #keySize: number;
  readonly #keyStart: number;
  readonly #blankRow: object;
  /** Where the next text goes. */
  #end = 0;

  constructor(columns: Columns, keySize: number) {
    this.#columns = columns.list;
    this.#keySize = keySize;
    this.#keyStart = (FIRST_CELL + columns.list.length) * 8;
    const memory = new ArrayBuffer(this.#keyStart + Math.ceil((keySize + columns.textBytes) / 8) * 8);
    this.bytes = Buffer.from(memory) as Slab;
    this.#words = new Uint32Array(memory);
    this.#doubles = new Float64Array(memory);
    this.#bigints = new BigInt64Array(memory);
    this.#blankRow = Object.fromEntries(columns.list.map(({ name }) => [name, undefined]));
  }

  /** Starts a record. */
  writeKey(key: unknown): void {
    if (typeof key !== 'string' && !Number.isSafeInteger(key)) {
      throw invalidArgument('The key', 'a string or a safe integer', key);
    }
    this.#end = this.#keyStart;
    const size = this.#append(typeof key === 'string' ? key : String(key), this.#keySize, 'The key');
    if (size > this.#keySize) {
      throw new SwooleError(
        'ERR_KEY_TOO_LONG',
        `The key ${show(key)} takes ${size} bytes, and the limit is ${this.#keySize}. Raise it with create({ keySize }).`,
      );
    }
    this.#words[KEY_SIZE_WORD] = size;
  }

  /** Values must be written in the order of their columns. */
  write({ code, index, label, maxBytes }: Column, value: unknown): void {
    const cell = FIRST_CELL + index;
    if (code === INT) {
      this.#doubles[cell] = toSafeInteger(label, value);
    } else if (code === FLOAT) {
      if (typeof value !== 'number') throw invalidArgument(label, 'a number', value);
      this.#doubles[cell] = value;
    } else if (code === BIGINT) {
      this.#bigints[cell] = toInt64(label, value);
    } else {
      const size =
        code === STRING ? this.#append(value, maxBytes, label) : this.#appendBytes(value, maxBytes, label);
      if (size > maxBytes) {
        throw new SwooleError(
          'ERR_VALUE_TOO_LONG',
          `${label} takes ${size} bytes, and the column holds ${maxBytes}.`,
        );
      }
      this.#words[cell * 2] = size;
    }
  }

  /** Returns the size in bytes. Above `limit` the text was not written. */
  #append(text: unknown, limit: number, label: string): number {
    if (typeof text !== 'string') throw invalidArgument(label, 'a string', text);
    const { bytes } = this;
    const start = this.#end;
    let size = text.length;
    let seen = 0x80;
    if (size <= SHORT_TEXT && size <= limit) {
      seen = 0;
      for (let at = 0; at < size; at++) {
        const unit = text.charCodeAt(at);
        bytes[start + at] = unit;
        seen |= unit;
      }
    }
    if (seen >= 0x80) {
      // UTF-8 has no form for half a surrogate pair, so it would come back as another character.
      if (!text.isWellFormed()) throw invalidArgument(label, 'well-formed Unicode', text);
      if (size * 3 > limit && Buffer.byteLength(text) > limit) return Buffer.byteLength(text);
      size = bytes.write(text, start);
    }
    this.#end = start + size;
    return size;
  }

  #appendBytes(value: unknown, limit: number, label: string): number {
    if (!(value instanceof Uint8Array)) throw invalidArgument(label, 'a Buffer or a Uint8Array', value);
    const size = value.length;
    if (size > 0 && size <= limit) {
      this.bytes.set(value, this.#end);
      this.#end += size;
    }
    return size;
  }

  readKey(): string {
    return this.bytes.utf8Slice(this.#keyStart, this.#textsStart());
  }

  readNumber({ code, index }: Column): number | bigint {
    return code === BIGINT ? this.#bigints[FIRST_CELL + index] : this.#doubles[FIRST_CELL + index];
  }

  /** `ascii` is all the texts of the row end to end, where the addon has decoded them already. */
  readText(column: Column, ascii: string | null): string | Buffer {
    let offset = 0;
    for (let index = 0; index < column.index; index++) {
      if (this.#columns[index].code >= STRING) offset += this.#textSize(index);
    }
    return this.#textAt(column, offset, ascii);
  }

  readRow(ascii: string | null): object {
    const row: Record<string, unknown> = { ...this.#blankRow };
    const columns = this.#columns;
    for (let index = 0, offset = 0; index < columns.length; index++) {
      const column = columns[index];
      if (column.code < STRING) {
        row[column.name] = this.readNumber(column);
      } else {
        row[column.name] = this.#textAt(column, offset, ascii);
        offset += this.#textSize(index);
      }
    }
    return row;
  }

  #textsStart(): number {
    return this.#keyStart + this.#words[KEY_SIZE_WORD];
  }

  #textSize(index: number): number {
    return this.#words[(FIRST_CELL + index) * 2];
  }

  #textAt({ code, index }: Column, offset: number, ascii: string | null): string | Buffer {
    const size = this.#textSize(index);
    if (code === STRING && ascii !== null) return ascii.slice(offset, offset + size);
    const start = this.#textsStart() + offset;
    return code === STRING
      ? this.bytes.utf8Slice(start, start + size)
      : Buffer.from(this.bytes.subarray(start, start + size));
  }
}
