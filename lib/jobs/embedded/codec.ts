import { toBuffer } from '../../core/arguments.js';
import { DEFAULT_MAX_VALUE_BYTES, decode, encode } from '../../core/codec.js';
import type { Codec } from '../driver.js';

/**
 * A digit for the format, then `t` and text or `b` and base64. A string is a snapshot, costs the queue little
 * memory, and lets a whole batch cross processes as one small plain value.
 */
export const embeddedCodec = {
  pack(value: unknown): string {
    const { format, data } = encode(value, DEFAULT_MAX_VALUE_BYTES);
    return typeof data === 'string' ? `${format}t${data}` : `${format}b${toBuffer(data).toString('base64')}`;
  },
  unpack(text: string): unknown {
    return decode(Number(text[0]), Buffer.from(text.slice(2), text[1] === 't' ? 'utf8' : 'base64'));
  },
} satisfies Codec;
