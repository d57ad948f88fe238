import type { Slab } from './block.js';

export const MAX_SHORT_TEXT = 32;
const SLOTS = 512;

const texts = new Array<string>(SLOTS).fill('');
/** The same as bytes, which are several times quicker to compare. */
const spellings = new Uint8Array(SLOTS * MAX_SHORT_TEXT);

/**
 * Decodes up to MAX_SHORT_TEXT bytes of ASCII, and gives the same string as last time if it can. Keys come
 * again and again, and V8 must look up each new string before it can name a property.
 */
export function shortText(bytes: Slab, start: number, size: number): string {
  let hash = size;
  for (let at = 0; at < size; at++) hash = (Math.imul(hash, 33) + bytes[start + at]) | 0;
  const slot = (hash ^ (hash >>> 9)) & (SLOTS - 1);
  const spelling = slot * MAX_SHORT_TEXT;
  let same = 0;
  while (same < size && spellings[spelling + same] === bytes[start + same]) same++;
  if (same === size && texts[slot].length === size) return texts[slot];
  for (; same < size; same++) spellings[spelling + same] = bytes[start + same];
  return (texts[slot] = bytes.latin1Slice(start, start + size));
}
