import { addon, type Handle } from '../core/addon.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import { closeHandle } from '../core/loop.js';
import { share, type SharedObject } from './catalog.js';
import { BIGINT, type Column, type Columns, STRING } from './columns.js';
import { reserveMemory } from './memory.js';
import { RecordBuffer } from './record.js';

type TableHandle = Handle<'table'>;
type Shape = [rows: number, keySize: number, columns: Uint32Array];

// The key and the values of a call are in the request's buffer, and its result is in the row's.
const native = addon<{
  tableBytes(...shape: Shape): number;
  openTable(
    ...args: [...Shape, fd: number, given: Uint8Array, request: Buffer, expected: Buffer, row: Buffer]
  ): TableHandle;
  tableGet(table: TableHandle): string | null | undefined;
  tableGetHead(table: TableHandle): boolean;
  tableTimeLeft(table: TableHandle): number | undefined;
  tableNext(table: TableHandle, after: number): number;
  tableSet(table: TableHandle, ttlMs: number): number;
  tableAdd(table: TableHandle, ttlMs: number): number;
  tableIncrement(table: TableHandle, ttlMs: number, column: number): number;
  tableCompareAndSet(table: TableHandle, column: number): number;
  tableDelete(table: TableHandle): boolean;
  tableCount(table: TableHandle): number;
}>();

/** `Table::Outcome` of native/shm/table.h. */
const DONE = 0;
const FULL = 2;
const OVERFLOW = 3;

/** Zero stands for none. */
function readTtl(options: unknown): number {
  if (options === undefined) return 0;
  if (
    typeof options !== 'object' ||
    options === null ||
    Object.keys(options).some((key) => key !== 'ttlMs')
  ) {
    throw invalidArgument('The options', '{ ttlMs }', options);
  }
  const { ttlMs } = options as { ttlMs?: unknown };
  if (ttlMs === undefined) return 0;
  if (typeof ttlMs === 'number' && ttlMs > 0) return ttlMs;
  throw invalidArgument('ttlMs', 'a number above 0, or Infinity', ttlMs);
}

/** What a created Table does, without its types. */
export class TableStore {
  readonly bytes: number;
  readonly #shared: SharedObject;
  readonly #handle: TableHandle;
  readonly #rows: number;
  readonly #columns: Columns;
  /** Which columns the request has a value for. */
  readonly #given: Uint8Array;
  readonly #request: RecordBuffer;
  readonly #expected: RecordBuffer;
  readonly #row: RecordBuffer;

