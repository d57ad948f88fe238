import type { Logger } from '../../core/logger.js';
import { warnOf } from '../broker/link.js';
import type { Backend, BrokerSettings, Notice, Watchable } from '../driver.js';
import { newId } from '../ids.js';
import type * as Records from '../records.js';
import { type Argument, Scripts } from './scripts.js';
import { Seat } from './seat.js';
import { Subscriber } from './subscriber.js';
import { type Relay, Sweeper } from './sweeper.js';
import * as wire from './wire.js';

const MAX_IDLE_MS = 5000;
const MIN_IDLE_MS = 100;
/** The scripts wake no sweeper for a job that is held for over a second. */
const MIN_HOLD_MS = 2000;
const MAX_HOLD_MS = 15_000;

/** Whoever gets jobs for a worker. */
export interface Feed {
  /** Says at each check-in whether the worker may take jobs. */
  onTurn(isActive: boolean): void;
  onReady?(): void;
}

/** The state of jobs in Redis: all of a driver but the way in which jobs reach a worker. */
export class RedisStore implements Omit<Backend, 'add' | 'join' | 'exchange' | 'drain'> {
  /** How long whoever takes a job from the outbox has to relay it. */
  private readonly holdMs: number;
  protected readonly scripts: Scripts;
  readonly #client = newId();
  readonly #subscriber: Subscriber;
  readonly #seats = new Map<string, { seat: Seat; feed: Feed }>();
  readonly #watched = { job: new Set<string>(), group: new Set<string>() };
  #sweeper?: Sweeper;
  #checkIns?: NodeJS.Timeout;
  #listening?: Promise<unknown>;
  #isListening = false;

  constructor(
    protected readonly settings: BrokerSettings,
    protected readonly notify: (notice: Notice) => void,
    protected readonly logger: Logger,
    private readonly relay?: Relay,
  ) {
    this.holdMs = Math.min(Math.max(settings.leaseMs, MIN_HOLD_MS), MAX_HOLD_MS);
    this.scripts = new Scripts(settings, logger);
    this.#subscriber = new Subscriber(settings, logger, () => this.#catchUp());
  }

  /** Gives the indexes of those that were known already. */
  insert(jobs: Records.NewJob[]): Promise<number[]> {
    const args: Argument[] = [this.holdMs, jobs.length];
    wire.pushRuns(args, jobs);
    return this.scripts.call('add', args);
  }

  /** RabbitMQ has confirmed these new jobs. */
  confirm(ids: string[]): Promise<void> {
    return this.scripts.call(
      'relayed',
      ids.flatMap((id) => [id, '']),
    );
  }

  /** RabbitMQ has not. */
  withdraw(ids: string[]): Promise<void> {
    return this.scripts.call('withdraw', ids);
  }

  async addGroup({ id, name, concurrency, allowFailures, jobs }: Records.NewGroup): Promise<void> {
    const args: Argument[] = [id, name, concurrency, Number(allowFailures)];
    for (const job of jobs) wire.pushJob(args, job);
    await this.scripts.call('addGroup', args);
  }

  emit({ id, event, payload, listeners }: Records.NewEvent): Promise<string[]> {
    return this.scripts.call('emit', [id, event, payload, wire.listenersArg(listeners)]);
  }

  async schedule({ id, every, timezone, job }: Records.Schedule): Promise<void> {
    // The machines that fire it may be in other zones than this one.
    if (typeof every === 'string') timezone ??= Intl.DateTimeFormat().resolvedOptions().timeZone;
    await this.scripts.call('schedule', [id, JSON.stringify({ every, timezone }), ...wire.templateArgs(job)]);
  }

  async unschedule(id: string): Promise<boolean> {
    return (await this.scripts.call('unschedule', [id])) === 1;
  }

  async status(id: string): Promise<Records.JobRecord | null> {
    return wire.toRecord(id, await this.scripts.call('status', [id])) ?? null;
  }

