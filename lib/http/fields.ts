import { invalidArgument, show, SwooleError } from '../core/errors.js';

export type HeaderValue = string | number | readonly (string | number)[];

/** The fields that a reply treats specially. */
export const enum FieldKind {
  Other = 0,
  ContentType = 1,
  Date = 2,
  ContentLength = 4,
  Connection = 8,
  TransferEncoding = 16,
}

const KINDS = new Map([
  ['content-type', FieldKind.ContentType],
  ['date', FieldKind.Date],
  ['content-length', FieldKind.ContentLength],
  ['connection', FieldKind.Connection],
  ['transfer-encoding', FieldKind.TransferEncoding],
]);

/** A checked header, which replies share. */
export interface Field {
  /** In lower case. */
  readonly key: string;
  readonly kind: FieldKind;
  readonly value: HeaderValue;
  /** As it is sent, with its line ends. */
  readonly lines: string;
  /** The head that it last followed, and that head with its lines. */
  before: string;
  after: string;
}

/** Replies mostly repeat a few heads, and a string that has been sent once need not be joined again. */
export function extendHead(head: string, field: Field): string {
  if (head !== field.before) {
    field.before = head;
    field.after = head + field.lines;
  }
  return field.after;
}

const TOKEN = /^[!#$%&'*+\-.^_`|~\dA-Za-z]+$/;
const FORBIDDEN = /[^\t\x20-\x7e\x80-\xff]/;

export const isToken = (text: unknown): boolean => typeof text === 'string' && TOKEN.test(text);

function checkText(what: string, value: unknown): string {
  if (typeof value !== 'string' && typeof value !== 'number')
    throw invalidArgument(what, 'a string or a number', value);
  const text = String(value);
  if (!FORBIDDEN.test(text)) return text;
  throw new SwooleError(
    'ERR_INVALID_HEADER',
    `${what} has a control character, or one beyond Latin-1. Encode it first.`,
  );
}

/** The last field of each name. Most replies repeat the headers of the one before, and skip the checks. */
const recent = new Map<string, Field>();
const MAX_RECENT = 256;

export function toField(name: string, value: HeaderValue): Field {
  const last = recent.get(name);
  if (last !== undefined && last.value === value) return last;
  if (last === undefined && !isToken(name))
    throw new SwooleError('ERR_INVALID_HEADER', `${show(name)} is no header name.`);

  const key = last?.key ?? name.toLowerCase();
  const line = (one: unknown): string => `${name}: ${checkText(`The header ${name}`, one)}\r\n`;
  const many = Array.isArray(value);
  const lines = many ? value.map(line).join('') : line(value);
  const kind = KINDS.get(key) ?? FieldKind.Other;
  const field = { key, kind, value: many ? [...value] : value, lines, before: '', after: lines };
  if (recent.size === MAX_RECENT) recent.clear();
  if (lines.length <= 4096) recent.set(name, field);
  return field;
}

/** Keeps a reply that has no other type from getting the default one. */
export const NO_TYPE = toField('Content-Type', []);

let reasons: Record<number, string | undefined> | undefined;

export function reasonFor(status: number): string {
  // Loaded late, because a worker starts faster without it.
  reasons ??= process.getBuiltinModule('node:http').STATUS_CODES;
  return reasons[status] ?? '';
}

export function statusLine(status: number, reason = reasonFor(status)): string {
  return `HTTP/1.1 ${status} ${checkText('The reason', reason)}\r\n`;
}
