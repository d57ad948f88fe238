import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { messageOf, show } from '../core/errors.js';
import { BadRequest, tooLarge } from './bad-request.js';
import { zlib } from './compression.js';

export type ContentCoding = 'gzip' | 'deflate' | 'br';

/** So many bytes tell the two formats of `deflate` apart. */
export const SIGNATURE_BYTES = 2;

/** What a request's Content-Encoding names, if anything. Throws a 415 unless it is one coding that can be undone. */
export function contentCodingOf(header: string | undefined): ContentCoding | undefined {
  if (header === undefined) return undefined;
  const names = header
    .toLowerCase()
    .split(',')
    .map((name) => name.trim())
    .filter((name) => name !== '' && name !== 'identity');
  if (names.length === 0) return undefined;
  const name = names.join();
  if (name === 'x-gzip') return 'gzip';
  if (name === 'gzip' || name === 'deflate' || name === 'br') return name;
  throw new BadRequest(
    `The Content-Encoding ${show(header)} is not supported. Use one of gzip, deflate and br, or none.`,
    415,
    { headers: { 'Accept-Encoding': 'gzip, deflate, br' } },
  );
}

export const damaged = (coding: ContentCoding, cause: unknown): BadRequest =>
  new BadRequest(`The body of the request is not valid ${coding} data: ${messageOf(cause)}.`, 400, { cause });

export const trailingBytes = (coding: ContentCoding): BadRequest =>
  damaged(coding, new Error('more bytes follow its end'));

export const inflatesPast = (setting: string): BadRequest => tooLarge(`${setting} once it is decompressed`);

/** `deflate` means zlib's format (RFC 1950), but some clients leave out its header and checksum. */
const hasZlibHeader = (start: Buffer): boolean =>
  (start[0] & 0x8f) === 8 && (start[0] * 256 + start[1]) % 31 === 0;

/** `start` has at least the first {@link SIGNATURE_BYTES} of the body, unless that is shorter. */
export function createDecompressor(coding: ContentCoding, start: Buffer): Transform & Zlib {
  if (coding === 'br') return zlib().createBrotliDecompress();
  if (coding === 'gzip') return zlib().createGunzip();
  return hasZlibHeader(start) ? zlib().createInflate() : zlib().createInflateRaw();
}

/** Stops as soon as the result passes the limit. It is synchronous, so a getter can use it. */
export function decompress(coding: ContentCoding, body: Buffer, packageMaxLength: number): Buffer {
  const { brotliDecompressSync, gunzipSync, inflateRawSync, inflateSync } = zlib();
  const deflate = hasZlibHeader(body) ? inflateSync : inflateRawSync;
  const run = { br: brotliDecompressSync, gzip: gunzipSync, deflate }[coding];
  const { MAX_LENGTH } = process.getBuiltinModule('node:buffer').constants;
  const options = { info: true, maxOutputLength: Math.min(packageMaxLength, MAX_LENGTH) };
  let result;
  try {
    // Node's types do not know what `info` returns.
    result = run(body, options) as unknown as { buffer: Buffer; engine: Zlib };
  } catch (cause) {
    const isTooLarge = (cause as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
    throw isTooLarge ? inflatesPast('packageMaxLength') : damaged(coding, cause);
  }
  if (result.engine.bytesWritten < body.length) throw trailingBytes(coding);
  return result.buffer;
}
