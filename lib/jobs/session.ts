import { SwooleError } from '../core/errors.js';
import { addPreloader } from '../core/lazy.js';
import { guardLogger, type Logger, loggerOf } from '../core/logger.js';
import { isBeforeGate, isServed } from '../process/gate.js';
import { role } from '../process/identity.js';
import { context, REST_OF_ENTRY_FILE } from './context.js';
import type { Driver, Notice, Watchable } from './driver.js';
import { EmbeddedDriver } from './embedded/driver.js';
import { toError } from './failure.js';
import type { Settings } from './options.js';
import type { Delivery, NewJob } from './records.js';

/** Small, so that a broker stores one batch while the callers fill the next. */
const MAX_BATCH_JOBS = 64;
const MAX_BATCH_WATCHES = 1000;
export const MAX_BATCH_BYTES = 4 * 2 ** 20;
const WIND_DOWN_STEP_MS = 20;
const KINDS = ['job', 'group'] as const;

export interface Watcher {
  /** Another process or a running job waits, and a graceful stop waits for that. */
  readonly holdsUp: boolean;
  onEnd(notice: Notice): void;
  onError(error: unknown): void;
}

class Batch {
  readonly jobs: NewJob[] = [];
  readonly callers: { resolve(id: string): void; reject(error: unknown): void }[] = [];
  bytes = 0;

  async sendTo(driver: Driver): Promise<void> {
    try {
      for (const { index, error } of await driver.add(this.jobs)) this.callers[index].reject(toError(error));
      this.callers.forEach((caller, index) => caller.resolve(this.jobs[index].id));
    } catch (error) {
      for (const caller of this.callers) caller.reject(error);
    }
  }
}

export const closedError = (): SwooleError =>
  new SwooleError('ERR_CLOSED', 'These jobs have been closed. Make a new Jobs object.');

export function checkPastGate(): void {
  if (!isBeforeGate()) return;
  throw new SwooleError(
    'ERR_INVALID_STATE',
    isServed
      ? 'Under swoole-node serve the program runs in every worker, and again at each reload, so a job dispatched ' +
          'before listen() would be enqueued each time. Dispatch it from a request, or give a schedule an id.'
      : 'The entry file runs again in every child process, so a job dispatched before the call that starts ' +
          'them (server.start(), jobs.work(), runBatch()) would be enqueued once per process. ' +
          "Dispatch it after that call, or inside if (role() === 'master').",
  );
}

/** One process's use of a driver: opens it when first needed, batches each tick's calls, and routes notices. */
export class Session {
  logger: Logger;
  /** Who gets the deliveries, by worker id. */
  readonly receivers = new Map<string, (jobs: Delivery[]) => void>();
  /** Why this process cannot reach the queue, if it cannot. */
  unreachable?: () => Error;
  #driver?: Driver;
  #loading?: Promise<Driver>;
  #batch = new Batch();
  readonly #watchers = { job: new Map<string, Set<Watcher>>(), group: new Map<string, Set<Watcher>>() };
  #newWatches: Record<Watchable, string[]> = { job: [], group: [] };
  #flushing = false;
  #windingDown?: NodeJS.Timeout;
  readonly #brokerCode?: Promise<typeof import('./broker/index.js')>;
  readonly #stopPreloading?: () => void;

