// RabbitMQ with a store. Redis knows each job's state, and has an outbox of those that are ready and not yet
// confirmed by RabbitMQ. A message only offers its job: a worker runs it if it can claim it in Redis.
import { warnOf } from '../broker/link.js';
import type { Backend, Refusal } from '../driver.js';
import type { NewJob, Outcome, WorkerSpec } from '../records.js';
import { Keeper } from '../redis/keeper.js';
import type { Seat } from '../redis/seat.js';
import { RedisStore } from '../redis/store.js';
import { AmqpBackend } from './backend.js';
import { type Arrival, Consumer, type Surroundings } from './consumer.js';
import type { Parcel } from './parcel.js';

class StoredConsumer extends Consumer {
  /** By receipt and id. */
  readonly #running = new Map<string, Parcel>();
  #seat!: Seat;

  constructor(
    spec: WorkerSpec,
    around: Surroundings,
    private readonly store: RedisStore,
  ) {
    super(spec, around);
  }

  override async join(): Promise<void> {
    await super.join();
    this.#seat = await this.store.seat(this.spec, { onTurn: (isActive) => this.setActive(isActive) });
  }

  protected start(arrivals: Arrival[]): void {
    const claimed = this.#seat.adopt(arrivals.map(({ job }) => job)).then((deliveries) => {
      const receipts = new Map(deliveries.map(({ id, receipt }) => [id, receipt]));
      for (const { parcel, job } of arrivals) {
        const receipt = receipts.get(job.id);
        receipts.delete(job.id);
        // A message without an id would come again as another job, beside the one that the lease returns.
        if (receipt === undefined || !job.unique) parcel.ack();
        else this.#running.set(`${receipt} ${job.id}`, parcel);
      }
      this.deliver(deliveries);
      this.addCredit(arrivals.length - deliveries.length);
    });
    claimed.catch((error: unknown) => {
      this.ackAfter(
        Promise.reject(error),
        arrivals.map(({ parcel }) => parcel),
      );
      this.addCredit(arrivals.length);
    });
  }

  protected settle(outcomes: Outcome[]): void {
    const parcels = outcomes.flatMap(({ receipt, id }) => {
      const parcel = this.#running.get(`${receipt} ${id}`);
      this.#running.delete(`${receipt} ${id}`);
      return parcel ?? [];
    });
    this.ackAfter(this.#seat.exchange(outcomes, 0), parcels);
  }

  protected giveBack(arrivals: Arrival[]): void {
    for (const { parcel } of arrivals) parcel.requeue();
  }
}

export class StoredBackend extends AmqpBackend implements Backend {
  readonly #keeper = new Keeper(this.settings, this.logger);
  readonly #store = new RedisStore(this.settings, this.notify, this.logger, (jobs) =>
    this.publisher.send(jobs.map((job) => this.topology.forJob(job))),
  );
  readonly #adding = new Set<Promise<unknown>>();

  readonly addGroup = this.#store.addGroup.bind(this.#store);
  readonly emit = this.#store.emit.bind(this.#store);
  readonly schedule = this.#store.schedule.bind(this.#store);
  readonly unschedule = this.#store.unschedule.bind(this.#store);
  readonly status = this.#store.status.bind(this.#store);
  readonly watch = this.#store.watch.bind(this.#store);
  readonly unwatch = this.#store.unwatch.bind(this.#store);
  readonly cancel = this.#store.cancel.bind(this.#store);
  readonly cancelGroup = this.#store.cancelGroup.bind(this.#store);
  readonly dead = this.#store.dead.bind(this.#store);
  readonly retry = this.#store.retry.bind(this.#store);
  readonly metrics = this.#store.metrics.bind(this.#store);
  readonly workers = this.#store.workers.bind(this.#store);
  readonly beat = this.#store.beat.bind(this.#store);

  add(jobs: NewJob[]): Promise<Refusal[]> {
    const added = this.#add(jobs).finally(() => this.#adding.delete(added));
    this.#adding.add(added);
    return added;
  }

  async join(spec: WorkerSpec): Promise<void> {
    this.#keeper.keep(spec.id, spec.heartbeatMs);
    await this.admit(spec.id, new StoredConsumer(spec, this, this.#store));
  }

  override async leave(worker: string): Promise<void> {
    this.#keeper.forget(worker);
    const [, left] = await Promise.allSettled([super.leave(worker), this.#store.leave(worker)]);
    // A message that was not acknowledged does no harm, once the store has the outcome.
    if (left.status === 'rejected') throw left.reason;
  }

  override async close(): Promise<void> {
    // They need both connections.
    await Promise.allSettled(this.#adding);
    await Promise.all([super.close(), this.#store.close(), this.#keeper.close()]);
  }

  async #add(jobs: NewJob[]): Promise<Refusal[]> {
    const known = new Set(await this.#store.insert(jobs));
    const indexes = [...jobs.keys()].filter((index) => !known.has(index) && jobs[index].delayMs === 0);
    const letters = indexes.map((index) => this.topology.forJob(jobs[index]));
    const refusals = await this.publisher.send(letters);
    for (const refusal of refusals) refusal.index = indexes[refusal.index];
    const refused = new Set(refusals.map(({ index }) => index));
    const idsOf = (list: number[]): string[] => list.map((index) => jobs[index].id);
    const warn = warnOf(this.logger, 'The outbox could not be updated, so its jobs will be published again.');
    if (refused.size > 0) this.#store.withdraw(idsOf([...refused])).catch(warn);
    if (refused.size < indexes.length) {
      this.#store.confirm(idsOf(indexes.filter((index) => !refused.has(index)))).catch(warn);
    }
    return refusals;
  }
}
