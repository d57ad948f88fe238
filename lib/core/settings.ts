import { describeRange, numeric } from './arguments.js';
import { invalidArgument, show, SwooleError } from './errors.js';
import type { Logger } from './logger.js';
import { suggest } from './suggest.js';

/** How one setting is read: `read` gives `undefined` for a value that is not what is `expected`. */
export interface Rule<Value> {
  readonly expected: string;
  read(value: unknown): Value | undefined;
}

export type Rules<Settings> = { readonly [Name in keyof Settings]-?: Rule<NonNullable<Settings[Name]>> };

/** Callers may give a number as a numeric string, and `undefined` for the default, as `process.env` does. */
export type Loose<Settings> = {
  [Name in keyof Settings]?: Settings[Name] | (number extends Settings[Name] ? string : never) | undefined;
};

export type SnakeCase<Name> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Rule<number> {
  return {
    expected: describeRange(min, max),
    read(value) {
      const number = numeric(value) as number;
      return Number.isInteger(number) && number >= min && number <= max ? number : undefined;
    },
  };
}

export function oneOf<const Value>(...values: Value[]): Rule<Value> {
  return {
    // Not at the start of every process, where the first call of show() is slow.
    get expected() {
      return `one of ${values.map(show).join(', ')}`;
    },
    read: (value) => values.find((candidate) => candidate === numeric(value)),
  };
}

export function satisfying<Value>(expected: string, test: (value: unknown) => boolean): Rule<Value> {
  return { expected, read: (value) => (test(value) ? (value as Value) : undefined) };
}

const FLAGS = new Map<unknown, boolean>([
  ...[true, 1, '1', 'true'].map((value) => [value, true] as const),
  ...[false, 0, '0', 'false'].map((value) => [value, false] as const),
]);

export const flag: Rule<boolean> = { expected: 'true or false', read: (value) => FLAGS.get(value) };
export const text = satisfying<string>(
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
);

function isLogger(value: unknown): value is Logger {
  const candidate = value as Partial<Logger> | null | undefined;
  return [candidate?.info, candidate?.warn, candidate?.error].every((method) => typeof method === 'function');
}

export const logger = satisfying<Logger>('an object with info, warn and error methods', isLogger);

export interface Schema<Settings> {
  readonly rules: Rules<Settings>;
  /** Swoole's settings whose name or unit differs from ours by more than its case. */
  readonly translations?: Readonly<
    Record<string, readonly [name: string, convert: (value: unknown) => unknown]>
  >;
  /** Swoole's settings that mean nothing here, with the reason. */
  readonly ignored?: Readonly<Record<string, string>>;
}

const camelCase = (name: string): string =>
  name.includes('_') ? name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()) : name;
const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

function own<Value>(table: Readonly<Record<string, Value>> | undefined, key: string): Value | undefined {
  return table && Object.hasOwn(table, key) ? table[key] : undefined;
}

/** Checks and translates what a user gave. A setting whose value is `undefined` is left out. */
export function readSettings<Settings>(
  schema: Schema<Settings>,
  given: unknown,
  onIgnored?: (name: string, reason: string) => void,
): Partial<Settings> {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw invalidArgument('The settings', 'an object', given);
  }
  const settings: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    const reason = schema.ignored && own(schema.ignored, snakeCase(key));
    if (reason) {
      onIgnored?.(key, reason);
      continue;
    }
    const [name, convert] = own(schema.translations, key) ?? [camelCase(key)];
    const rule = own(schema.rules as Record<string, Rule<unknown>>, name);
    if (!rule) {
      const hint = suggest(key, Object.keys(schema.rules));
      throw new SwooleError('ERR_UNKNOWN_SETTING', `There is no setting ${show(key)}. ${hint}`);
    }
    if (value === undefined) continue;
    settings[name] = rule.read(convert ? convert(value) : value);
    if (settings[name] === undefined) {
      throw new SwooleError(
        'ERR_INVALID_SETTING',
        `The setting ${key} must be ${rule.expected}, but is ${show(value)}.`,
      );
    }
  }
  return settings as Partial<Settings>;
}
