import type { Block, Slab } from '../core/block.js';
import { MAX_SHORT_TEXT, shortText } from '../core/short-text.js';
import { BadRequest } from './bad-request.js';
import { type Charset, decodeUtf8, UTF_8 } from './charset.js';

/** A repeated key has an array. */
export type Parameters = Record<string, string | string[] | undefined>;

export const MAX_PARAMETERS = 10_000;

/** A browser fills a hidden input of this name with the charset in which it sends the form. */
export const CHARSET_FIELD = '_charset_';

export const tooManyParameters = (): BadRequest =>
  new BadRequest(`A query or a form may have ${MAX_PARAMETERS} fields at most.`, 413);

export function addParameter<Value>(
  map: Record<string, Value | Value[] | undefined>,
  key: string,
  value: Value,
): void {
  const earlier = map[key];
  if (earlier === undefined) map[key] = value;
  else if (Array.isArray(earlier)) earlier.push(value);
  else map[key] = [earlier, value];
}

/** Makes reading `map[key]` throw, until the program assigns to it. */
export function refuseOnRead(map: Parameters, key: string, error: () => BadRequest): void {
  Object.defineProperty(map, key, {
    get() {
      throw error();
    },
    set(value: unknown) {
      Object.defineProperty(map, key, { value, writable: true });
    },
  });
}

const enum Code {
  Space = 32,
  Percent = 37,
  Ampersand = 38,
  Plus = 43,
  Equals = 61,
}

/** -256 if it is no hexadecimal digit, which keeps the sum of two negative. */
function digitOf(code: number): number {
  if (code >= 48 && code <= 57) return code - 48;
  return (code | 32) >= 97 && (code | 32) <= 102 ? (code | 32) - 87 : -256;
}

const scratch = Buffer.allocUnsafeSlow(1024) as Slab;

/** Has U+FFFD for what is not UTF-8. */
const LENIENT: Charset = { name: UTF_8.name, decode: (bytes) => bytes.toString() };

/** A stray `%` stays as it is. Undefined if the bytes are not valid in the charset. */
function unescape(
  bytes: Uint8Array,
  start: number,
  end: number,
  plus: Code,
  charset: Charset,
): string | undefined {
  const out = end - start <= scratch.length ? scratch : (Buffer.allocUnsafe(end - start) as Slab);
  let size = 0;
  let bits = 0;
  for (let at = start; at < end; at++) {
    let byte = bytes[at];
    if (byte === Code.Plus) {
      byte = plus;
    } else if (byte === Code.Percent && at + 2 < end) {
      const escaped = digitOf(bytes[at + 1]) * 16 + digitOf(bytes[at + 2]);
      if (escaped >= 0) {
        byte = escaped;
        at += 2;
      }
    }
    bits |= out[size++] = byte;
  }
  if (charset !== UTF_8) return charset.decode(out.subarray(0, size));
  return bits < 0x80 ? out.latin1Slice(0, size) : decodeUtf8(out, size);
}

/** Undoes percent-encoding. Undefined if the result is not valid in the charset. */
export const decodeEscaped = (bytes: Buffer, charset: Charset): string | undefined =>
  unescape(bytes, 0, bytes.length, Code.Plus, charset);

/** What is not UTF-8 becomes U+FFFD. */
export function percentDecode(text: string): string {
  return text.includes('%') ? decodeEscaped(Buffer.from(text), LENIENT)! : text;
}

/** Reads a query, or a URL-encoded form. The key of a pair that is not valid in `charset` is added to `invalid`. */
export function parseParameters(
  source: Pick<Block, 'bytes' | 'latin1'>,
  start: number,
  end: number,
  charset: Charset,
  invalid: string[],
): Parameters {
  const { bytes } = source;
  const map = Object.create(null) as Parameters;
  for (let count = 0, at = start; at < end; start = ++at) {
    if (++count > MAX_PARAMETERS) throw tooManyParameters();
    let keyEnd = -1;
    let firstEncoded = end;
    for (; at < end; at++) {
      const byte = bytes[at];
      if (byte === Code.Ampersand) break;
      if (byte === Code.Equals && keyEnd < 0) keyEnd = at;
      if ((byte === Code.Percent || byte === Code.Plus || byte >= 0x80) && at < firstEncoded)
        firstEncoded = at;
    }
    if (at === start) continue;
    if (keyEnd < 0) keyEnd = at;
    const key =
      firstEncoded < keyEnd || keyEnd - start > MAX_SHORT_TEXT
        ? unescape(bytes, start, keyEnd, Code.Space, charset)
        : shortText(bytes, start, keyEnd - start);
    const valueStart = Math.min(keyEnd + 1, at);
    const value =
      firstEncoded < at
        ? unescape(bytes, valueStart, at, Code.Space, charset)
        : source.latin1(valueStart, at);
    const name = key ?? unescape(bytes, start, keyEnd, Code.Space, LENIENT)!;
    if (key === undefined || value === undefined) invalid.push(name);
    addParameter(map, name, value ?? '');
  }
  return map;
}
