import { checkFunction, checkString, toInteger } from '../core/arguments.js';
import { invalidArgument, show, SwooleError } from '../core/errors.js';
import type { Listener, Spelling } from '../core/listeners.js';
import type { Loose } from '../core/settings.js';
import type { Timeout } from '../core/timeout.js';
import { defineProgram, isBeforeGate, nextName, passGate } from '../process/gate.js';
import { birth } from '../process/identity.js';
import { controlBySignals } from '../process/signals.js';
import { attachTo } from './attach.js';
import { isItems, mapConcurrent } from './batch/map-concurrent.js';
import { context, JobRun, REST_OF_ENTRY_FILE } from './context.js';
import { controls } from './control.js';
import { toError } from './failure.js';
import { JobGroup } from './group.js';
import * as check from './options.js';
import { Producer } from './producer.js';
import type { WorkerInfo } from './records.js';
import { Definition, nameOf, Registry } from './registry.js';
import { toDeadJob, toMetrics, toPrometheus, toStatus } from './reports.js';
import { closedError, Session } from './session.js';
import type {
  BatchDefinition,
  ConsumeOptions,
  DeadJob,
  DefineOptions,
  DelayOptions,
  DispatchOptions,
  Handler,
  Job,
  JobDefinition,
  JobEvents,
  JobId,
  JobMetrics,
  JobsOptions,
  JobStatus,
  Middleware,
  PayloadArguments,
  RunOutcome,
  ScheduleOptions,
  StopReason,
  WorkerOptions,
  WorkOptions,
} from './types.js';
import { runIsolatedJobs } from './worker/isolated.js';
import type { Launch } from './worker/pool.js';
import { Worker } from './worker/worker.js';

/**
 * Named, typed background jobs, kept in memory, in Redis or in RabbitMQ.
 * @example
 * const jobs = new Jobs();
 * const double = jobs.define('double', (n: number) => n * 2);
 * void jobs.work();
 * await jobs.wait(await double.dispatch(21)); // 42
 */
export class Jobs {
  readonly #session: Session;
  readonly #registry = new Registry((error) => this.#report(error));
  readonly #producer: Producer;
  readonly #workers = new Set<Worker>();
  readonly #program = nextName('Jobs');
  #report = (err: unknown): void => this.#session.logger.error({ err }, 'A job hook or listener failed.');
  #attached = false;
  #closing?: Promise<void>;

