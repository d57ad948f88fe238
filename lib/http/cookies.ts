import { checkString, toInteger } from '../core/arguments.js';
import { invalidArgument, messageOf, show, SwooleError } from '../core/errors.js';
import { lazyPackage } from '../core/lazy.js';
import { suggest } from '../core/suggest.js';
import { BadRequest } from './bad-request.js';
import { decodeUtf8, UTF_8 } from './charset.js';
import { isToken } from './fields.js';
import { addParameter, decodeEscaped, type Parameters, refuseOnRead } from './parameters.js';

export interface CookieOptions {
  /** A number is seconds since 1970, as in Swoole, where 0 is the end of the browser's session. */
  expires?: Date | number;
  path?: string;
  domain?: string;
  secure?: boolean;
  httpOnly?: boolean;
  sameSite?: 'strict' | 'lax' | 'none' | 'Strict' | 'Lax' | 'None' | '';
  priority?: 'low' | 'medium' | 'high' | 'Low' | 'Medium' | 'High' | '';
  partitioned?: boolean;
  maxAgeMs?: number;
}

/** Options, or Swoole's arguments. */
export type CookieArguments =
  | [options?: CookieOptions]
  | [
      expires: CookieOptions['expires'],
      path?: string,
      domain?: string,
      secure?: boolean,
      httpOnly?: boolean,
      sameSite?: CookieOptions['sameSite'],
      priority?: CookieOptions['priority'],
      partitioned?: boolean,
    ];

const OPTIONS = 'expires path domain secure httpOnly sameSite priority partitioned maxAgeMs'.split(' ');

const library = lazyPackage<typeof import('cookie')>('cookie');

/** A header has one character for each byte, and browsers send what is not ASCII as UTF-8. */
const toBytes = (text: string): Buffer => Buffer.from(text, 'latin1');

/** `trim()` would also remove the byte 0xA0, with which a character may end. */
function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}

/** Other programs of a domain set cookies too, so one that is not UTF-8 fails only the code that reads it. */
export function parseCookies(header = ''): Parameters {
  const cookies = Object.create(null) as Parameters;
  const isAscii = !/[\x80-\xff]/.test(header);
  const invalid: string[] = [];
  for (const pair of header.split(';')) {
    const equals = pair.indexOf('=');
    if (equals < 0) continue;
    const rawName = trimBlanks(pair.slice(0, equals));
    const rawValue = trimBlanks(pair.slice(equals + 1)).replace(/^"(.*)"$/, '$1');
    const name = isAscii ? rawName : decodeUtf8(toBytes(rawName));
    const value = isAscii && !rawValue.includes('%') ? rawValue : decodeEscaped(toBytes(rawValue), UTF_8);
    const key = name ?? toBytes(rawName).toString();
    if (name === undefined || value === undefined) invalid.push(key);
    addParameter(cookies, key, value ?? '');
  }
  for (const key of invalid)
    refuseOnRead(cookies, key, () => new BadRequest(`The cookie ${show(key)} is not valid UTF-8.`));
  return cookies;
}

function readOptions(given: CookieArguments): CookieOptions {
  const [first] = given;
  if (typeof first !== 'object' || first === null || first instanceof Date)
    return Object.fromEntries(given.map((value, index) => [OPTIONS[index], value]));
  // A misspelt httpOnly must not pass.
  const unknown = Object.keys(first).find((name) => !OPTIONS.includes(name));
  if (unknown === undefined) return first;
  throw new SwooleError(
    'ERR_INVALID_ARGUMENT',
    `A cookie has no option ${show(unknown)}. ${suggest(unknown, OPTIONS)}`,
  );
}

function toDate(expires: CookieOptions['expires']): Date | undefined {
  if (!expires) return undefined;
  const date = expires instanceof Date ? expires : new Date(toInteger('expires', expires) * 1000);
  if (date.getUTCFullYear() <= 9999) return date;
  throw invalidArgument('expires', 'a Date, or seconds since 1970', expires);
}

/** The value of a Set-Cookie header. An empty `value` deletes the cookie. */
export function formatCookie(name: string, value: string, given: CookieArguments, encoded: boolean): string {
  if (!isToken(name)) throw new SwooleError('ERR_INVALID_HEADER', `${show(name)} is no cookie name.`);
  checkString('The value of a cookie', value);
  if (/[\r\n]/.test(value))
    throw new SwooleError('ERR_INVALID_HEADER', `The cookie ${name} has a line break. Encode it first.`);

  const { expires, maxAgeMs, ...attributes } = readOptions(given);
  const maxAge = maxAgeMs === undefined ? undefined : Math.ceil(toInteger('maxAgeMs', maxAgeMs) / 1000);
  const life = value === '' ? { expires: new Date(0), maxAge: 0 } : { expires: toDate(expires), maxAge };
  const { serialize } = library();
  try {
    return serialize(name, value, {
      ...(attributes as import('cookie').SerializeOptions),
      ...life,
      encode: encoded ? encodeURIComponent : String,
    });
  } catch (cause) {
    throw new SwooleError('ERR_INVALID_HEADER', `The cookie ${name} cannot be sent: ${messageOf(cause)}`, {
      cause,
    });
  }
}
