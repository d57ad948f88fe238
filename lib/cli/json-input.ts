// Reads the JSON of queue:push. No message repeats it, because errors end up in logs.
import { createReadStream, existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { messageOf } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import { misuse } from './failure.js';

const MAX_INPUT_MIB = 64;

async function readText(stream: Readable, source: string): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of stream) {
      size += chunk.length;
      if (size > MAX_INPUT_MIB * 2 ** 20) throw new Error(`it holds more than ${MAX_INPUT_MIB} MiB`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw misuse(`Cannot read ${source}: ${messageOf(error)}.`);
  }
  try {
    return decodeText(Buffer.concat(chunks), { fatal: true });
  } catch {
    throw misuse(`The text of ${source} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

function placeIn(text: string, position: number): string {
  const lines = text.slice(0, position).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
}

/** Where the parser stops on this text: nowhere, at a position, or (NaN) at one that it does not name. */
function stopIn(text: string): number | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    const message = messageOf(error);
    if (message.startsWith('Unexpected end')) return text.length;
    return Number(/ at position (\d+)( \(line.*)?$/.exec(message)?.[1]);
  }
}

/** For an unexpected token V8 quotes the text and names no position. The shortest bad beginning ends with it. */
function faultIn(text: string): number {
  const named = stopIn(text)!;
  if (!Number.isNaN(named)) return named;
  let [good, bad] = [0, text.length];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    if (Number.isNaN(stopIn(text.slice(0, middle)))) bad = middle;
    else good = middle;
  }
  return good;
}

/** Names what people and other programs most often write that is not JSON. */
function causeAt(text: string, fault: number): string | undefined {
  const [before, rest] = [text.slice(0, fault).trimEnd(), text.slice(fault)];
  if (/^[}\]]/.test(rest) && before.endsWith(',')) return 'Remove the comma before it.';
  if (/^(\/[/*]|#)/.test(rest)) return 'JSON has no comments.';
  if (/^(NaN|Infinity)\b/.test(rest)) return 'JSON has no NaN or Infinity.';
  if (/^,?\s*[{[]/.test(rest) && stopIn(before) === undefined) return 'Put several jobs in one array.';
  return undefined;
}

/** `JSON.parse` would round a 64-bit id without a word. */
function checkNumbers(text: string, source: string): void {
  let inString = false;
  for (const { 0: token, index } of text.matchAll(/\\.|"|\d[\d.eE+-]*/g)) {
    if (token === '"') inString = !inString;
    else if (!inString && !(/^\d+$/.test(token) ? Number.isSafeInteger : Number.isFinite)(Number(token))) {
      throw misuse(
        `The number at ${placeIn(text, index)} of ${source} is too large for JavaScript to keep exactly. Put it in quotes.`,
      );
    }
  }
}

function parse(marked: string, source: string, advice = ''): unknown {
  // An argument keeps the mark of the file that it came from, and a file may have got two.
  const text = marked.replace(/^\uFEFF+/, '');
  if (text.trim() === '') throw misuse(`There is no JSON in ${source}.`);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    const fault = faultIn(text);
    const problem = fault >= text.length ? 'it ends too early' : `see ${placeIn(text, fault)}`;
    throw misuse(`The JSON in ${source} is not valid: ${problem}. ${causeAt(text, fault) ?? advice}`);
  }
  checkNumbers(text, source);
  return value;
}

/** The argument is JSON, a file with or without a leading `@`, or `-` or nothing for standard input. */
export async function readJson(argument: string | undefined): Promise<unknown> {
  if (argument === undefined && process.stdin.isTTY) {
    throw misuse('Give the JSON as an argument, as the name of a file, or on standard input.');
  }
  if (argument === undefined || argument === '-') {
    return parse(await readText(process.stdin, 'standard input'), 'standard input');
  }
  const isFile =
    argument.startsWith('@') ||
    (stopIn(argument) !== undefined && (existsSync(argument) || /^[^{["]*\.json$/i.test(argument)));
  if (!isFile) return parse(argument, 'the argument', 'Put it in single quotes, or name a file.');
  const file = argument.replace(/^@/, '');
  return parse(await readText(createReadStream(file), file), file);
}
