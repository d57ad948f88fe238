import { invalidArgument, messageOf, show, SwooleError } from '../core/errors.js';
import { type Timeout, timeoutError, toLimit, watchLimit } from '../core/timeout.js';
import { afterGate, isBeforeGate } from '../process/gate.js';
import { canCallMaster } from '../process/master-calls.js';
import { context, JobRun } from './context.js';
import type { Driver, Notice, Watchable } from './driver.js';
import { embeddedCodec } from './embedded/codec.js';
import { newId } from './ids.js';
import {
  checkLabel,
  interval,
  readDelayOptions,
  readDispatchOptions,
  readScheduleOptions,
} from './options.js';
import type { GroupRecord, JobRecord, JobTemplate, NewGroup, NewJob, Packed, Schedule } from './records.js';
import { recurrenceOf } from './recurrence.js';
import { DEFAULT_QUEUE, nameOf, type Registry } from './registry.js';
import { checkPastGate, type Session } from './session.js';
import { type DispatchOptions, type EnqueueOptions, PRIORITY_NORMAL } from './types.js';

export interface Member {
  job: unknown;
  payload: unknown;
  options?: unknown;
}

interface Ending {
  job: JobRecord;
  group: GroupRecord;
}

type Route = Omit<JobTemplate, 'payload'>;

function toNewJob(
  { name, queue, priority, overrides }: Route,
  payload: Packed,
  options: DispatchOptions,
): NewJob {
  const id = options.id ?? newId();
  const job: NewJob = { id, name, queue, priority, overrides, payload, delayMs: options.delayMs ?? 0 };
  if (options.id !== undefined) job.unique = true;
  return job;
}

function toTiming(every: unknown, timezone: string | undefined): Pick<Schedule, 'every' | 'timezone'> {
  const ms = interval.read(every);
  if (ms !== undefined) return { every: ms };
  let problem = '';
  try {
    // Croner would take a date as well.
    if (typeof every === 'string' && !every.includes(':')) {
      if (recurrenceOf({ every, timezone })(Date.now()) !== null) return { every, timezone };
      problem = ' (it never occurs)';
    }
  } catch (error) {
    problem = ` (${messageOf(error)})`;
  }
  throw invalidArgument(
    'The schedule',
    `whole milliseconds, at least 1, or a cron expression${problem}`,
    every,
  );
}

/** Checks what is to be enqueued, and gives it to the driver. */
export class Producer {
  constructor(
    readonly session: Session,
    private readonly registry: Registry,
  ) {}

  dispatch(job: unknown, payload: unknown, given: unknown): Promise<string> {
    try {
      const options = readDispatchOptions(given);
      const route = this.#route(job, options);
      return this.#withCodec(payload, ({ codec }, value) =>
        this.session.add(toNewJob(route, codec.pack(value), options)),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async dispatchGroup(group: Omit<NewGroup, 'jobs'>, members: readonly Member[]): Promise<void> {
    const options = members.map((member) => readDelayOptions(member.options));
    const routes = members.map((member, index) => this.#route(member.job, options[index]));
    const payloads = members.map((member) => member.payload);
    return this.#withCodec(payloads, (driver, values) => {
      const jobs = routes.map((route, index) =>
        toNewJob(route, driver.codec.pack(values[index]), options[index]),
      );
      this.session.flush();
      return driver.addGroup({ ...group, jobs });
    });
  }

  listen(event: string, job: unknown, given: unknown): void {
    checkLabel('The event', event);
    const options = readDelayOptions(given);
    const route = this.#route(job, options);
    if (this.registry.listeners.some((known) => known.event === event && known.name === route.name)) {
      const message = `${show(route.name)} listens to ${show(event)} already. Define a second job for a second run.`;
      throw new SwooleError('ERR_INVALID_STATE', message);
    }
    this.registry.listeners.push({ ...route, event, delayMs: options.delayMs ?? 0 });
  }

  async emit(event: string, payload: unknown): Promise<string[]> {
    checkLabel('The event', event);
    const listeners = this.registry.listeners.filter((listener) => listener.event === event);
    return this.#withCodec(payload, (driver, value) => {
      this.session.flush();
      return driver.emit({ id: newId(), event, payload: driver.codec.pack(value), listeners });
    });
  }

  async schedule(every: unknown, job: unknown, payload: unknown, given: unknown): Promise<string> {
    const options = readScheduleOptions(given);
    const timing = toTiming(every, options.timezone);
    const route = this.#route(job, options);
    const id = options.id ?? newId();
    const store = async (): Promise<unknown> =>
      this.#withCodec(payload, (driver, value) =>
        driver.schedule({ id, ...timing, job: { ...route, payload: driver.codec.pack(value) } }),
      );
    if (options.id === undefined || !isBeforeGate()) await store();
    // Otherwise the parent has made this very schedule, unless it is the master of `serve`.
    else if (canCallMaster) afterGate(() => void store().catch(this.registry.report));
    return id;
  }

  /** Waits until a job or a group has ended, and gives its record to `read`. */
  async waitFor<Kind extends Watchable, Result>(
    kind: Kind,
    id: string,
    timeout: Timeout | undefined,
    read: (record: Ending[Kind], driver: Driver) => Result,
  ): Promise<Result> {
    const limit = toLimit(timeout);
    const opened = this.session.open();
    const driver = opened instanceof Promise ? await opened : opened;
    limit.signal?.throwIfAborted();
    const notice = await new Promise<Notice>((resolve, reject) => {
      const giveUp = this.session.watch(kind, id, {
        holdsUp: context.getStore() instanceof JobRun,
        onEnd: (ended) => (stopTimer(), resolve(ended)),
        onError: (error) => (stopTimer(), reject(error)),
      });
      const timedOut = (): Error => timeoutError(`Waiting for the ${kind} ${show(id)}`, limit);
      const stopTimer = watchLimit(limit, timedOut, (error) => (giveUp(), reject(error)));
    });
    if ('record' in notice && notice.record) return read(notice.record as Ending[Kind], driver);
    throw new SwooleError(
      'ERR_JOB_NOT_FOUND',
      `There is no ${kind} ${show(id)}. One that has finished is kept for keepCompletedMs and keepCompletedCount.`,
    );
  }

  #route(job: unknown, { queue, priority, attempts, backoff, timeoutMs }: EnqueueOptions): Route {
    const name = nameOf(job);
    const definition = this.registry.definitions.get(name);
    if (!definition) {
      checkLabel('The name', name);
      // No other program can define it, so it would only wait or die.
      if (this.session.isEmbedded && queue === undefined) {
        throw this.registry.unknown(name, 'Define it, or name its queue if only the workers do.');
      }
    }
    return {
      name,
      queue: queue ?? definition?.queue ?? DEFAULT_QUEUE,
      priority: priority ?? definition?.options.priority ?? PRIORITY_NORMAL,
      overrides: attempts || backoff || timeoutMs ? { attempts, backoff, timeoutMs } : undefined,
    };
  }

  /** `action` gets the value as it is now, even if the driver must be loaded first. */
  #withCodec<Value, Result>(
    value: Value,
    action: (driver: Driver, value: Value) => Promise<Result>,
  ): Promise<Result> {
    checkPastGate();
    const opened = this.session.open();
    if (!(opened instanceof Promise)) return action(opened, value);
    const snapshot = embeddedCodec.pack(value);
    return opened.then((driver) => action(driver, embeddedCodec.unpack(snapshot) as Value));
  }
}