  constructor(readonly settings: Settings) {
    this.logger = guardLogger(settings.logger);
    if (this.isEmbedded) return;
    // Not at the first call: Node never tries an import() again that failed for lack of descriptors.
    this.#brokerCode = import('./broker/index.js');
    this.#brokerCode.catch(() => {});
    this.#stopPreloading = addPreloader(async () => {
      const driver = await (this.#loading ??= this.#loadBroker());
      await driver.preload?.(role() === 'taskWorker' || role() === 'process');
    });
  }

  get isEmbedded(): boolean {
    return this.settings.driver === 'embedded';
  }

  get isHeldUp(): boolean {
    const watchers = KINDS.flatMap((kind) => [...this.#watchers[kind].values()]);
    return watchers.some((ofOneId) => [...ofOneId].some(({ holdsUp }) => holdsUp));
  }

  /** From now on the queue is another process's. */
  use(driver: Driver): void {
    this.#driver = driver;
    this.unreachable = undefined;
  }

  /** A promise only while a broker's code is loading. */
  open(): Driver | Promise<Driver> {
    // The parent does all that the entry file does. Here it has ended, as if it had awaited `work()`.
    if (context.getStore() === REST_OF_ENTRY_FILE) return new Promise(() => {});
    if (this.unreachable) throw this.unreachable();
    if (this.#driver) return this.#driver;
    if (!this.isEmbedded) return (this.#loading ??= this.#loadBroker());
    return (this.#driver = new EmbeddedDriver(this.settings, this.notify, this.logger));
  }

  /** Takes effect after all that was asked before. */
  async call<Result>(action: (driver: Driver) => Result | Promise<Result>): Promise<Result> {
    const opened = this.open();
    const driver = opened instanceof Promise ? await opened : opened;
    this.flush();
    return action(driver);
  }

  /** The driver must be open. */
  add(job: NewJob): Promise<string> {
    const batch = this.#batch;
    const accepted = new Promise<string>((resolve, reject) => batch.callers.push({ resolve, reject }));
    batch.bytes += job.payload.length;
    if (batch.jobs.push(job) === MAX_BATCH_JOBS || batch.bytes >= MAX_BATCH_BYTES) this.flush();
    else this.#flushSoon();
    return accepted;
  }

  /** The driver must be open. Returns the function that gives up. */
  watch(kind: Watchable, id: string, watcher: Watcher): () => void {
    const all = this.#watchers[kind];
    const watchers = all.get(id) ?? new Set();
    if (watchers.add(watcher).size === 1) {
      all.set(id, watchers);
      if (this.#newWatches[kind].push(id) === MAX_BATCH_WATCHES) this.flush();
      else this.#flushSoon();
    }
    return () => this.#unwatch(kind, id, watcher);
  }

  /** Sends the dispatches and watches that have been gathered. */
  flush(): void {
    this.#flushing = false;
    const batch = this.#batch;
    if (batch.jobs.length > 0) {
      this.#batch = new Batch();
      void batch.sendTo(this.#driver!);
    }
    for (const kind of KINDS) {
      const ids = this.#newWatches[kind];
      if (ids.length === 0) continue;
      this.#newWatches[kind] = [];
      this.#driver!.watch(kind, ids).catch((error) => this.#fail(kind, ids, error));
    }
  }

  readonly notify = (notice: Notice): void => {
    if (notice.type === 'jobs') this.receivers.get(notice.worker)?.(notice.jobs);
    else if (notice.error) this.#fail(notice.type, [notice.id], toError(notice.error));
    else for (const watcher of this.#takeWatchers(notice.type, notice.id)) watcher.onEnd(notice);
  };

  /**
   * If this process holds an embedded queue, that ends within `leftMs`. A wait for a job that cannot start by
   * then would only hold up the end, so it gets `error` now. So do the other waits, if `everyWait` is set.
   */
  windDown(error: Error, leftMs = Infinity, everyWait = false): void {
    const driver = this.#driver;
    if (!(driver instanceof EmbeddedDriver) || this.unreachable) return;
    const deadline = performance.now() + leftMs;
    const failHopeless = (kind: Watchable): void => {
      for (const [id, watchers] of this.#watchers[kind]) {
        if (driver.canEnd(kind, id, deadline)) continue;
        for (const watcher of watchers) {
          if (!watcher.holdsUp && !everyWait) continue;
          this.#unwatch(kind, id, watcher);
          watcher.onError(error);
        }
      }
    };
    this.#windingDown ??= setInterval(() => KINDS.forEach(failHopeless), WIND_DOWN_STEP_MS).unref();
  }

  failWatchers(error: unknown): void {
    clearInterval(this.#windingDown);
    this.#windingDown = undefined;
    for (const kind of KINDS) this.#fail(kind, [...this.#watchers[kind].keys()], error);
  }

  async close(): Promise<void> {
    this.unreachable = closedError;
    this.#stopPreloading?.();
    // Calls that wait for it go first.
    await this.#loading?.catch(() => {});
    this.flush();
    await this.#driver?.close();
    this.failWatchers(closedError());
  }

  async #loadBroker(): Promise<Driver> {
    const { openBroker } = await this.#brokerCode!;
    const { logger, entry, capacity, capacityBytes, ...settings } = this.settings;
    // A server may give its own logger later.
    const current = loggerOf((level, fields, message) => this.logger[level](fields, message));
    return (this.#driver = openBroker(settings, this.notify, current));
  }

  #unwatch(kind: Watchable, id: string, watcher: Watcher): void {
    const watchers = this.#watchers[kind].get(id);
    if (!watchers?.delete(watcher) || watchers.size > 0) return;
    this.#watchers[kind].delete(id);
    // At worst a notice comes that nobody wants.
    this.call((driver) => driver.unwatch(kind, [id])).catch(() => {});
  }

  #takeWatchers(kind: Watchable, id: string): Iterable<Watcher> {
    const watchers = this.#watchers[kind].get(id);
    this.#watchers[kind].delete(id);
    return watchers ?? [];
  }

  #fail(kind: Watchable, ids: string[], error: unknown): void {
    for (const id of ids) for (const watcher of this.#takeWatchers(kind, id)) watcher.onError(error);
  }

  #flushSoon(): void {
    if (!this.#flushing) process.nextTick(() => this.flush());
    this.#flushing = true;
  }
}
