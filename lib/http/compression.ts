import type { Transform } from 'node:stream';
import type { BrotliOptions } from 'node:zlib';
import type { Data } from '../core/arguments.js';
import type { Response } from './response.js';

export type Coding = 'br' | 'gzip';

/** Below this, little is saved. */
const MIN_BYTES = 256;
/** Up to this, compressing takes about as long as a trip to the thread pool. */
const MAX_SYNC_BYTES = 16 * 1024;
const COMPRESSIBLE =
  /^(text\/|(application|image)\/([\w.-]+\+)?(json|xml|javascript|x-ndjson|wasm)\s*(;|$))/i;
const GZIP = { level: 4 };

export const zlib = (): typeof import('node:zlib') => process.getBuiltinModule('node:zlib');

/** The defaults are meant for files that are compressed once. */
function brotliOptions(): BrotliOptions {
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = zlib().constants;
  return { params: { [BROTLI_PARAM_QUALITY]: 4, [BROTLI_PARAM_LGWIN]: 18 } };
}

function preferredCoding(accepted = ''): Coding | undefined {
  const weights = new Map<string, number>();
  for (const element of accepted.toLowerCase().split(',')) {
    const [name, weight = 'q=1'] = element.split(';');
    weights.set(name.trim(), Number(weight.trim().slice('q='.length)) || 0);
  }
  const [br, gzip] = ['br', 'gzip'].map((name) => weights.get(name) ?? weights.get('*') ?? 0);
  return br > 0 && br >= gzip ? 'br' : gzip > 0 ? 'gzip' : undefined;
}

/** The coding for a body of this size, if any. It adds `Vary` wherever another client could get another. */
export function chooseCoding(response: Response, size: number): Coding | undefined {
  if (
    size < MIN_BYTES ||
    !COMPRESSIBLE.test(response.fieldText('content-type') ?? 'text/html') ||
    response.fieldText('content-encoding') ||
    response.fieldText('content-range') ||
    /no-transform/i.test(response.fieldText('cache-control') ?? '')
  ) {
    return undefined;
  }
  if (!/accept-encoding|\*/i.test(response.fieldText('vary') ?? ''))
    response.addField('Vary', 'Accept-Encoding');
  return preferredCoding(response.request?.header['accept-encoding']);
}

export function announceCoding(response: Response, coding: Coding): void {
  response.header('Content-Encoding', coding);
  // A strong tag promises the very same bytes.
  const tag = response.fieldText('etag');
  if (tag?.startsWith('"')) response.header('ETag', `W/${tag}`);
}

/** A large body goes to the thread pool. */
export function compress(coding: Coding, body: Data): Buffer | Promise<Buffer> {
  const { brotliCompress, brotliCompressSync, gzip, gzipSync } = zlib();
  if (body.length <= MAX_SYNC_BYTES)
    return coding === 'br' ? brotliCompressSync(body, brotliOptions()) : gzipSync(body, GZIP);
  // The caller may reuse its buffer once end() has returned.
  const copy = Buffer.from(body);
  return new Promise((resolve, reject) => {
    const done = (error: Error | null, bytes: Buffer): void => (error ? reject(error) : resolve(bytes));
    if (coding === 'br') brotliCompress(copy, brotliOptions(), done);
    else gzip(copy, GZIP, done);
  });
}

export function createCompressor(coding: Coding): Transform {
  return coding === 'br' ? zlib().createBrotliCompress(brotliOptions()) : zlib().createGzip(GZIP);
}
