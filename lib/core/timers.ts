import { AsyncResource } from 'node:async_hooks';
import { addon, type Handle } from './addon.js';
import { checkFunction, numeric } from './arguments.js';
import { invalidArgument, SwooleError } from './errors.js';
import { callGuarded, reportFailure } from './guard.js';
import { addSink } from './loop.js';

const native = addon<{
  openTimers(sink: number): Handle<'timers'>;
  startTimer(timers: Handle<'timers'>, index: number, id: number, ms: number, repeats: boolean): void;
  stopTimer(timers: Handle<'timers'>, index: number): void;
}>();

type Callback = (...args: never[]) => unknown;

/** Whoever a timer belongs to: it hears of the timer's failures, and can clear all its timers. */
export interface TimerOwner {
  report(error: unknown): void;
}

const NOBODY: TimerOwner = { report: reportFailure };

class Timer extends AsyncResource {
  constructor(
    readonly id: number,
    readonly repeats: boolean,
    readonly callback: Callback,
    readonly args: unknown[] | undefined,
    readonly owner: TimerOwner,
  ) {
    super('SwooleTimer');
  }
}

// An id is its timer's index plus a multiple of this, so finding a timer needs no hashing and no id repeats.
const MAX_TIMERS = 2 ** 24;
const timers: (Timer | undefined)[] = [];
/** For each index that is free, the id of its next timer. */
const freeIds: number[] = [];

const indexOf = (id: number): number => (id - 1) % MAX_TIMERS;

function forget(id: number): void {
  timers[indexOf(id)] = undefined;
  if (id + MAX_TIMERS <= Number.MAX_SAFE_INTEGER) freeIds.push(id + MAX_TIMERS);
}

const handle = native.openTimers(
  addSink(({ id, a: index }) => {
    const timer = timers[index];
    if (timer?.id !== id) return;
    if (!timer.repeats) forget(id);
    const args = timer.repeats ? [id, ...(timer.args ?? [])] : (timer.args ?? []);
    timer.runInAsyncScope(() => callGuarded(timer.callback, args as never[], timer.owner.report));
  }),
);

function toDelay(value: unknown, least: number): number {
  const ms = numeric(value);
  if (typeof ms === 'number' && ms >= least && ms < Infinity) return ms;
  throw invalidArgument('The delay', `a number of milliseconds, at least ${least}`, value);
}

export function startTimer(
  ms: number,
  repeats: boolean,
  callback: Callback,
  args: unknown[],
  owner = NOBODY,
): number {
  const delay = toDelay(ms, repeats ? 1 : 0);
  checkFunction('The callback', callback);
  if (timers.length === MAX_TIMERS && freeIds.length === 0) {
    throw new SwooleError('ERR_INVALID_STATE', `A process can have ${MAX_TIMERS} timers. Clear some first.`);
  }
  const id = freeIds.pop() ?? timers.length + 1;
  const index = indexOf(id);
  native.startTimer(handle, index, id, delay, repeats);
  timers[index] = new Timer(id, repeats, callback, args.length > 0 ? args : undefined, owner);
  return id;
}

export function clearTimersOf(owner: TimerOwner, onlyRepeating = false): void {
  for (const timer of timers)
    if (timer?.owner === owner && (timer.repeats || !onlyRepeating)) timerClear(timer.id);
}

/**
 * Calls `callback(...args)` once, no earlier than `ms` from now. Returns an id for {@link timerClear}.
 * @example timerAfter(500, () => console.log('half a second later'));
 */
export function timerAfter<Args extends unknown[]>(
  ms: number,
  callback: (...args: Args) => unknown,
  ...args: Args
): number {
  return startTimer(ms, false, callback as unknown as Callback, args);
}

/** Calls `callback(id, ...args)` every `ms`, on a fixed grid. Ticks that a busy loop missed are skipped. */
export function timerTick<Args extends unknown[]>(
  ms: number,
  callback: (id: number, ...args: Args) => unknown,
  ...args: Args
): number {
  return startTimer(ms, true, callback as unknown as Callback, args);
}

/** False if the timer has ended already. */
export function timerClear(id: number): boolean {
  if (typeof id !== 'number' || timers[indexOf(id)]?.id !== id) return false;
  native.stopTimer(handle, indexOf(id));
  forget(id);
  return true;
}

/** Repeating timers that are named by their interval. */
export class IntervalTimers {
  readonly #ids = new Map<number, number>();

  constructor(private readonly owner?: TimerOwner) {}

  add(ms: number, callback: (intervalMs: number) => unknown): boolean {
    const interval = toDelay(ms, 1);
    checkFunction('The callback', callback);
    if (this.#ids.has(interval)) return false;
    this.#ids.set(
      interval,
      startTimer(interval, true, () => callback(interval), [], this.owner),
    );
    return true;
  }

  delete(ms: number): boolean {
    const interval = toDelay(ms, 1);
    const id = this.#ids.get(interval);
    return id !== undefined && this.#ids.delete(interval) && timerClear(id);
  }
}

const intervals = new IntervalTimers();

/** Calls `callback(ms)` every `ms`. The interval names the timer: false if it has one already. */
export function timerAdd(ms: number, callback: (intervalMs: number) => unknown): boolean {
  return intervals.add(ms, callback);
}

/** Ends the timer that {@link timerAdd} made for this interval. */
export function timerDel(ms: number): boolean {
  return intervals.delete(ms);
}
