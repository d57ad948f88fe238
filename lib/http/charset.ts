import type { Slab } from '../core/block.js';
import { show } from '../core/errors.js';
import { BadRequest } from './bad-request.js';

export interface Charset {
  /** Its name in the Encoding standard. */
  readonly name: string;
  /** Undefined if the bytes are not valid in it. */
  decode(bytes: Buffer): string | undefined;
}

export const isUtf8 = (bytes: Buffer): boolean => process.getBuiltinModule('node:buffer').isUtf8(bytes);

/** Undefined if the first `size` bytes are not UTF-8. */
export function decodeUtf8(bytes: Buffer, size = bytes.length): string | undefined {
  const text = (bytes as Slab).utf8Slice(0, size);
  // Each invalid sequence has become U+FFFD, so text without one needs no second pass.
  return text.includes('\ufffd') && !isUtf8(bytes.subarray(0, size)) ? undefined : text;
}

export const UTF_8: Charset = { name: 'utf-8', decode: decodeUtf8 };

export const isUtf16 = ({ name }: Charset): boolean => name.startsWith('utf-16');

/** Node lacks the Korean and Hong Kong extensions of these two, and gives control or private characters for them. */
const INCOMPLETE = ['euc-kr', 'big5'];
const SUBSTITUTE = /[\x80-\x9f\ue000-\uf8ff]/;

function createCharset(name: string): Charset {
  if (name === UTF_8.name) return UTF_8;
  // The standard reads GBK as GB18030, which Node 20 does not.
  const decoder = new TextDecoder(name === 'gbk' ? 'gb18030' : name, { fatal: true, ignoreBOM: true });
  // Unless it streams, Node 20 reads this as ISO-8859-1, which has no euro sign and no curly quotes.
  const options = { stream: name === 'windows-1252' };
  const decode = (bytes: Buffer): string | undefined => {
    try {
      const text = decoder.decode(bytes, options);
      return INCOMPLETE.includes(name) && SUBSTITUTE.test(text) ? undefined : text;
    } catch {
      return undefined;
    }
  };
  return { name, decode };
}

/**
 * By label. Only the standard's labels are added, of which there are fewer than 250. It reads ASCII as
 * windows-1252, but a client that declares ASCII and sends more has not said what it means.
 */
const charsets = new Map(['utf-8', 'utf8', 'us-ascii', 'ascii'].map((label) => [label, UTF_8]));

/** Undefined if Node does not know the label. */
export function findCharset(label: string): Charset | undefined {
  const key = label.trim().toLowerCase();
  try {
    if (!charsets.has(key)) charsets.set(key, createCharset(new TextDecoder(key).encoding));
  } catch {
    return undefined;
  }
  return charsets.get(key);
}

/** Throws a 415 if Node does not know the label. */
export function charsetFor(label: string): Charset {
  const charset = findCharset(label);
  if (charset) return charset;
  throw new BadRequest(`The charset ${show(label)} is not supported. Send UTF-8.`, 415);
}

/** The `charset` parameter of a Content-Type. */
export const charsetLabelOf = (contentType = ''): string | undefined =>
  /;\s*charset\s*=\s*["']?([^"';,\s]+)/i.exec(contentType)?.[1];

/** For a part that may be binary, whose `charset` is then often `binary`. UTF-8 unless it names a known one. */
export const knownCharsetOf = (contentType: string | undefined): Charset =>
  findCharset(charsetLabelOf(contentType) ?? UTF_8.name) ?? UTF_8;

/** For the parts of a form that are written among ASCII delimiters. There HTML uses UTF-8 in place of UTF-16. */
export const asciiCompatible = (charset: Charset): Charset => (isUtf16(charset) ? UTF_8 : charset);

/** `subject` begins the sentence. */
export function undecodable(subject: string, charset: Charset): BadRequest {
  return new BadRequest(
    charset === UTF_8
      ? `${subject} is not valid UTF-8. Send UTF-8, or declare the charset that it is in.`
      : `${subject} cannot be read as ${charset.name}, which is its declared charset.`,
  );
}
