import { closeSync, constants, fstatSync, openSync, type Stats } from 'node:fs';
import { extname } from 'node:path';
import { invalidArgument } from '../core/errors.js';
import { lazyPackage } from '../core/lazy.js';
import type { Response } from './response.js';

export interface OpenFile {
  fd: number;
  stats: Stats;
}

const mimeTypes = lazyPackage<typeof import('mime-types')>('mime-types');

/** Where the package's first choice is not the type that browsers and other servers use. */
const USUAL_TYPES = new Map([
  ['.flac', 'audio/flac'],
  ['.ico', 'image/x-icon'],
]);

export function typeOfFile(path: string): string {
  const extension = extname(path).toLowerCase();
  const type = USUAL_TYPES.get(extension) ?? (mimeTypes().lookup(extension) || 'application/octet-stream');
  return type.startsWith('text/') ? `${type}; charset=utf-8` : type;
}

/** The descriptor is closed when `use` returns. */
export function withFile<Result>(path: string, use: (file: OpenFile) => Result): Result {
  // Opening a FIFO would otherwise wait for its writer.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw invalidArgument('path', 'that of a regular file', path);
    return use({ fd, stats });
  } finally {
    closeSync(fd);
  }
}

/** Adds what lets a client cache a file and resume it, unless the listener has set it. */
export function addValidators(response: Response, { size, mtime, mtimeMs }: Stats): void {
  response.defaultField('ETag', `"${size.toString(16)}-${Math.round(mtimeMs * 1000).toString(16)}"`);
  response.defaultField('Last-Modified', mtime.toUTCString());
  response.defaultField('Accept-Ranges', 'bytes');
}

/** 304 or 412, if a condition of the request calls for it (RFC 9110, section 13.2.2). */
export function statusByConditions(response: Response): number | undefined {
  const { header } = response.request!;
  const tag = response.fieldText('etag') ?? '';
  const opaque = (text: string): string => text.trim().replace(/^W\//, '');
  const lists = (tags: string, read: (text: string) => string): boolean =>
    tags === '*' || tags.split(',').some((one) => read(one) === opaque(tag));
  const modified = Date.parse(response.fieldText('last-modified') ?? '');

  const { 'if-match': required, 'if-none-match': cached } = header;
  const changed = required
    ? !lists(required, (text) => text.trim())
    : modified > Date.parse(header['if-unmodified-since'] ?? '');
  if (changed) return 412;
  const fresh = cached ? lists(cached, opaque) : modified <= Date.parse(header['if-modified-since'] ?? '');
  return fresh ? 304 : undefined;
}

/** The one range that is asked for, which is empty if the file has none of it. Anything else gets the whole. */
function rangeOf(response: Response, size: number): { start: number; end: number } | undefined {
  const { header, method } = response.request!;
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header.range ?? '') ?? [];
  if (method !== 'GET' || (!first && !last)) return undefined;
  const condition = header['if-range'];
  const validator = response.fieldText(condition?.startsWith('"') ? 'etag' : 'last-modified');
  if (condition !== undefined && condition !== validator) return undefined;
  if (!first) return { start: Math.max(0, size - Number(last)), end: size };
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: last ? Math.min(size, Number(last) + 1) : size };
}

function endWithoutFile(response: Response, status: number): boolean {
  response.status(status);
  response.header('Content-Type', null);
  response.header('Content-Length', null);
  return response.end();
}

/** Answers a GET or HEAD with the file, or with what its conditions and its range leave of it. */
export function answerWithFile(response: Response, { fd, stats: { size } }: OpenFile): boolean {
  const status = statusByConditions(response);
  if (status) return endWithoutFile(response, status);
  const range = rangeOf(response, size);
  if (!range) return response.endWithFile(fd, 0, size);
  const { start, end } = range;
  response.header('Content-Range', `bytes ${start < end ? `${start}-${end - 1}` : '*'}/${size}`);
  if (start >= end) return endWithoutFile(response, 416);
  response.status(206);
  return response.endWithFile(fd, start, end - start);
}
