// What passes between `Jobs` and a driver. It is all plain JSON (no Infinity, no classes), so
// it can cross to a thread or a process as it is. Times are milliseconds since the epoch.

/** A payload or a result, as the driver's codec wrote it. Nothing else looks inside. */
export type Packed = string;

/** An error as plain data. failure.ts converts both ways. */
export interface Failure {
  name: string;
  message: string;
  stack?: string;
  /** Its own simple fields, such as `code`. */
  fields?: Record<string, string | number | boolean | null>;
  cause?: { error: Failure } | { value: unknown };
}

/** The pause before retry `n` is `delayMs * multiplier ** (n - 1)`. */
export interface Backoff {
  delayMs: number;
  /** Default 2. */
  multiplier?: number;
  /** The longest pause. Default one hour, or `delayMs` if that is longer. */
  maxDelayMs?: number;
  /** The share of each pause, from 0 to 1, that may be cut off at random. `true` is 0.5. */
  jitter?: number | boolean;
}

/** What one dispatch sets differently from the definition. The worker applies it; a driver only keeps it. */
export interface Overrides {
  attempts?: number;
  backoff?: Backoff;
  timeoutMs?: number;
}

export interface JobTemplate {
  name: string;
  queue: string;
  /** 0 to 255. Higher runs first; first in, first out within one. */
  priority: number;
  payload: Packed;
  overrides?: Overrides;
}

export interface NewJob extends JobTemplate {
  /** Made by the producer, so that sending a job again after a lost reply is harmless. */
  id: string;
  /** The caller chose the id and counts on a repeat being a no-op, which needs shared state. */
  unique?: true;
  /** From the moment that the driver accepts the job. Never early. */
  delayMs: number;
}

/** A job that a worker now holds. */
export interface Delivery {
  id: string;
  name: string;
  queue: string;
  payload: Packed;
  overrides?: Overrides;
  /** 1 for the first run. Only a `retry` outcome raises it. */
  attempt: number;
  /** How many workers died while they held it. The worker that gets it decides when that is too many. */
  crashes: number;
  /** Of a message for a {@link Subscription}. */
  routingKey?: string;
  /** Anything that tells this delivery from another of the same job. It comes back in the outcome. */
  receipt?: string | number;
}

/** What a worker did with a delivery. The worker holds the retry policy; the driver does as it is told. */
export type Outcome = { id: string; receipt?: string | number } & (
  | { type: 'completed'; executionMs: number; result: Packed }
  | { type: 'retry'; executionMs: number; error: Failure; delayMs: number }
  /** It becomes a dead job. */
  | { type: 'failed'; executionMs: number; error: Failure }
  /** It was not run, or was given up at a shutdown: back to the front of its queue, with nothing counted. */
  | { type: 'released' }
);

export type JobState = 'delayed' | 'pending' | 'running' | 'completed' | 'failed' | 'cancelled';

/** What every job has. Times are milliseconds since the epoch. */
export interface JobFacts {
  id: string;
  name: string;
  queue: string;
  status: JobState;
  /** The runs that have begun, less those that were given back or ended with their worker. */
  attempts: number;
  createdAt: number;
}

export interface JobRecord extends JobFacts {
  startedAt?: number;
  /** When it completed, failed or was cancelled. */
  completedAt?: number;
  executionMs?: number;
  result?: Packed;
  /** Of the last run, unless the job has completed since. */
  error?: Failure;
}

export interface DeadRecord extends JobRecord {
  payload: Packed;
}

export interface NewGroup {
  id: string;
  name: string;
  /** At most this many members are past waiting for their turn, on all workers together. 0 is no limit. */
  concurrency: number;
  /** If false, the first member to fail for good cancels those that are not running. */
  allowFailures: boolean;
  /** Never empty. One that waits for its turn is `pending`, and its `delayMs` begins with that turn. */
  jobs: NewJob[];
}

/** How each member first ended, in the order given. It does not depend on their records being kept. */
export interface GroupRecord {
  members: Pick<JobRecord, 'id' | 'status' | 'result' | 'error'>[];
}

export interface Schedule {
  id: string;
  /** Milliseconds or a cron expression. recurrence.ts gives the occurrences. */
  every: number | string;
  timezone?: string;
  job: JobTemplate;
}

/** One call of `jobs.listen`. `event` and `name` together identify it. */
export interface EventListener extends Omit<JobTemplate, 'payload'> {
  event: string;
  delayMs: number;
}

export interface NewEvent {
  /** The job for a listener has the id `${id}:${listener.name}`. */
  id: string;
  event: string;
  payload: Packed;
  /** Those that the producer knows. Workers may have announced the same ones, and others. */
  listeners: EventListener[];
}

/** One call of `jobs.consume`. Each message becomes a delivery with this `name`, and its body as payload. */
export interface Subscription {
  name: string;
  exchange: string;
  type: 'topic' | 'direct' | 'fanout';
  queue: string;
  bindings: string[];
}

export interface WorkerFacts {
  /** Never used again. */
  id: string;
  name: string;
  host: string;
  pid: number;
  queues: string[];
  /** The most jobs that it runs at once. */
  concurrency: number;
}

/** Priority decides between its `queues` too; among equals none may starve. Those of `subscriptions` are not there. */
export interface WorkerSpec extends WorkerFacts {
  /** Of all singletons with this `name`, only one gets jobs. The others stand by until it leaves or dies. */
  singleton: boolean;
  heartbeatMs: number;
  /** The listeners whose jobs go to `queues`. On a broker they stay in force after the worker has gone. */
  listeners: EventListener[];
  subscriptions: Subscription[];
}

/** What a worker says of itself at each heartbeat. */
export interface Vitals {
  running: number;
  completed: number;
  failed: number;
  memoryMb: number;
}

export interface WorkerInfo extends WorkerFacts, Vitals {
  /** A singleton that waits for its turn. */
  standby: boolean;
  startedAt: number;
  heartbeatAt: number;
  /** The time since `heartbeatAt`, by the queue's own clock. */
  silentMs: number;
}

export interface QueueMetrics {
  /** These four count the jobs that are there now. */
  delayed: number;
  pending: number;
  running: number;
  dead: number;
  /** These only grow. */
  completed: number;
  failed: number;
  retried: number;
  cancelled: number;
  /** The time that all runs took together. */
  executionMs: number;
}

export function emptyMetrics(): QueueMetrics {
  const now = { delayed: 0, pending: 0, running: 0, dead: 0 };
  return { ...now, completed: 0, failed: 0, retried: 0, cancelled: 0, executionMs: 0 };
}
