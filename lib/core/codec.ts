// The global is a getter, which each use would call.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { DefaultDeserializer, DefaultSerializer } from 'node:v8';
import type { Data } from './arguments.js';
import { messageOf, SwooleError } from './errors.js';
import type { Slab } from './block.js';
import { readPlain, writePlain } from './plain.js';

/** How a value is written. These numbers pass only between processes of one program, and are never stored. */
const UNDEFINED = 0;
const TEXT = 1;
const BUFFER = 2;
const PLAIN = 3;
const CLONE = 4;

export const DEFAULT_MAX_VALUE_BYTES = 64 * 1024 * 1024;

export interface Encoded {
  readonly format: number;
  /** A Buffer here may be the caller's own, so it must be copied before the caller runs again. */
  readonly data: Data;
}

/** V8 keeps an error's message, stack and cause. These are its name and its own fields, such as `code`. */
type ErrorDetails = [error: Error, name: string, fields: Record<string, unknown>];

function tooLarge(size: string, maxBytes: number): SwooleError {
  return new SwooleError(
    'ERR_VALUE_TOO_LARGE',
    `The value takes ${size} bytes, and the limit is ${maxBytes}. Send it in parts, or send a path to it.`,
  );
}

/**
 * Finds the errors in a value, and the bytes of its texts and buffers. V8 cannot stop at a limit, so without
 * these a value far above it would be copied whole before it was refused.
 */
function survey(root: unknown): { errors: ErrorDetails[]; leastBytes: number } {
  const errors: ErrorDetails[] = [];
  const seen = new Set<object>();
  let leastBytes = 0;
  const visit = (value: unknown): void => {
    if (typeof value === 'string') leastBytes += value.length;
    if (typeof value !== 'object' || value === null || seen.has(value) || types.isProxy(value)) return;
    seen.add(value);
    if (ArrayBuffer.isView(value) || types.isArrayBuffer(value)) {
      leastBytes += value.byteLength;
    } else if (types.isNativeError(value)) {
      const simple = Object.entries(value).filter(
        ([, field]) => Object(field) !== field && typeof field !== 'symbol',
      );
      errors.push([value, String(value.name), Object.fromEntries(simple)]);
      visit(value.cause);
    } else {
      if (types.isMap(value)) for (const key of value.keys()) visit(key);
      const inner = types.isMap(value) || types.isSet(value) ? value.values() : Object.values(value);
      for (const each of inner) visit(each);
    }
  };
  visit(root);
  return { errors, leastBytes };
}

function restoreError([error, name, fields]: ErrorDetails): void {
  if (name === 'SwooleError') Object.setPrototypeOf(error, SwooleError.prototype);
  if (error.name !== name)
    Object.defineProperty(error, 'name', { value: name, writable: true, configurable: true });
  for (const [key, value] of Object.entries(fields)) {
    Object.defineProperty(error, key, { value, writable: true, configurable: true, enumerable: true });
  }
}

const readView = (DefaultDeserializer.prototype as unknown as { _readHostObject(): ArrayBufferView })
  ._readHostObject;

class Deserializer extends DefaultDeserializer {
  /** Node gives views of the input. Only a Buffer is expected to share its memory. */
  _readHostObject(): ArrayBufferView {
    const view = readView.call(this);
    if (Buffer.isBuffer(view)) return view;
    const View = view.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView;
    return new View(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
  }
}

function clone(value: unknown, maxBytes: number): Buffer {
  let found;
  try {
    found = survey(value);
    if (found.leastBytes <= maxBytes) {
      const serializer = new DefaultSerializer();
      serializer.writeHeader();
      serializer.writeValue(value);
      serializer.writeValue(found.errors);
      return serializer.releaseBuffer();
    }
  } catch (cause) {
    throw new SwooleError(
      'ERR_NOT_CLONEABLE',
      `The value cannot be copied to another process: ${messageOf(cause)}`,
      {
        cause,
      },
    );
  }
  throw tooLarge(`at least ${found.leastBytes}`, maxBytes);
}

function pick(value: unknown, maxBytes: number): Encoded {
  if (value === undefined) return { format: UNDEFINED, data: '' };
  if (typeof value === 'string' && value.isWellFormed()) return { format: TEXT, data: value };
  if (Buffer.isBuffer(value)) return { format: BUFFER, data: value };
  const plain = writePlain(value);
  return plain ? { format: PLAIN, data: plain } : { format: CLONE, data: clone(value, maxBytes) };
}

/** Prepares a value for another process, where it arrives as `structuredClone` would give it. */
export function encode(value: unknown, maxBytes = DEFAULT_MAX_VALUE_BYTES): Encoded {
  const encoded = pick(value, maxBytes);
  // A character takes three bytes at most, so few strings need measuring.
  if (encoded.data.length * 3 > maxBytes && Buffer.byteLength(encoded.data) > maxBytes) {
    throw tooLarge(String(Buffer.byteLength(encoded.data)), maxBytes);
  }
  return encoded;
}

/** A copy, for a value that is sent later than it is given. */
export function detached({ format, data }: Encoded): Encoded {
  return { format, data: format === BUFFER || format === PLAIN ? Buffer.from(data) : data };
}

/** Like {@link encode} for what was thrown, which must arrive in some form. */
export function encodeThrown(thrown: unknown, maxBytes?: number): Encoded {
  try {
    // V8 would turn a DOMException into an empty object.
    if (!(thrown instanceof DOMException)) return encode(thrown, maxBytes);
  } catch {
    // Its essentials follow.
  }
  const error = new Error(messageOf(thrown).slice(0, 256));
  if (thrown instanceof Error) {
    const { name, stack, code } = thrown as NodeJS.ErrnoException;
    Object.assign(error, { name: String(name), stack: String(stack).slice(0, 4096), code });
  }
  return encode(error);
}

/** Buffers in the result share the memory of `bytes`, which must therefore never be reused. */
export function decode(format: number, bytes: Buffer, start = 0, end = bytes.length): unknown {
  switch (format) {
    case UNDEFINED:
      return undefined;
    case TEXT:
      return (bytes as Slab).utf8Slice(start, end);
    case BUFFER:
      return bytes.subarray(start, end);
    case PLAIN:
      return readPlain(bytes as Slab, start);
  }
  const deserializer = new Deserializer(bytes.subarray(start, end));
  deserializer.readHeader();
  const value: unknown = deserializer.readValue();
  (deserializer.readValue() as ErrorDetails[]).forEach(restoreError);
  return value;
}
