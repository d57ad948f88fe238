import { invalidArgument } from './errors.js';

/** Text, which is sent as UTF-8, or bytes. */
export type Data = string | Uint8Array;

export function checkData(name: string, value: unknown): asserts value is Data {
  if (typeof value !== 'string' && !(value instanceof Uint8Array)) {
    throw invalidArgument(name, 'a string or a Buffer', value);
  }
}

export function checkString(name: string, value: unknown): asserts value is string {
  if (typeof value !== 'string') throw invalidArgument(name, 'a string', value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw invalidArgument(name, 'a function', value);
}

/** A numeric string, as from `process.env`, counts as its number. Anything else stays as it is. */
export function numeric(value: unknown): unknown {
  return typeof value === 'string' && /^\s*-?\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
}

export function describeRange(min: number, max: number): string {
  return max === Number.MAX_SAFE_INTEGER
    ? `a whole number of at least ${min}`
    : `a whole number from ${min} to ${max}`;
}

export function toInteger(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  const number = numeric(value);
  if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max) return number;
  throw invalidArgument(name, describeRange(min, max), value);
}

export function toBuffer(data: Data): Buffer {
  return typeof data === 'string'
    ? Buffer.from(data)
    : Buffer.from(data.buffer, data.byteOffset, data.length);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** By its tag, because to name the global `Response` would load all of fetch. */
export function isFetchResponse(value: unknown): boolean {
  return (value as Record<symbol, unknown> | undefined)?.[Symbol.toStringTag] === 'Response';
}