  async watch(kind: Watchable, ids: string[]): Promise<void> {
    for (const id of ids) this.#watched[kind].add(id);
    this.#updateNeed();
    try {
      if (!this.#isListening) await this.#listenForEndings();
      this.#onWatched(kind, await this.scripts.call('watch', [this.#client, kind, ...ids]));
    } catch (error) {
      await this.unwatch(kind, ids);
      throw error;
    }
  }

  async unwatch(kind: Watchable, ids: string[]): Promise<void> {
    for (const id of ids) this.#watched[kind].delete(id);
    this.#updateNeed();
  }

  async cancel(id: string): Promise<boolean> {
    return (await this.scripts.call('cancel', [id])) === 1;
  }

  cancelGroup(id: string): Promise<number> {
    return this.scripts.call('cancelGroup', [id]);
  }

  async dead(queue: string | null, limit: number): Promise<Records.DeadRecord[]> {
    const rows = await this.scripts.call<[string, wire.Row, string][]>('dead', [queue ?? '', limit - 1]);
    return rows.flatMap(([id, row, payload]) => {
      const record = wire.toRecord(id, row);
      return record ? [{ ...record, payload }] : [];
    });
  }

  async retry(id: string): Promise<boolean> {
    return (await this.scripts.call('retry', [id])) === 1;
  }

  async metrics(queues: string[]): Promise<[string, Records.QueueMetrics][]> {
    const rows = await this.scripts.call<wire.MetricsRow[]>('metrics', queues);
    return rows.map(wire.toMetrics).sort(([a], [b]) => (a < b ? -1 : 1));
  }

  async workers(): Promise<Records.WorkerInfo[]> {
    const [now, rows] = await this.scripts.call<[number, wire.Row[]]>('workers', []);
    return rows.map((row) => wire.toWorkerInfo(row, now)).sort((a, b) => a.startedAt - b.startedAt);
  }

  /** Registers a worker. Whoever calls this must have a keeper renew its lease. */
  async seat(spec: Records.WorkerSpec, feed: Feed): Promise<Seat> {
    const { base } = this.scripts;
    const seat = new Seat(spec, this.scripts);
    const queues = feed.onReady ? spec.queues : [];
    const listening = this.#subscriber.listen([
      [`${base}sweep`, (delayMs) => this.#sweeper?.wake(Number(delayMs) || 0)],
      [`${base}vacancy`, () => this.#checkIn()],
      ...queues.map((queue): [string, () => void] => [`${base}ready:${queue}`, () => this.#onReady(queue)]),
    ]);
    try {
      feed.onTurn((await Promise.all([seat.checkIn(true), listening]))[0]);
    } catch (error) {
      // Were it to stay, it might hold a lock. If this fails too, its lease sees to that.
      this.scripts.insist('leave', () => [spec.id]).catch(() => {});
      throw error;
    }
    this.#seats.set(spec.id, { seat, feed });
    this.#updateNeed();
    this.#startSweeping();
    return seat;
  }

  beat(worker: string, vitals: Records.Vitals): void {
    const beaten = this.scripts.call('renew', [worker, 'beat', JSON.stringify(vitals)]);
    beaten.catch(warnOf(this.logger, 'A heartbeat has failed.'));
  }

  async leave(worker: string): Promise<void> {
    const seat = this.#seats.get(worker)?.seat;
    this.#seats.delete(worker);
    if (this.#seats.size === 0) this.#stopSweeping();
    this.#updateNeed();
    await seat?.leave();
  }

  async close(): Promise<void> {
    this.#stopSweeping();
    await Promise.all([this.scripts.close(), this.#subscriber.close()]);
  }

  #updateNeed(): void {
    this.#subscriber.setNeeded(this.#seats.size + this.#watched.job.size + this.#watched.group.size > 0);
  }

  async #listenForEndings(): Promise<void> {
    const onEnd = (message: string): void => {
      const [kind, id, row] = JSON.parse(message) as [Watchable, string, wire.Row];
      this.#onWatched(kind, [[id, row]]);
    };
    this.#listening ??= this.#subscriber.listen([[`${this.scripts.base}client:${this.#client}`, onEnd]]);
    await this.#listening.finally(() => (this.#listening = undefined));
    this.#isListening = true;
  }

  #onWatched(kind: Watchable, ended: [id: string, row: wire.Row][]): void {
    for (const [id, row] of ended)
      if (this.#watched[kind].delete(id)) this.notify(wire.toNotice(kind, id, row));
    this.#updateNeed();
  }

  #catchUp(): void {
    for (const kind of ['job', 'group'] as const) {
      if (this.#watched[kind].size === 0) continue;
      this.scripts
        .insist<[string, wire.Row][]>('watch', () => [this.#client, kind, ...this.#watched[kind]])
        .then((ended) => this.#onWatched(kind, ended), warnOf(this.logger, 'Jobs could not be watched.'));
    }
    this.#checkIn();
    this.#sweeper?.wake(0);
  }

  #onReady(queue: string): void {
    for (const { seat, feed } of this.#seats.values()) if (seat.spec.queues.includes(queue)) feed.onReady?.();
  }

  #checkIn(): void {
    for (const { seat, feed } of this.#seats.values()) {
      seat
        .checkIn(false)
        .then((isActive) => feed.onTurn(isActive), warnOf(this.logger, 'A worker could not check in.'));
    }
  }

  #startSweeping(): void {
    const { leaseMs, keepCompletedMs, keepDeadMs } = this.settings;
    const idleMs = Math.max(MIN_IDLE_MS, Math.min(MAX_IDLE_MS, leaseMs, keepCompletedMs, keepDeadMs));
    const queues = (): string[] => [
      ...new Set([...this.#seats.values()].flatMap(({ seat }) => seat.spec.queues)),
    ];
    const { holdMs, relay } = this;
    this.#checkIns ??= setInterval(() => this.#checkIn(), Math.min(MAX_IDLE_MS, leaseMs)).unref();
    this.#sweeper ??= new Sweeper(this.scripts, this.logger, { idleMs, holdMs, queues, relay });
    this.#sweeper.wake(0);
  }

  #stopSweeping(): void {
    this.#sweeper?.stop();
    clearInterval(this.#checkIns);
    this.#sweeper = this.#checkIns = undefined;
  }
}
