import type { Logger } from '../../core/logger.js';
import type { Driver, Notice, Refusal, Watchable } from '../driver.js';
import { toFailure } from '../failure.js';
import { newId } from '../ids.js';
import type * as Records from '../records.js';
import { embeddedCodec } from './codec.js';
import { Roster } from './roster.js';
import { Schedules } from './schedules.js';
import { type Limits, Store } from './store.js';

const unreported = new Set<EmbeddedDriver>();
process.on('exit', () => unreported.forEach((driver) => driver.shutDown()));

/** The queue in this process's memory. */
export class EmbeddedDriver implements Driver {
  readonly codec = embeddedCodec;
  readonly #store: Store;
  readonly #roster: Roster;
  readonly #schedules = new Schedules((job) => this.#fire(job));
  #notices: Notice[] = [];
  #flushing = false;
  #skipping = false;

  constructor(
    limits: Limits,
    private readonly notify: (notice: Notice) => void,
    private readonly logger: Logger,
  ) {
    const post = (notice: Notice): void => {
      this.#notices.push(notice);
      this.#wake();
    };
    this.#store = new Store(limits, () => this.#wake(), post);
    this.#roster = new Roster(this.#store, limits.keepDeadMs);
    unreported.add(this);
  }

  async add(jobs: Records.NewJob[]): Promise<Refusal[]> {
    const refusals: Refusal[] = [];
    jobs.forEach((job, index) => {
      try {
        this.#store.add(job);
      } catch (error) {
        refusals.push({ index, error: toFailure(error) });
      }
    });
    return refusals;
  }

  async addGroup(group: Records.NewGroup): Promise<void> {
    this.#store.addGroup(group);
  }

  async emit({ id, event, payload, listeners }: Records.NewEvent): Promise<string[]> {
    const byName = new Map<string, Records.NewJob>();
    for (const listener of [...listeners, ...this.#roster.listeners]) {
      if (listener.event !== event || byName.has(listener.name)) continue;
      byName.set(listener.name, { ...listener, id: `${id}:${listener.name}`, payload });
    }
    const jobs = [...byName.values()];
    this.#store.checkRoom(jobs);
    for (const job of jobs) this.#store.add(job);
    return jobs.map((job) => job.id);
  }

  async schedule(schedule: Records.Schedule): Promise<void> {
    this.#schedules.set(schedule);
  }

  async unschedule(id: string): Promise<boolean> {
    return this.#schedules.delete(id);
  }

  async status(id: string): Promise<Records.JobRecord | null> {
    return this.#store.entries.get(id)?.toRecord() ?? null;
  }

  async watch(kind: Watchable, ids: string[]): Promise<void> {
    for (const id of ids) this.#store.watch(kind, id);
  }

  async unwatch(kind: Watchable, ids: string[]): Promise<void> {
    for (const id of ids) this.#store.watched[kind].delete(id);
  }

  async cancel(id: string): Promise<boolean> {
    const entry = this.#store.entries.get(id);
    if (entry?.isWaiting) this.#store.cancel(entry);
    return entry?.status === 'cancelled';
  }

  async cancelGroup(id: string): Promise<number> {
    const group = this.#store.groups.get(id);
    return group ? this.#store.cancelGroup(group) : 0;
  }

  async dead(queue: string | null, limit: number): Promise<Records.DeadRecord[]> {
    return this.#store.dead.items
      .filter(({ lane }) => queue === null || lane.name === queue)
      .sort((a, b) => a.order - b.order)
      .slice(0, limit)
      .map((entry) => ({ ...entry.toRecord(), payload: entry.payload }));
  }

  async retry(id: string): Promise<boolean> {
    const entry = this.#store.entries.get(id);
    if (entry?.status !== 'failed') return false;
    this.#store.revive(entry);
    return true;
  }

  async metrics(queues: string[]): Promise<[string, Records.QueueMetrics][]> {
    for (const name of queues) this.#store.lane(name);
    return [...this.#store.lanes].map(([name, lane]) => [name, { ...lane.metrics }]);
  }

  async workers(): Promise<Records.WorkerInfo[]> {
    return this.#roster.list();
  }

  async join(worker: Records.WorkerSpec): Promise<void> {
    this.#roster.join(worker);
  }

  exchange(worker: string, outcomes: Records.Outcome[], credit: number): void {
    this.#roster.exchange(worker, outcomes, credit);
    this.#wake();
  }

  beat(worker: string, vitals: Records.Vitals): void {
    this.#roster.beat(worker, vitals);
  }

  drain(worker: string): void {
    this.#roster.drain(worker);
  }

  async leave(worker: string, died = false): Promise<void> {
    this.#roster.remove(worker, died);
    this.#wake();
  }

  /** False if the job, or one of the group, is not due by `deadline`, or waits in a queue that no worker serves. */
  canEnd(kind: Watchable, id: string, deadline: number): boolean {
    const { entries, groups } = this.#store;
    const members = kind === 'job' ? [entries.get(id)] : (groups.get(id)?.members ?? []);
    return members.every(
      (entry) =>
        !entry?.isWaiting ||
        (this.#roster.serves(entry.lane) && (entry.status === 'pending' || entry.rank <= deadline)),
    );
  }

  /** Ends the schedules and says, once, how many jobs will never run. The records stay. */
  shutDown(logger = this.logger): void {
    this.#schedules.clear();
    const left = this.#store.unfinished;
    if (!unreported.delete(this) || left === 0) return;
    const count = left === 1 ? '1 job was' : `${left} jobs were`;
    logger.warn({ left }, `${count} left in the embedded queue, which is not kept on disk.`);
  }

  async close(): Promise<void> {
    this.#flush();
    this.shutDown();
    this.#store.close();
  }

  #fire(job: Records.JobTemplate): void {
    try {
      this.#store.add({ ...job, id: newId(), delayMs: 0 });
      this.#skipping = false;
    } catch (err) {
      if (!this.#skipping) this.logger.error({ job: job.name, err }, 'Scheduled jobs are being skipped.');
      this.#skipping = true;
    }
  }

  #wake(): void {
    if (!this.#flushing) process.nextTick(() => this.#flush());
    this.#flushing = true;
  }

  #flush(): void {
    const notices = this.#notices;
    this.#notices = [];
    this.#flushing = false;
    for (const [worker, jobs] of this.#roster.deal()) notices.push({ type: 'jobs', worker, jobs });
    for (const notice of notices) this.notify(notice);
  }
}
