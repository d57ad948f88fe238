import { AsyncResource } from 'node:async_hooks';
import { hostname } from 'node:os';
import { SwooleError } from '../../core/errors.js';
import { timerAfter, timerClear } from '../../core/timers.js';
import type { Driver } from '../driver.js';
import { newId } from '../ids.js';
import type { Delivery, Outcome, WorkerSpec } from '../records.js';
import type { Registry } from '../registry.js';
import { MAX_BATCH_BYTES, type Session } from '../session.js';
import type { StopReason, WorkerOptions } from '../types.js';
import type { Launch } from './pool.js';
import { RateWindow } from './rate.js';
import { Runner } from './runner.js';

export const DEFAULT_CONCURRENCY = 10;
const DEFAULT_HEARTBEAT_MS = 5000;
export const DEFAULT_STOP_TIMEOUT_MS = 30_000;
const LIMITS: StopReason[] = ['maxJobs', 'maxTimeMs', 'memoryLimitMb'];
/** Reading the memory costs more than a small job. */
const MEMORY_CHECK_MS = 10;

const memoryMb = (): number => Math.round(process.memoryUsage.rss() / 2 ** 20);

function describe(registry: Registry, options: WorkerOptions): WorkerSpec {
  const all = [...new Set(options.queues ?? registry.queues)];
  if (all.length === 0) {
    throw new SwooleError('ERR_MISSING_HANDLER', 'The worker has no queue. Define a job before it starts.');
  }
  const subscriptions = registry.subscriptions.filter(({ queue }) => all.includes(queue));
  return {
    id: newId(),
    name: options.name ?? all.toSorted().join(','),
    host: hostname(),
    pid: process.pid,
    queues: all.filter((name) => !subscriptions.some(({ queue }) => queue === name)),
    concurrency: options.concurrency ?? DEFAULT_CONCURRENCY,
    singleton: options.singleton ?? false,
    heartbeatMs: options.heartbeatMs ?? DEFAULT_HEARTBEAT_MS,
    listeners: registry.listeners.filter(({ queue }) => all.includes(queue)),
    subscriptions,
  };
}

/** Asks the driver for as many jobs as its limits allow, until it is stopped. */
export class Worker {
  /** Resolves when it takes jobs. */
  readonly started: Promise<void>;
  /** Resolves as soon as it takes no more. */
  readonly stopping: Promise<StopReason>;
  /** Resolves when it has left. Rejects if it could not start. */
  readonly stopped: Promise<StopReason>;
  readonly #spec: WorkerSpec;
  readonly #rate?: RateWindow;
  #driver!: Driver;
  #runner?: Runner;
  #outcomes: Outcome[] = [];
  #resultBytes = 0;
  /** What the driver may still send. */
  #credit = 0;
  #taken = 0;
  readonly #ended = { completed: 0, failed: 0 };
  #reason?: StopReason;
  #beginStop!: (reason: StopReason) => void;
  #onIdle?: () => void;
  #exchange?: NodeJS.Immediate;
  #rateTimer = 0;
  #deadline = 0;
  #memoryCheckedAt = -Infinity;

