import { messageOf } from '../core/errors.js';
import { BadRequest } from './bad-request.js';
import { type Charset, charsetFor, undecodable, UTF_8 } from './charset.js';

export interface ByteOrderMark {
  charset: Charset;
  size: number;
}

/** Throws a 415 for UTF-32, whose mark would otherwise pass for that of UTF-16. */
export function byteOrderMarkOf(bytes: Buffer): ByteOrderMark | undefined {
  const first = bytes[0];
  if (first !== 0 && first < 0xef) return undefined;
  const start = bytes.toString('hex', 0, 4);
  if (start.startsWith('efbbbf')) return { charset: UTF_8, size: 3 };
  if (start === 'fffe0000' || start === '0000feff') return { charset: charsetFor('utf-32'), size: 4 };
  if (start.startsWith('fffe')) return { charset: charsetFor('utf-16le'), size: 2 };
  if (start.startsWith('feff')) return { charset: charsetFor('utf-16be'), size: 2 };
  return undefined;
}

const MAX_DECLARATION_BYTES = 256;

const xmlLabelOf = (bytes: Buffer): string | undefined =>
  /^<\?xml\s[^>]*?\bencoding\s*=\s*["']([\w.:-]+)/.exec(
    bytes.toString('latin1', 0, MAX_DECLARATION_BYTES),
  )?.[1];

/**
 * Decodes a body, or a part of one. A byte-order mark counts for more than `label`, and is dropped. `subject` is
 * called only to word an error.
 */
export function decodeBody(bytes: Buffer, label: string | undefined, subject: () => string): string {
  const mark = byteOrderMarkOf(bytes);
  const charset = mark?.charset ?? (label === undefined ? UTF_8 : charsetFor(label));
  const text = charset.decode(mark ? bytes.subarray(mark.size) : bytes);
  if (text !== undefined) return text;
  const xmlLabel = mark || label !== undefined ? undefined : xmlLabelOf(bytes);
  if (xmlLabel !== undefined && !/^utf-16/i.test(xmlLabel)) return decodeBody(bytes, xmlLabel, subject);
  throw undecodable(subject(), charset);
}

export const theBody = (): string => 'The body of the request';

/** UTF-16 without a mark is often valid UTF-8. In JSON or a form, which begin with ASCII, its zero bytes show it. */
export const unmarkedUtf16 = (): BadRequest =>
  new BadRequest(
    `${theBody()} has zero bytes, as UTF-16 has. Send UTF-8, or declare the charset that it is in.`,
  );

const MAX_REASON_LENGTH = 200;

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    if (text[0] === '\0' || text[1] === '\0') throw unmarkedUtf16();
    // The reason quotes the body.
    const reason = messageOf(cause)
      .slice(0, MAX_REASON_LENGTH)
      .replace(/\p{Cc}/gu, ' ');
    throw new BadRequest(`${theBody()} is not JSON: ${reason}`, 400, { cause });
  }
}
