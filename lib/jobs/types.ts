import type { Logger } from '../core/logger.js';
import type { Items } from './batch/map-concurrent.js';
import type { Retention } from './driver.js';
import type { Backoff, JobFacts, QueueMetrics } from './records.js';

export const PRIORITY_HIGH = 20;
export const PRIORITY_NORMAL = 10;
export const PRIORITY_LOW = 5;

declare const RESULT: unique symbol;

/** A string that remembers, for `jobs.wait`, the type of its job's result. */
export type JobId<Result = unknown> = string & { readonly [RESULT]?: Result };

export interface JobsOptions extends Partial<Retention> {
  /** `'embedded'` (the default), or a redis:, rediss:, amqp: or amqps: URL. */
  driver?: string;
  /** With RabbitMQ: the Redis URL for status, cancellation, groups, schedules and heartbeats. */
  store?: string;
  /** Begins the name of everything on the broker. Default `'swoole'`. */
  prefix?: string;
  /** How long after a worker's death a broker gives its jobs to another. Default 30 s. */
  leaseMs?: number;
  /** How long a call, or `close()`, waits for a broker. Default 10 s. */
  brokerTimeoutMs?: number;
  /** Options for `tls.connect`, such as `ca`. */
  tls?: object;
  /** The unfinished jobs that the embedded queue holds. Default 2,000,000. */
  capacity?: number;
  /** The bytes of their payloads. Default 512 MiB. */
  capacityBytes?: number;
  /** The file that the processes of isolated jobs run. Default: the running script. */
  entry?: string | URL;
  logger?: Logger;
}

export interface RunOptions {
  /** How often the job may run in all. Default 1. */
  attempts?: number;
  /** The pause before a retry. Default: none. */
  backoff?: Backoff;
  /** For each attempt. When it passes, `job.signal` aborts and the attempt has failed. */
  timeoutMs?: number;
}

export interface DefineOptions<Payload = unknown> extends RunOptions {
  /** Default `'default'`. */
  queue?: string;
  /** 0 to 255. Default {@link PRIORITY_NORMAL}. */
  priority?: number;
  /** The job fails when this many workers have died while they held it. Default 3. */
  maxCrashes?: number;
  /** True runs it in a child process. `'auto'` does so once it has been seen to block the loop. */
  isolated?: boolean | 'auto';
  /** What `'auto'` counts as blocking. Default 50. */
  blockingMs?: number;
  /** The resident memory at which the process of an isolated job is killed. */
  memoryLimitMb?: number;
  middleware?: Middleware<Payload>[];
}

export interface EnqueueOptions extends RunOptions {
  queue?: string;
  priority?: number;
}

export interface DelayOptions extends EnqueueOptions {
  delayMs?: number;
}

export interface DispatchOptions extends DelayOptions {
  /** While a job with this id is waiting, running or kept, another dispatch does nothing. */
  id?: string;
}

export interface ScheduleOptions extends EnqueueOptions {
  /** Replaces the schedule that has this id. */
  id?: string;
  /** For a cron expression, such as `'Europe/Paris'`. Default: the machine's. */
  timezone?: string;
}

export interface ConsumeOptions extends Omit<DefineOptions, 'queue' | 'priority'> {
  exchange: string;
  /** Default `'topic'`. */
  type?: 'topic' | 'direct' | 'fanout';
  queue: string;
  /** Default `['#']`. */
  bindings?: string[];
}

export interface WorkerOptions {
  /** For `jobs.workers()`, and the name of a singleton's lock. Default: its queues. */
  name?: string;
  /** Default: every defined queue. */
  queues?: string[];
  /** The jobs that run at once in one process. Default 10. */
  concurrency?: number;
  /** For jobs that have none of their own. */
  timeoutMs?: number;
  /** The worker stops once its process has this much resident memory. Also the default for isolated jobs. */
  memoryLimitMb?: number;
  /** The worker stops after taking this many. */
  maxJobs?: number;
  /** The worker stops after this long. */
  maxTimeMs?: number;
  /** The most jobs that it starts in any 60 s. */
  maxJobsPerMinute?: number;
  /** Of the singletons with one name, one works and the others stand by. */
  singleton?: boolean;
  /** Default 5 s. */
  heartbeatMs?: number;
  /** How long running jobs have to finish when it stops. Then they are aborted and put back. Default 30 s. */
  stopTimeoutMs?: number;
  /** The most child processes for isolated jobs. Default: the usable CPUs. */
  processes?: number;
  /** Runs isolated jobs in this process too, as for a debugger. */
  inline?: boolean;
}

export interface WorkOptions extends WorkerOptions {
  /** Stops the worker gracefully. */
  signal?: AbortSignal;
}

/** Why `work()` ended: `close()`, SIGTERM or SIGINT, its `signal` option, or one of its limits. */
export type StopReason = 'closed' | 'terminated' | 'aborted' | 'maxJobs' | 'maxTimeMs' | 'memoryLimitMb';

/** One run of a job. */
export interface Job<Payload = unknown> {
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  readonly payload: Payload;
  /** 1 for the first. */
  readonly attempt: number;
  readonly maxAttempts: number;
  /** Aborts at the job's timeout, or when its worker can wait no longer. */
  readonly signal: AbortSignal;
  /** Empty at the start of each run. */
  readonly locals: Record<string, unknown>;
}

export type Handler<Payload, Result> = (payload: Payload, job: Job<Payload>) => Result | PromiseLike<Result>;

/** What it returns, unless that is `undefined`, replaces the result. */
export type Middleware<Payload = unknown> = (job: Job<Payload>, next: () => Promise<unknown>) => unknown;

export type RunOutcome = { result: unknown; error?: undefined } | { result?: undefined; error: unknown };

/** A payload that may be `undefined` may be left out. */
export type PayloadArguments<Payload, Options> = undefined extends Payload
  ? [payload?: Payload, options?: Options]
  : [payload: Payload, options?: Options];

export interface JobDefinition<Payload = unknown, Result = unknown> {
  readonly name: string;
  readonly queue: string;
  /** Resolves with the job's id once the queue has accepted it. */
  dispatch(...args: PayloadArguments<Payload, DispatchOptions>): Promise<JobId<Result>>;
  /** Adds middleware for this job alone, inside that of `jobs.use`. */
  use(middleware: Middleware<Payload>): this;
}

export interface BatchDefinition<Payload, Item, Result> extends DefineOptions<Payload> {
  items(payload: Payload, job: Job<Payload>): Items<Item> | PromiseLike<Items<Item>>;
  each(item: Item, job: Job<Payload>): Result | PromiseLike<Result>;
  concurrency?: number;
}

/** Times are milliseconds since the epoch. */
export interface JobStatus<Result = unknown> extends JobFacts {
  startedAt: number | undefined;
  completedAt: number | undefined;
  executionMs: number | undefined;
  result: Result | undefined;
  error: Error | undefined;
}

export interface DeadJob extends JobStatus {
  /** As it is stored, if it cannot be decoded. */
  payload: unknown;
}

/** The sums over all queues, and each queue. */
export interface JobMetrics extends QueueMetrics {
  queues: Record<string, QueueMetrics>;
}

/** These fire in the process whose worker ran the job. */
export interface JobEvents {
  completed: (job: Job, result: unknown) => unknown;
  retrying: (job: Job, error: unknown, delayMs: number) => unknown;
  /** For good. */
  failed: (job: Job, error: unknown) => unknown;
}
