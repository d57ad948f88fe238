import { stripVTControlCharacters, styleText } from 'node:util';
import { printable } from '../core/logger.js';

type Style = 'bold' | 'dim' | 'red';
export type Cell = string | number | undefined;

export interface Row {
  cells: Cell[];
  style?: Style;
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function paint(style: Style | undefined, text: string): string {
  return style && process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

/** What is drawn two columns wide, near enough for a table. */
const WIDE = /[\p{Script=Han}\p{Script=Hangul}\u3000-\u30ff\uff01-\uff60\p{Emoji_Presentation}]/gu;

function widthOf(text: string): number {
  return [...stripVTControlCharacters(text).replace(/\p{M}/gu, '').replace(WIDE, '  ')].length;
}

/** The lines of a table. A column with numbers is aligned to the right. */
export function table(headings: string[], rows: Row[]): string[] {
  const all: Row[] = [{ cells: headings, style: 'bold' }, ...rows];
  const texts = all.map(({ cells }) => cells.map((cell) => printable(String(cell ?? '-'))));
  const columns = headings.map((_, column) => ({
    width: texts.reduce((widest, cells) => Math.max(widest, widthOf(cells[column])), 0),
    isNumeric: rows.some(({ cells }) => typeof cells[column] === 'number'),
  }));
  return texts.map((cells, row) => {
    const padded = cells.map((text, column) => {
      const padding = ' '.repeat(columns[column].width - widthOf(text));
      return columns[column].isNumeric ? padding + text : text + padding;
    });
    return paint(all[row].style, padded.join('  ').trimEnd());
  });
}

/** Payloads hold whatever `structuredClone` copies, which is more than JSON does. */
function toPlain(value: unknown, ancestors: Set<unknown>): unknown {
  if (typeof value === 'bigint' || value instanceof RegExp) return String(value);
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (value instanceof ArrayBuffer) return Buffer.from(value).toString('base64');
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
  if (ancestors.has(value)) return '[Circular]';
  ancestors.add(value);
  const fields =
    value instanceof Error
      ? { ...value, name: value.name, message: value.message, stack: value.stack, cause: value.cause }
      : value;
  const plain =
    Symbol.iterator in value
      ? Array.from(value as Iterable<unknown>, (item) => toPlain(item, ancestors))
      : Object.fromEntries(Object.entries(fields).map(([key, item]) => [key, toPlain(item, ancestors)]));
  ancestors.delete(value);
  return plain;
}

/** One document on one line. */
export function printJson(value: unknown): void {
  // JSON leaves DEL and the C1 controls as they are, and some terminals obey them.
  print(printable(JSON.stringify(toPlain(value, new Set()))));
}

export const count = (number: number, noun: string, plural = `${noun}s`): string =>
  `${number} ${number === 1 ? noun : plural}`;
