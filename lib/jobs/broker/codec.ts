import { messageOf, SwooleError } from '../../core/errors.js';
import type { Codec } from '../driver.js';
import { parseTagged, stringify } from './tagged.js';

export const FORMAT_VERSION = 1;
const MAX_BYTES = 64 * 2 ** 20;

/** No JSON begins with either. */
export const TAGGED = '~';
export const UNREADABLE = '!';

function write(value: unknown): string {
  try {
    const { json, isTagged } = stringify(value);
    return isTagged ? TAGGED + json : json;
  } catch (cause) {
    throw new SwooleError('ERR_NOT_CLONEABLE', `The value cannot be copied: ${messageOf(cause)}`, { cause });
  }
}

/** A value is nothing for `undefined`, its JSON where that is exact, or else `~` and tagged JSON. */
export const storedCodec = {
  pack(value: unknown): string {
    const text = value === undefined ? '' : write(value);
    if (text.length * 3 <= MAX_BYTES || Buffer.byteLength(text) <= MAX_BYTES) return text;
    throw new SwooleError(
      'ERR_VALUE_TOO_LARGE',
      `The value takes ${Buffer.byteLength(text)} bytes as JSON, and the limit is ${MAX_BYTES}. Send a path to it.`,
    );
  },
  unpack(text: string): unknown {
    if (text === '') return undefined;
    try {
      return text[0] === TAGGED ? parseTagged(text.slice(1)) : JSON.parse(text);
    } catch {
      // The parser's own message quotes the text, and would carry a payload into logs.
      throw new SyntaxError(`It is not valid in version ${FORMAT_VERSION} of the stored format.`);
    }
  },
} satisfies Codec;