  constructor(options?: Loose<JobsOptions>) {
    this.#session = new Session(check.readJobsOptions(options));
    this.#producer = new Producer(this.#session, this.#registry);
    controls.set(this, {
      settings: this.#session.settings,
      logger: this.#session.logger,
      registry: this.#registry,
      startWorker: (given, gate) => this.#startWorker(given, { gate, program: this.#program }),
    });
    if (birth)
      defineProgram(this.#program, (parent) => runIsolatedJobs(parent, this.#registry, this.#session));
  }

  define<Payload, Result>(
    name: string,
    handler: Handler<Payload, Result>,
    options?: Loose<DefineOptions<NoInfer<Payload>>>,
  ): JobDefinition<Payload, Result> {
    check.checkLabel('The name', name);
    const definition = new Definition(
      name,
      handler as Definition['handler'],
      check.readDefineOptions(options),
    );
    this.#registry.define(definition);
    const handle = {
      name,
      queue: definition.queue,
      dispatch: (payload?: unknown, given?: unknown) => this.#producer.dispatch(name, payload, given),
      use(middleware: Middleware) {
        checkFunction('The middleware', middleware);
        definition.middleware.push(middleware);
        return handle;
      },
    };
    return handle as JobDefinition<Payload, Result>;
  }

  /** Defines one job that works through many items, `concurrency` (10) at a time. Its result lists theirs. */
  defineBatch<Payload, Item, Result>(
    name: string,
    { items, each, concurrency = 10, ...options }: BatchDefinition<Payload, Item, Result>,
  ): JobDefinition<Payload, Result[]> {
    checkFunction('items', items);
    checkFunction('each', each);
    const limit = toInteger('concurrency', concurrency, 1);
    const handler: Handler<Payload, Result[]> = async (payload, job) =>
      mapConcurrent(await items(payload, job), limit, (item) => {
        job.signal.throwIfAborted();
        return each(item, job);
      });
    return this.define(name, handler, options);
  }

  /** Dispatches by name. With a broker, or with a `queue`, only the workers need the definition. */
  dispatch(name: string, payload?: unknown, options?: DispatchOptions): Promise<JobId> {
    return this.#producer.dispatch(name, payload, options);
  }

  group(name = 'group'): JobGroup {
    check.checkLabel('The name', name);
    return new JobGroup(name, this.#producer);
  }

  /** A group with one job for each payload. */
  batch<Payload, Result>(
    job: JobDefinition<Payload, Result> | string,
    payloads: Iterable<Payload>,
    options?: DelayOptions,
  ): JobGroup<Result> {
    if (!isItems(payloads) || !payloads[Symbol.iterator])
      throw invalidArgument('The payloads', 'an iterable', payloads);
    const group = new JobGroup<Result>(nameOf(job), this.#producer);
    for (const payload of payloads) group.add(group.name, payload, options);
    return group;
  }

  /** Dispatches a job at an interval in milliseconds, or by a cron expression. Gives the schedule's id. */
  every<Payload>(
    every: number | string,
    job: JobDefinition<Payload, unknown> | string,
    ...[payload, options]: PayloadArguments<Payload, ScheduleOptions>
  ): Promise<string> {
    return this.#producer.schedule(every, job, payload, options);
  }

  /** False if there is no such schedule. Jobs that it has dispatched already still run. */
  async unschedule(id: string): Promise<boolean> {
    checkString('The id', id);
    return this.#session.call((driver) => driver.unschedule(id));
  }

  /** Makes each `emit` of `event` dispatch this job. */
  listen<Payload>(
    event: string,
    job: JobDefinition<Payload, unknown> | string,
    options?: DelayOptions,
  ): this {
    this.#producer.listen(event, job, options);
    return this;
  }

  /** Dispatches one job for each listener, and gives their ids. */
  emit(event: string, payload?: unknown): Promise<JobId[]> {
    return this.#producer.emit(event, payload);
  }

  /** On RabbitMQ: has workers handle the messages of another system's exchange. */
  consume<Message = unknown>(
    options: ConsumeOptions,
    handler: (routingKey: string, message: Message, job: Job<Message>) => unknown,
  ): this {
    const { exchange, type = 'topic', queue, bindings = ['#'], ...rest } = check.readConsumeOptions(options);
    check.checkLabel('exchange', exchange);
    check.checkLabel('queue', queue);
    checkFunction('The handler', handler);
    if (!this.#session.settings.driver.startsWith('amqp')) {
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'jobs.consume() needs RabbitMQ. Set driver to an amqp:// URL.',
      );
    }
    const name = `consume:${queue}`;
    const run = (message: unknown, job: JobRun): unknown =>
      handler(JobRun.routingKeyOf(job) ?? '', message as Message, job as Job<Message>);
    this.#registry.define(new Definition(name, run, { ...rest, queue }));
    this.#registry.subscriptions.push({ name, exchange, type, queue, bindings });
    return this;
  }

  /** The job's result. Rejects with its last error, `ERR_JOB_CANCELLED` or `ERR_JOB_NOT_FOUND`. */
  async wait<Result>(id: JobId<Result>, timeout?: Timeout): Promise<Result> {
    checkString('The id', id);
    return this.#producer.waitFor('job', id, timeout, (record, { codec }) => {
      if (record.status === 'completed') return codec.unpack(record.result!) as Result;
      if (record.status === 'failed') throw toError(record.error!);
      throw new SwooleError('ERR_JOB_CANCELLED', `The job ${show(id)} was cancelled.`);
    });
  }