  constructor(
    private readonly registry: Registry,
    private readonly session: Session,
    private readonly options: WorkerOptions,
    launch: Launch | undefined,
  ) {
    this.#spec = describe(registry, options);
    if (options.maxJobsPerMinute) this.#rate = new RateWindow(options.maxJobsPerMinute);
    this.stopping = new Promise((resolve) => (this.#beginStop = resolve));
    this.started = this.#start(launch);
    this.stopped = this.started.then(() => this.#serve());
  }

  /** Takes no more jobs, and lets those that run finish. The first reason counts. */
  stop(reason: StopReason): void {
    this.#beginStop((this.#reason ??= reason));
    // A limit sets no deadline, or a long job that reaches maxJobs would be given up in every worker.
    if (!LIMITS.includes(reason)) this.#setDeadline();
  }

  /** Does not wait for running jobs any longer. */
  abandon(): void {
    this.#runner?.abandon();
  }

  async #start(launch: Launch | undefined): Promise<void> {
    const { registry, session, options } = this;
    this.#driver = await session.open();
    await registry.workerStarts();
    try {
      await this.#driver.join(this.#spec);
    } catch (error) {
      await registry.workerStops();
      throw error;
    }
    const onOutcome = (outcome: Outcome): void => this.#record(outcome);
    this.#runner = new Runner(registry, session, this.#driver.codec, options, launch, onOutcome);
    // The embedded queue delivers in the context of whoever dispatched, which must not leak into the job.
    const scope = new AsyncResource('SwooleWorker');
    session.receivers.set(this.#spec.id, (jobs) => scope.runInAsyncScope(this.#receive, this, jobs));
  }

  async #serve(): Promise<StopReason> {
    const { maxTimeMs } = this.options;
    const heartbeat = setInterval(() => this.#beat(), this.#spec.heartbeatMs);
    const lifetime = maxTimeMs === undefined ? 0 : timerAfter(maxTimeMs, () => this.stop('maxTimeMs'));
    this.#beat();
    this.#exchangeNow();

    const reason = await this.stopping;
    this.#driver.drain(this.#spec.id);
    if (this.#runner!.running > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    for (const timer of [lifetime, this.#deadline, this.#rateTimer]) timerClear(timer);
    this.#exchangeNow();
    // Before it leaves, so that the next singleton finds this one's resources free.
    await this.#runner!.close();
    await this.registry.workerStops();

    this.#exchangeNow();
    this.session.receivers.delete(this.#spec.id);
    clearInterval(heartbeat);
    await this.#driver.leave(this.#spec.id).catch((err: unknown) => {
      this.session.logger.warn({ err }, 'The worker could not sign off, so its last jobs may run again.');
    });
    return reason;
  }

  #setDeadline(): void {
    if (this.#deadline !== 0 || !this.#runner?.running) return;
    this.#deadline = timerAfter(this.options.stopTimeoutMs ?? DEFAULT_STOP_TIMEOUT_MS, () => this.abandon());
  }

  #receive(deliveries: Delivery[]): void {
    this.#credit -= deliveries.length;
    for (const delivery of deliveries) {
      if (this.#reason) {
        this.#record({ type: 'released', id: delivery.id, receipt: delivery.receipt });
        continue;
      }
      this.#rate?.record();
      this.#runner!.start(delivery);
      if (++this.#taken === this.options.maxJobs) this.stop('maxJobs');
    }
    // Room may come from the passing of time, before any of these ends.
    if (this.#rate) this.#exchange ??= setImmediate(() => this.#exchangeNow());
  }

  #record(outcome: Outcome): void {
    if (outcome.type === 'completed' || outcome.type === 'failed') this.#ended[outcome.type]++;
    this.#outcomes.push(outcome);
    if (outcome.type === 'completed') this.#resultBytes += outcome.result.length;
    // Large results together would pass the longest string, or the longest command that Redis takes.
    if (this.#resultBytes >= MAX_BATCH_BYTES) this.#send(0);
    // Not a tick: an endless supply of jobs must leave room for timers, signals and I/O.
    this.#exchange ??= setImmediate(() => this.#exchangeNow());
    if (this.#runner!.running === 0) this.#onIdle?.();
  }

  #exchangeNow(): void {
    clearImmediate(this.#exchange);
    this.#exchange = undefined;
    this.#checkMemory();
    const credit = this.#reason ? 0 : Math.max(0, this.#room() - this.#credit);
    if (this.#outcomes.length > 0 || credit > 0) this.#send(credit);
    this.#runner!.fireEvents();
  }

  #send(credit: number): void {
    const outcomes = this.#outcomes;
    this.#outcomes = [];
    this.#resultBytes = 0;
    this.#credit += credit;
    this.#driver.exchange(this.#spec.id, outcomes, credit);
  }

  #room(): number {
    const free = this.#spec.concurrency - this.#runner!.running;
    const room = Math.min(free, (this.options.maxJobs ?? Infinity) - this.#taken);
    const allowed = this.#rate?.room() ?? Infinity;
    if (allowed >= room) return room;
    const pause = this.#rate!.msUntilRoom;
    if (pause !== undefined && this.#rateTimer === 0) {
      this.#rateTimer = timerAfter(pause, () => {
        this.#rateTimer = 0;
        this.#exchangeNow();
      });
    }
    return allowed;
  }

  /** Only after a first job, or a limit that is too low would replace workers without end and do nothing. */
  #checkMemory(): void {
    const { memoryLimitMb } = this.options;
    if (memoryLimitMb === undefined || this.#taken === 0) return;
    if (performance.now() - this.#memoryCheckedAt < MEMORY_CHECK_MS) return;
    this.#memoryCheckedAt = performance.now();
    if (memoryMb() >= memoryLimitMb) this.stop('memoryLimitMb');
  }

  #beat(): void {
    this.#driver.beat(this.#spec.id, {
      running: this.#runner!.running,
      ...this.#ended,
      memoryMb: memoryMb(),
    });
    this.#checkMemory();
  }
}
