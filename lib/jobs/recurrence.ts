import { lazyPackage } from '../core/lazy.js';
import type { Schedule } from './records.js';

const croner = lazyPackage<typeof import('croner')>('croner');

/** Gives the first occurrence after `now`, or null if there is no more. `last` is the one before, if any. */
export type Recurrence = (now: number, last?: number) => number | null;

/** Throws for a bad expression or time zone. An interval stays on its grid and skips what it missed. */
export function recurrenceOf({ every, timezone }: Pick<Schedule, 'every' | 'timezone'>): Recurrence {
  if (typeof every === 'number') {
    return (now, last = now) => last + every * (Math.floor(Math.max(0, now - last) / every) + 1);
  }
  const { Cron } = croner();
  const cron = new Cron(every, { timezone });
  return (now, last = now) => cron.nextRun(new Date(Math.max(now, last)))?.getTime() ?? null;
}