  /** Undefined if the job is unknown, or no longer kept. */
  async status<Result>(id: JobId<Result>): Promise<JobStatus<Result> | undefined> {
    checkString('The id', id);
    return this.#session.call(async (driver) => {
      const record = await driver.status(id);
      return record ? toStatus<Result>(record, driver.codec) : undefined;
    });
  }

  /** False if the job is running, has completed or failed, or is unknown. */
  async cancel(id: string): Promise<boolean> {
    checkString('The id', id);
    return this.#session.call((driver) => driver.cancel(id));
  }

  /** The jobs that have failed for good, in one queue or in all, the oldest first. */
  async dead(queue?: string, limit = 1000): Promise<DeadJob[]> {
    if (queue !== undefined) check.checkLabel('The queue', queue);
    const count = toInteger('The limit', limit, 1);
    return this.#session.call(async (driver) =>
      (await driver.dead(queue ?? null, count)).map((record) => toDeadJob(record, driver.codec)),
    );
  }

  /** Revives a dead job, with all its attempts. False if it is not dead. */
  async retry(id: string): Promise<boolean> {
    checkString('The id', id);
    return this.#session.call((driver) => driver.retry(id));
  }

  async metrics(): Promise<JobMetrics> {
    return toMetrics(await this.#session.call((driver) => driver.metrics(this.#registry.queues)));
  }

  /** The metrics in Prometheus's text format. */
  async prometheus(): Promise<string> {
    return toPrometheus(await this.metrics());
  }

  /** Every worker, in any process, that has not stopped in good order. */
  workers(): Promise<WorkerInfo[]> {
    return this.#session.call((driver) => driver.workers());
  }

  /** The workers whose last heartbeat is older than this. */
  async deadWorkers(thresholdMs = 30_000): Promise<WorkerInfo[]> {
    const threshold = toInteger('The threshold', thresholdMs);
    return (await this.workers()).filter((worker) => worker.silentMs > threshold);
  }

  on<Name extends keyof Spelling<JobEvents>>(event: Name, listener: Spelling<JobEvents>[Name]): this {
    this.#registry.events.add(event, listener);
    return this;
  }

  off<Name extends keyof Spelling<JobEvents>>(event: Name, listener: Spelling<JobEvents>[Name]): this {
    this.#registry.events.remove(event, listener);
    return this;
  }

  /** Wraps every job. The first middleware is the outermost. */
  use(middleware: Middleware): this {
    checkFunction('The middleware', middleware);
    this.#registry.middleware.push(middleware);
    return this;
  }

  /** Awaited before a worker, or the process of an isolated job, takes its first job. */
  onWorkerStart(hook: () => unknown): this {
    return this.#hook('workerStart', hook);
  }

  /** Awaited after its last. */
  onWorkerStop(hook: () => unknown): this {
    return this.#hook('workerStop', hook);
  }

  /** Awaited before each run. A throw fails the run. */
  beforeJob(hook: (job: Job) => unknown): this {
    return this.#hook('beforeJob', hook as Listener);
  }

  /** Awaited after each run, however it ended. A throw is only logged. */
  afterJob(hook: (job: Job, outcome: RunOutcome) => unknown): this {
    return this.#hook('afterJob', hook as Listener);
  }

  /** The job that the calling code is part of, also after an `await`. */
  current(): Job | undefined {
    const job = context.getStore();
    return job instanceof JobRun ? job : undefined;
  }

  /** Before `server.start()`: runs the jobs on its task workers, and makes the embedded queue one for all of it. */
  attach(server: object, options?: Loose<WorkerOptions>): this {
    if (this.#attached) {
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'These jobs have a server. Make a new Jobs object for another.',
      );
    }
    const session = this.#session;
    attachTo(server, {
      session,
      options: check.readWorkerOptions(options),
      onJoin: (member) => {
        if (!session.settings.logger) session.logger = member.logger;
        this.#report = (error) => member.report(error);
      },
      startWorker: (given, { inProcess, gate, entry }) =>
        this.#startWorker(given, inProcess ? undefined : { gate, entry, program: this.#program }),
      close: () => this.close(),
    });
    this.#attached = true;
    return this;
  }

  /** Runs jobs in this process. Resolves, with the reason, once it has stopped and its last jobs have ended. */
  async work(options?: Loose<WorkOptions>): Promise<StopReason> {
    const { signal, ...given } = check.readWorkOptions(options);
    if (check.imposed.options) {
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'A configuration must not call jobs.work(), or every command would run jobs. worker:run calls it.',
      );
    }
    const gate = nextName('jobs.work');
    if (isBeforeGate()) return passGate(gate).then(() => 'closed');
    const worker = this.#startWorker(given, {
      gate,
      entry: this.#session.settings.entry,
      program: this.#program,
    });
    const abort = (): void => worker.stop('aborted');
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    const shutdown = (): Promise<unknown> => {
      worker.stop('terminated');
      this.#session.windDown(closedError());
      return worker.stopped.catch(() => {});
    };
    // In a child, signals are the business of whatever started it.
    const release = birth ? undefined : controlBySignals({ shutdown });
    try {
      return await worker.stopped;
    } finally {
      signal?.removeEventListener('abort', abort);
      release?.();
    }
  }

  /** Stops this object's workers gracefully, then the driver. Whoever still waits gets `ERR_CLOSED`. */
  close(): Promise<void> {
    if (context.getStore() === REST_OF_ENTRY_FILE) return new Promise(() => {});
    // A child needs them beyond the place where its parent was done with them.
    if (isBeforeGate()) return Promise.resolve();
    for (const worker of this.#workers) worker.stop('closed');
    this.#session.windDown(closedError());
    const stops = [...this.#workers].map((worker) => worker.stopped);
    return (this.#closing ??= Promise.allSettled(stops).then(() => this.#session.close()));
  }

  #hook(name: keyof Registry['hooks']['of'], hook: Listener): this {
    this.#registry.hooks.add(name, hook);
    return this;
  }

  #startWorker(options: WorkerOptions, launch: Launch | undefined): Worker {
    if (this.#closing) throw closedError();
    const worker = new Worker(this.#registry, this.#session, options, launch);
    const forget = (): unknown => this.#workers.delete(worker);
    this.#workers.add(worker);
    worker.stopped.then(forget, forget);
    return worker;
  }
}