  constructor(name: string | undefined, rows: number, keySize: number, columns: Columns) {
    const shape: Shape = [rows, keySize, columns.toNative()];
    this.bytes = native.tableBytes(...shape);
    this.#shared = share({
      kind: 'Table',
      name,
      layout: { ...columns.toLayout(), 'the number of rows': String(rows), keySize: String(keySize) },
      allocate: (label) => ({ fds: [reserveMemory(label, this.bytes)] }),
    });
    this.#rows = rows;
    this.#columns = columns;
    this.#given = new Uint8Array(new ArrayBuffer(columns.list.length + 1));
    this.#request = new RecordBuffer(columns, keySize);
    this.#expected = new RecordBuffer(columns, keySize);
    this.#row = new RecordBuffer(columns, keySize);
    const buffers = [this.#given, this.#request.bytes, this.#expected.bytes, this.#row.bytes] as const;
    this.#handle = native.openTable(...shape, this.#shared.fds[0], ...buffers);
  }

  getRow(key: unknown): object | undefined {
    this.#request.writeKey(key);
    const ascii = native.tableGet(this.#handle);
    return ascii === undefined ? undefined : this.#row.readRow(ascii);
  }

  getValue(key: unknown, name: string): unknown {
    const column = this.#columns.named(name);
    if (column.code < STRING) return this.exists(key) ? this.#row.readNumber(column) : undefined;
    this.#request.writeKey(key);
    const ascii = native.tableGet(this.#handle);
    return ascii === undefined ? undefined : this.#row.readText(column, ascii);
  }

  exists(key: unknown): boolean {
    this.#request.writeKey(key);
    return native.tableGetHead(this.#handle);
  }

  timeLeft(key: unknown): number | undefined {
    this.#request.writeKey(key);
    return native.tableTimeLeft(this.#handle);
  }

  set(key: unknown, row: unknown, options: unknown): boolean {
    const ttlMs = readTtl(options);
    this.#writeRow(key, row);
    return this.#isDone(native.tableSet(this.#handle, ttlMs));
  }

  add(key: unknown, row: unknown, options: unknown): boolean {
    const ttlMs = readTtl(options);
    this.#writeRow(key, row);
    return this.#isDone(native.tableAdd(this.#handle, ttlMs));
  }

  increment(key: unknown, name: string, amount: unknown, negate: boolean, options: unknown): number | bigint {
    const ttlMs = readTtl(options);
    const column = this.#columns.named(name);
    if (column.code >= STRING) throw invalidArgument('The column to count in', 'a numeric one', name);
    if (amount === undefined) amount = column.code === BIGINT ? 1n : 1;
    if (negate && (typeof amount === 'number' || typeof amount === 'bigint')) amount = -amount;
    this.#writeValue(key, column, amount);
    const outcome = native.tableIncrement(this.#handle, ttlMs, column.index);
    if (outcome === OVERFLOW) {
      throw new SwooleError('ERR_OUT_OF_RANGE', `${column.label} would leave the range of '${column.type}'.`);
    }
    this.#isDone(outcome);
    return this.#row.readNumber(column);
  }

  compareAndSet(key: unknown, name: string, expected: unknown, value: unknown): boolean {
    const column = this.#columns.named(name);
    this.#expected.writeKey('');
    this.#expected.write(column, expected);
    this.#writeValue(key, column, value);
    return this.#isDone(native.tableCompareAndSet(this.#handle, column.index));
  }

  delete(key: unknown): boolean {
    this.#request.writeKey(key);
    return native.tableDelete(this.#handle);
  }

  count(): number {
    return native.tableCount(this.#handle);
  }

  *entries(): Generator<[string, object], void> {
    for (let slot = 0; (slot = native.tableNext(this.#handle, slot)) !== 0;) {
      yield [this.#row.readKey(), this.#row.readRow(null)];
    }
  }

  destroy(): void {
    this.#shared.destroy();
    closeHandle(this.#handle);
  }

  #writeRow(key: unknown, row: unknown): void {
    if (typeof row !== 'object' || row === null || Symbol.iterator in row) {
      throw invalidArgument('The row', 'an object with a property for each column to set', row);
    }
    // A getter may use this table, so every value is read before the first is written.
    const { list } = this.#columns;
    const values = new Array<unknown>(list.length);
    let next = 0;
    for (const name in row) {
      const index = next < list.length && list[next].name === name ? next : this.#columns.named(name).index;
      values[index] = (row as Record<string, unknown>)[name];
      next = index + 1;
    }
    this.#request.writeKey(key);
    for (let index = 0; index < list.length; index++) {
      const value = values[index];
      this.#given[index] = value === undefined ? 0 : 1;
      if (value !== undefined) this.#request.write(list[index], value);
    }
  }

  #writeValue(key: unknown, column: Column, value: unknown): void {
    this.#request.writeKey(key);
    this.#request.write(column, value);
    const given = this.#given;
    for (let index = 0; index < given.length; index++) given[index] = index === column.index ? 1 : 0;
  }

  #isDone(outcome: number): boolean {
    if (outcome !== FULL) return outcome === DONE;
    throw new SwooleError(
      'ERR_TABLE_FULL',
      `${this.#shared.label} is full with its ${this.#rows} rows. Delete rows, give them a ttlMs, or create it larger.`,
    );
  }
}
