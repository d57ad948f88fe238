import { checkString, toInteger } from '../core/arguments.js';
import { invalidArgument, show, SwooleError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';

/** What a column of each type is read as. */
export interface ColumnValues {
  int: number;
  float: number;
  bigint: bigint;
  string: string;
  bytes: Buffer;
}

export type ColumnType = keyof ColumnValues;

/** The first four are `ColumnType` of native/shm/table_record.h, where bytes are text too. */
export const INT = 0;
export const FLOAT = 1;
export const BIGINT = 2;
export const STRING = 3;
const BYTES = 4;
const CODES: Record<ColumnType, number> = {
  int: INT,
  float: FLOAT,
  bigint: BIGINT,
  string: STRING,
  bytes: BYTES,
};

const MAX_COLUMNS = 1024;
const MAX_ROW_BYTES = 256 * 1024 * 1024;

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  readonly code: number;
  readonly index: number;
  /** Zero for a number. */
  readonly maxBytes: number;
  /** For messages. */
  readonly label: string;
}

export function toSafeInteger(what: string, value: unknown): number {
  // The sum turns -0 into 0.
  if (Number.isSafeInteger(value)) return (value as number) + 0;
  if (!Number.isInteger(value)) throw invalidArgument(what, 'a whole number', value);
  throw new SwooleError('ERR_OUT_OF_RANGE', `${what} must be a safe integer, but is ${show(value)}.`);
}

export function toInt64(what: string, value: unknown): bigint {
  if (typeof value !== 'bigint') throw invalidArgument(what, 'a bigint', value);
  if (BigInt.asIntN(64, value) === value) return value;
  throw new SwooleError('ERR_OUT_OF_RANGE', `${what} must fit 64 bits with a sign, but is ${show(value)}.`);
}

/** The columns of one table, in order. */
export class Columns {
  readonly list: Column[] = [];
  /** The most that the strings and bytes of one row can take. */
  textBytes = 0;
  readonly #byName = new Map<string, Column>();

  add(name: unknown, type: ColumnType, size: unknown): void {
    checkString('The name of a column', name);
    if (name === '__proto__' || this.#byName.has(name)) {
      throw invalidArgument('The name of a column', 'one that is not in use', name);
    }
    const label = `column ${show(name)}`;
    if (typeof type !== 'string' || !Object.hasOwn(CODES, type)) {
      throw invalidArgument(
        `The type of ${label}`,
        `one of ${Object.keys(CODES).map(show).join(', ')}`,
        type,
      );
    }
    if (this.list.length === MAX_COLUMNS) {
      throw new SwooleError('ERR_INVALID_ARGUMENT', `A Table can have ${MAX_COLUMNS} columns at most.`);
    }
    const code = CODES[type];
    const room = MAX_ROW_BYTES - this.textBytes;
    const maxBytes = code >= STRING ? toInteger(`The size of ${label}`, size, 1, room) : 0;
    const column = { name, type, code, index: this.list.length, maxBytes, label: `The value of ${label}` };
    this.textBytes += maxBytes;
    this.list.push(column);
    this.#byName.set(name, column);
  }

  named(name: string): Column {
    const column = this.#byName.get(name);
    if (column) return column;
    const hint = typeof name === 'string' ? suggest(name, this.#byName.keys()) : '';
    throw new SwooleError('ERR_UNKNOWN_COLUMN', `The table has no column ${show(name)}. ${hint}`.trim());
  }

  /** A type and a size for each, as the addon takes them. */
  toNative(): Uint32Array {
    return new Uint32Array(this.list.flatMap(({ code, maxBytes }) => [Math.min(code, STRING), maxBytes]));
  }

  toLayout(): Record<string, string> {
    return Object.fromEntries(
      this.list.map(({ name, type, maxBytes, index }) => [
        `column ${JSON.stringify(name)}`,
        `${type}${maxBytes > 0 ? `(${maxBytes})` : ''} at position ${index + 1}`,
      ]),
    );
  }
}
