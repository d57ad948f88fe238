// RabbitMQ without a store. A job's whole state is in its message, and a step is a new message.
import { SwooleError } from '../../core/errors.js';
import { UNREADABLE } from '../broker/codec.js';
import type { Envelope } from '../broker/envelope.js';
import type { Backend, Refusal } from '../driver.js';
import { toFailure } from '../failure.js';
import type * as Records from '../records.js';
import { emptyMetrics } from '../records.js';
import { AmqpBackend } from './backend.js';
import type { Connection } from './connection.js';
import { type Arrival, Consumer, jobFor } from './consumer.js';
import { DeadLetters } from './dead-letters.js';
import { Delays } from './delays.js';
import type { Parcel } from './parcel.js';
import { throwFirst } from './publisher.js';
import { type Letter, look, TIER_SECONDS } from './topology.js';

const SUSPECT_CRASHES = 2;
const SUSPECT_SPREAD_MS = 3000;

function noStore(what: string): SwooleError {
  const message = `On RabbitMQ, ${what} needs shared state. Set the option store to a Redis URL.`;
  return new SwooleError('ERR_NO_STORE', message);
}

function refusing(what: string): () => Promise<never> {
  return () => Promise.reject(noStore(what));
}

class LoneConsumer extends Consumer {
  readonly #running = new Map<number, Arrival>();
  readonly #delays = new Delays(this.around.topology, (parcel, letter) => this.#forward(parcel, letter));
  #lastReceipt = 0;

  override async join(): Promise<void> {
    await super.join();
    this.setActive(true);
  }

  override leave(): Promise<void> {
    this.#delays.stop();
    this.giveBack([...this.#running.values()]);
    return super.leave();
  }

  protected override onConnect(connection: Connection): Promise<void> {
    return this.#delays.attach(connection, this.queues);
  }

  protected override onLeave(): Promise<void> {
    return this.#delays.close();
  }

  protected override onArrival({ parcel, job }: Arrival): void {
    const { topology } = this.around;
    if (job.delayMs > 0) return this.#forward(parcel, topology.forJob(job));
    if (!parcel.message.fields.redelivered || job.payload[0] === UNREADABLE)
      return super.onArrival({ parcel, job });
    // The broker says only that it has been out before, so the count must go into a new message before it runs.
    const crashes = (job.crashes ?? 0) + 1;
    // Spread out, so that a job which kills workers does not meet the same neighbours again.
    const delayMs = crashes >= SUSPECT_CRASHES ? Math.random() * SUSPECT_SPREAD_MS : 0;
    this.#forward(parcel, topology.forJob({ ...job, crashes, delayMs }, true));
  }

  protected start(arrivals: Arrival[]): void {
    const toDelivery = (arrival: Arrival): Records.Delivery => {
      const { id, name, queue, payload, overrides, attempt = 1, crashes = 0, routingKey } = arrival.job;
      this.#running.set(++this.#lastReceipt, arrival);
      return {
        id,
        name,
        queue,
        payload,
        overrides,
        attempt,
        crashes,
        routingKey,
        receipt: this.#lastReceipt,
      };
    };
    this.deliver(arrivals.map(toDelivery));
  }

  protected settle(outcomes: Records.Outcome[]): void {
    for (const outcome of outcomes) {
      const { parcel, job } = this.#running.get(outcome.receipt as number)!;
      this.#running.delete(outcome.receipt as number);
      if (outcome.type === 'completed') parcel.ack();
      else this.#forward(parcel, this.#nextStep(job, outcome));
    }
  }

  /** As new messages, since a redelivery would count as a crash. */
  protected giveBack(arrivals: Arrival[]): void {
    for (const { parcel, job } of arrivals) this.#forward(parcel, this.around.topology.forJob(job, true));
  }

  #nextStep(job: Envelope, outcome: Records.Outcome): Letter {
    const { topology } = this.around;
    if (outcome.type === 'failed')
      return topology.forDead({ ...job, error: outcome.error, failedAt: Date.now() });
    if (outcome.type !== 'retry') return topology.forJob(job, true);
    return topology.forJob({ ...job, attempt: (job.attempt ?? 1) + 1, delayMs: outcome.delayMs });
  }

  /** If the parcel's connection has gone, the broker has the job again, and a second message would double it. */
  #forward(parcel: Parcel, letter: Letter): void {
    if (parcel.isHeld) this.ackAfter(this.around.publisher.insist([letter]), [parcel]);
  }
}

export class LoneBackend extends AmqpBackend implements Backend {
  readonly #dead = new DeadLetters(this.link, this.topology, this.publisher, this.settings.brokerTimeoutMs);

  async add(jobs: Records.NewJob[]): Promise<Refusal[]> {
    const indexes = [...jobs.keys()].filter((index) => !jobs[index].unique);
    const refusals = await this.publisher.send(indexes.map((index) => this.#letterFor(jobs[index])));
    for (const refusal of refusals) refusal.index = indexes[refusal.index];
    for (const [index, { unique }] of jobs.entries()) {
      if (unique) refusals.push({ index, error: toFailure(noStore('the option id')) });
    }
    return refusals;
  }

  async emit({ id, event, payload, listeners }: Records.NewEvent): Promise<string[]> {
    const jobs = listeners.map((listener) => jobFor(listener, id, payload));
    const except = listeners.map(({ name }) => name);
    const forOthers = this.topology.forEvent({ id, event, payload, except });
    throwFirst(await this.publisher.send([...jobs.map((job) => this.#letterFor(job)), forOthers]));
    return jobs.map((job) => job.id);
  }

  dead(queue: string | null, limit: number): Promise<Records.DeadRecord[]> {
    return this.#dead.list(queue, limit);
  }

  retry(id: string): Promise<boolean> {
    return this.#dead.revive(id);
  }

  /** The broker counts only the messages that no worker holds, and keeps no totals. */
  async metrics(queues: string[]): Promise<[string, Records.QueueMetrics][]> {
    const dead = await this.#dead.count();
    return this.link.call(async (connection) => {
      const rows: [string, Records.QueueMetrics][] = [];
      for (const queue of new Set([...queues, ...dead.keys()])) {
        const places = [
          this.topology.jobs(queue),
          ...TIER_SECONDS.map((tier) => this.topology.tier(queue, tier)),
        ];
        const found = await Promise.all(
          places.map(({ name }) => look(connection, (channel) => channel.checkQueue(name))),
        );
        const [pending, ...tiers] = found.map((state) => state?.messageCount ?? 0);
        const delayed = tiers.reduce((sum, count) => sum + count);
        rows.push([queue, { ...emptyMetrics(), pending, delayed, dead: dead.get(queue) ?? 0 }]);
      }
      return rows;
    });
  }

  async join(spec: Records.WorkerSpec): Promise<void> {
    if (spec.singleton) throw noStore('a singleton worker');
    await this.admit(spec.id, new LoneConsumer(spec, this));
  }

  beat(): void {}
  async unwatch(): Promise<void> {}

  readonly addGroup = refusing('a group');
  readonly cancelGroup = this.addGroup;
  readonly schedule = refusing('a schedule');
  readonly unschedule = this.schedule;
  readonly status = refusing('jobs.status()');
  readonly watch = refusing('jobs.wait()');
  readonly cancel = refusing('jobs.cancel()');
  readonly workers = refusing('the list of workers');

  #letterFor(job: Records.NewJob): Letter {
    return this.topology.forJob(Object.assign(job, { createdAt: Date.now() }));
  }
}
