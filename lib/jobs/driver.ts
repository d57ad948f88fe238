// Where jobs are kept. `Jobs` checks all input, gathers the calls of one tick into batches, runs handlers and
// decides on retries; a driver stores, orders and hands out. test/jobs/contract.ts is the full contract.
import type {
  DeadRecord,
  Delivery,
  Failure,
  GroupRecord,
  JobRecord,
  NewEvent,
  NewGroup,
  NewJob,
  Outcome,
  Packed,
  QueueMetrics,
  Schedule,
  Vitals,
  WorkerInfo,
  WorkerSpec,
} from './records.js';

/** Runs in the thread of the handlers. Values must come back as `structuredClone` would give them. */
export interface Codec {
  /** The result shares no memory with `value`. Throws `ERR_NOT_CLONEABLE` or `ERR_VALUE_TOO_LARGE`. */
  pack(value: unknown): Packed;
  /** Gives a fresh copy each time. If it throws for a delivery, the worker fails that job for good. */
  unpack(packed: Packed): unknown;
}

/** The entry at `index` of a batch was not accepted. The others were. */
export interface Refusal {
  index: number;
  error: Failure;
}

/**
 * What a driver says unasked. It must not notify from inside one of its own methods. With an `error`, a watch
 * has been given up.
 */
export type Notice =
  | { type: 'jobs'; worker: string; jobs: Delivery[] }
  /** A watched job is completed, failed or cancelled. With no record, it is unknown or no longer kept. */
  | { type: 'job'; id: string; record?: JobRecord; error?: Failure }
  /** Every member of a watched group has ended. With no record, it is unknown or no longer kept. */
  | { type: 'group'; id: string; record?: GroupRecord; error?: Failure };

export type Watchable = 'job' | 'group';

/**
 * Every argument and result is plain data (records.ts), so a proxy can forward these calls unchanged. Calls
 * take effect in the order in which they were made. One that cannot be done rejects with a `SwooleError`, within
 * `brokerTimeoutMs`.
 */
export interface Backend {
  /** Resolves once the jobs are safe. One whose id is known, even as a kept finished job, is skipped. */
  add(jobs: NewJob[]): Promise<Refusal[]>;
  /** All of its jobs, or none. */
  addGroup(group: NewGroup): Promise<void>;
  /** One job for each distinct listener, known to the producer or announced by a worker. Gives the ids it knows. */
  emit(event: NewEvent): Promise<string[]>;

  /**
   * Each occurrence adds one job, however many processes there are; those missed while nothing ran add one in
   * all. A known id is replaced, and keeps its next occurrence if `every` and `timezone` are the same.
   */
  schedule(schedule: Schedule): Promise<void>;
  /** False if there is none. No occurrence is added after this has resolved. */
  unschedule(id: string): Promise<boolean>;

  status(id: string): Promise<JobRecord | null>;
  /** Each is answered by one notice: at once if it has ended or is unknown. Survives a reconnection. */
  watch(kind: Watchable, ids: string[]): Promise<void>;
  /** Nobody waits any more. A notice may still come. */
  unwatch(kind: Watchable, ids: string[]): Promise<void>;
  /** True if the job is cancelled now: it was delayed, pending or cancelled. */
  cancel(id: string): Promise<boolean>;
  /** Cancels the members that are delayed or pending, and counts them. One that would be retried is cancelled then. */
  cancelGroup(id: string): Promise<number>;
  /** The oldest first. `null` is every queue. */
  dead(queue: string | null, limit: number): Promise<DeadRecord[]>;
  /** Makes a dead job pending, with its attempts and crashes at 0 and outside any group. False if it is not dead. */
  retry(id: string): Promise<boolean>;
  /** For each queue that is known, which includes those in `queues`. */
  metrics(queues: string[]): Promise<[queue: string, metrics: QueueMetrics][]>;
  /** Those that have not left. One that died stays for `keepDeadMs`. */
  workers(): Promise<WorkerInfo[]>;

  /**
   * Announces a worker, with no credit yet. From here until `leave` the driver keeps its leases and its lock
   * alive. If it dies, its jobs become pending with one more crash. Where it can, a driver gives a worker only
   * one job with two or more crashes at a time, so that a job which kills workers takes no others to the dead.
   */
  join(worker: WorkerSpec): Promise<void>;
  /**
   * The hot path: records outcomes and adds `credit`, in one round trip. The driver sends `jobs` notices as soon
   * as there are jobs, each job using up one credit; unused credit stays. Nothing is returned, because the
   * driver itself must deliver the outcomes after an outage. It ignores one for a job that the worker has lost.
   */
  exchange(worker: string, outcomes: Outcome[], credit: number): void;
  /** Comes every `heartbeatMs` while the worker's loop turns. A driver with a thread also beats when it does not. */
  beat(worker: string, vitals: Vitals): void;
  /** Takes back all credit. Jobs that are on their way are answered with `released`. */
  drain(worker: string): void;
  /** Resolves once the outcomes are safe. Releases what the worker still holds, frees its lock, and forgets it. */
  leave(worker: string): Promise<void>;
}

export interface Driver extends Backend {
  readonly codec: Codec;
  /** Loads the code that it would load at its first call, and with `willWork` at its first `join`. */
  preload?(willWork: boolean): Promise<void>;
  /**
   * Resolves within `brokerTimeoutMs`, and never rejects. Until then the driver keeps the process alive only
   * while a call is under way, something is watched, or a worker has joined.
   */
  close(): Promise<void>;
}

/** Finished jobs and groups go when they are older, or more, than this. Cancelled jobs count as completed. */
export interface Retention {
  keepCompletedMs: number;
  keepCompletedCount: number;
  keepDeadMs: number;
  keepDeadCount: number;
}

/** The options of `new Jobs()` for a broker, checked and with their defaults. */
export interface BrokerSettings extends Retention {
  /** A redis:, rediss:, amqp: or amqps: URL. */
  driver: string;
  /** A Redis URL, for what RabbitMQ cannot keep. */
  store?: string;
  /** Begins the name of every key, queue and exchange. */
  prefix: string;
  /** How long after a worker's death its jobs return. */
  leaseMs: number;
  brokerTimeoutMs: number;
  /** Options for `tls.connect`, such as `ca`. */
  tls?: object;
}
