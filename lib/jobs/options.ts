import { numeric } from '../core/arguments.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import {
  flag,
  integer,
  logger,
  oneOf,
  readSettings,
  type Rule,
  type Rules,
  satisfying,
  text,
} from '../core/settings.js';
import type { Backoff } from './records.js';
import type * as Public from './types.js';

/** A century. Sums of such times stay exact. */
const MAX_MS = 100 * 365 * 86_400_000;
/** The most that Node's own timers take. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

function between(min: number, max: number): Rule<number> {
  return {
    expected: `a number from ${min} to ${max}`,
    read(value) {
      const number = numeric(value);
      return typeof number === 'number' && number >= min && number <= max ? number : undefined;
    },
  };
}

function listOf<Item>(rule: Rule<Item>): Rule<Item[]> {
  return {
    expected: `an array in which each is ${rule.expected}`,
    read: (value) =>
      Array.isArray(value) && [...value].every((item) => rule.read(item) !== undefined)
        ? [...value]
        : undefined,
  };
}

/** Names and ids end up in keys, routing keys and logs. */
const label = satisfying<string>(
  'a string of 1 to 200 bytes without control characters',
  (value) =>
    typeof value === 'string' && /^[^\p{Cc}\p{Cs}]+$/u.test(value) && Buffer.byteLength(value) <= 200,
);

export function checkLabel(name: string, value: unknown): asserts value is string {
  if (label.read(value) === undefined) throw invalidArgument(name, label.expected, value);
}

export const duration = between(0, MAX_MS);
export const interval = integer(1, MAX_MS);
export const callable = <Callback>(): Rule<Callback> =>
  satisfying('a function', (value) => typeof value === 'function');
export const abortSignal = satisfying<AbortSignal>('an AbortSignal', (value) => value instanceof AbortSignal);
export const entry = satisfying<string | URL>(
  'a path or a URL',
  (value) => typeof value === 'string' || value instanceof URL,
);

export function reader<Options>(rules: Rules<Options>): (given: unknown) => Partial<Options> {
  return (given) => (given === undefined ? {} : readSettings({ rules }, given));
}

const readBackoff = reader<Backoff>({
  delayMs: duration,
  multiplier: between(1, 1000),
  maxDelayMs: duration,
  jitter: {
    expected: 'true, false or a number from 0 to 1',
    read: (value) => (typeof value === 'boolean' ? value : between(0, 1).read(value)),
  },
});

const run: Rules<Public.RunOptions> = {
  attempts: integer(1),
  timeoutMs: between(1, MAX_MS),
  backoff: {
    expected: 'an object with delayMs',
    read(value) {
      const backoff = typeof value === 'object' && value !== null ? readBackoff(value) : {};
      return backoff.delayMs === undefined ? undefined : (backoff as Backoff);
    },
  },
};

const enqueue: Rules<Public.EnqueueOptions> = { ...run, queue: label, priority: integer(0, 255) };

const handling = {
  maxCrashes: integer(1),
  isolated: oneOf<boolean | 'auto'>(true, false, 'auto'),
  blockingMs: interval,
  memoryLimitMb: integer(1),
  middleware: listOf(callable<Public.Middleware>()),
};

export const worker: Rules<Public.WorkerOptions> = {
  name: label,
  queues: listOf(label),
  concurrency: integer(1, 65_535),
  timeoutMs: run.timeoutMs,
  memoryLimitMb: integer(1),
  maxJobs: integer(1),
  maxTimeMs: interval,
  maxJobsPerMinute: integer(1),
  singleton: flag,
  heartbeatMs: integer(1, MAX_TIMER_MS),
  stopTimeoutMs: duration,
  processes: integer(1, 1024),
  inline: flag,
};

export const readDefineOptions = reader<Public.DefineOptions>({ ...enqueue, ...handling });
export const readDelayOptions = reader<Public.DelayOptions>({ ...enqueue, delayMs: duration });
export const readDispatchOptions = reader<Public.DispatchOptions>({
  ...enqueue,
  delayMs: duration,
  id: label,
});
export const readScheduleOptions = reader<Public.ScheduleOptions>({ ...enqueue, id: label, timezone: text });
export const readWorkerOptions = reader(worker);
export const readWorkOptions = reader<Public.WorkOptions>({ ...worker, signal: abortSignal });
export const readConsumeOptions = reader<Public.ConsumeOptions>({
  ...run,
  ...handling,
  exchange: label,
  type: oneOf('topic', 'direct', 'fanout'),
  queue: label,
  bindings: listOf(satisfying<string>('a string', (value) => typeof value === 'string')),
});

/** A URL may hold a password, so a bad one is never repeated. */
function address(name: string, expected: string, pattern: RegExp): Rule<string> {
  return {
    expected,
    read(value) {
      const url = value instanceof URL ? value.href : value;
      if (typeof url === 'string' && pattern.test(url)) return url;
      throw new SwooleError('ERR_INVALID_SETTING', `The setting ${name} must be ${expected}.`);
    },
  };
}

export const readGivenJobsOptions = reader<Public.JobsOptions>({
  driver: address(
    'driver',
    "'embedded', or a redis://, rediss://, amqp:// or amqps:// URL",
    /^(embedded$|(redis|amqp)s?:\/\/)/,
  ),
  store: address('store', 'a redis:// or rediss:// URL', /^rediss?:\/\//),
  prefix: label,
  leaseMs: integer(100, MAX_TIMER_MS),
  brokerTimeoutMs: integer(1, MAX_TIMER_MS),
  tls: satisfying('an object', (value) => typeof value === 'object' && value !== null),
  capacity: integer(1, 10_000_000),
  capacityBytes: integer(1),
  keepCompletedMs: duration,
  keepCompletedCount: integer(0, 3_000_000),
  keepDeadMs: duration,
  keepDeadCount: integer(0, 3_000_000),
  entry,
  logger,
});

const DEFAULTS = {
  driver: 'embedded',
  prefix: 'swoole',
  leaseMs: 30_000,
  brokerTimeoutMs: 10_000,
  capacity: 2_000_000,
  capacityBytes: 512 * 2 ** 20,
  keepCompletedMs: 3_600_000,
  keepCompletedCount: 100_000,
  keepDeadMs: 7 * 86_400_000,
  keepDeadCount: 10_000,
};

export type Settings = Public.JobsOptions & typeof DEFAULTS;

/** While the command line loads a configuration, this gives checked options that win over those in its code. */
export const imposed: { options?: () => Public.JobsOptions } = {};

export function readJobsOptions(given: unknown): Settings {
  const settings = { ...DEFAULTS, ...readGivenJobsOptions(given), ...imposed.options?.() };
  if (settings.store !== undefined && !settings.driver.startsWith('amqp')) {
    throw new SwooleError('ERR_INVALID_SETTING', 'The setting store is for an amqp:// driver. Remove it.');
  }
  return settings;
}
