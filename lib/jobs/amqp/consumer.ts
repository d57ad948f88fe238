import type * as Amqp from 'amqplib';
import type { Logger } from '../../core/logger.js';
import { type Envelope, type EventEnvelope, readEnvelope } from '../broker/envelope.js';
import { type Link, warnOf } from '../broker/link.js';
import type { BrokerSettings, Notice, Refusal } from '../driver.js';
import type { Delivery, EventListener, NewJob, Outcome, WorkerSpec } from '../records.js';
import { type Connection, openLink } from './connection.js';
import { fromForeign } from './foreign.js';
import { consume, type Parcel } from './parcel.js';
import { type Publisher, throwFirst } from './publisher.js';
import { declareSubscription, type Topology } from './topology.js';

const PAUSE_AFTER_REFUSAL_MS = 5000;

/** What a driver shares with its consumers. */
export interface Surroundings {
  readonly settings: BrokerSettings;
  readonly logger: Logger;
  readonly topology: Topology;
  readonly publisher: Publisher;
  notify(notice: Notice): void;
  add(jobs: NewJob[]): Promise<Refusal[]>;
}

export interface Arrival {
  parcel: Parcel;
  job: Envelope;
}

export function jobFor(
  { event, ...listener }: EventListener,
  id: string,
  payload: NewJob['payload'],
): NewJob {
  return { ...listener, id: `${id}:${listener.name}`, payload };
}

/**
 * Gets one worker's messages, on a connection of its own: a broker that is short of memory stops reading from
 * those that publish, and would never see the acknowledgements that free it.
 */
export abstract class Consumer {
  /** The driver's own queues, where a subscription's retries go too. */
  protected readonly queues: string[];
  protected readonly warn: (error: unknown) => void;
  readonly #link: Link<Connection>;
  readonly #chores = new Set<Promise<unknown>>();
  #tap?: { connection: Connection; channel: Amqp.Channel; tags: string[] };
  /** Prefetched, the highest priority first. */
  #waiting: Arrival[] = [];
  #credit = 0;
  #isActive = false;
  #isDraining = false;
  #isPumping = false;

  constructor(
    protected readonly spec: WorkerSpec,
    protected readonly around: Surroundings,
  ) {
    this.queues = [...spec.queues, ...spec.subscriptions.map(({ queue }) => queue)];
    this.warn = warnOf(around.logger, 'A message could not be settled, so it will come again.');
    this.#link = openLink(around.settings, around.logger);
  }

  /** Declares what it needs. It takes no messages before it is active and has credit. */
  async join(): Promise<void> {
    await this.#link.call((connection) => this.#attune(connection));
    this.#link.keepOpen(() => this.#adjust());
  }

  exchange(outcomes: Outcome[], credit: number): void {
    if (outcomes.length > 0) this.settle(outcomes);
    this.addCredit(credit);
  }

  setActive(isActive: boolean): void {
    if (isActive === this.#isActive) return;
    this.#isActive = isActive;
    this.#adjust();
  }

  drain(): void {
    this.#isDraining = true;
    this.#adjust();
  }

  /** Resolves within the timeout. What has not been acknowledged by then returns to its queue. */
  async leave(): Promise<void> {
    this.#isDraining = true;
    this.#link.keepOpen(undefined);
    const tap = this.#tap;
    const finish = async (connection: Connection): Promise<void> => {
      if (connection !== tap?.connection) return;
      await this.#attune(connection);
      while (this.#chores.size > 0) await Promise.all(this.#chores);
      await this.onLeave?.();
      // The connection's own farewell could overtake the last acknowledgements.
      await tap.channel.close();
    };
    try {
      if (tap?.connection.isOpen) await this.#link.call(finish);
    } finally {
      await this.#link.close();
    }
  }

  /** Takes over a job that has come. */
  protected onArrival(arrival: Arrival): void {
    const after = this.#waiting.findLastIndex(({ job }) => job.priority >= arrival.job.priority);
    this.#waiting.splice(after + 1, 0, arrival);
    this.#pumpSoon();
  }

  /** Each has used up one credit. */
  protected abstract start(arrivals: Arrival[]): void;
  protected abstract settle(outcomes: Outcome[]): void;
  /** For those that it has prefetched and will not start. */
  protected abstract giveBack(arrivals: Arrival[]): void;
  protected onConnect?(connection: Connection): Promise<void>;
  protected onLeave?(): Promise<void>;

  protected deliver(jobs: Delivery[]): void {
    if (jobs.length > 0) this.around.notify({ type: 'jobs', worker: this.spec.id, jobs });
  }

  protected addCredit(credit: number): void {
    this.#credit += credit;
    this.#pump();
  }

  /** Acknowledges the parcels once what follows from them is safe. */
  protected ackAfter(work: Promise<unknown>, parcels: Parcel[]): void {
    const onFailure = (error: unknown): void => {
      this.warn(error);
      setTimeout(() => parcels.forEach((parcel) => parcel.requeue()), PAUSE_AFTER_REFUSAL_MS).unref();
    };
    const chore = work.then(() => parcels.forEach((parcel) => parcel.ack()), onFailure);
    this.#chores.add(chore);
    void chore.then(() => this.#chores.delete(chore));
  }

  get #wantsMessages(): boolean {
    return this.#isActive && !this.#isDraining;
  }

  #pumpSoon(): void {
    if (!this.#isPumping) setImmediate(() => ((this.#isPumping = false), this.#pump()));
    this.#isPumping = true;
  }

  #pump(): void {
    while (this.#credit > 0 && this.#waiting.length > 0 && this.#wantsMessages) {
      const arrivals = this.#waiting.splice(0, this.#credit).filter(({ parcel }) => parcel.isHeld);
      this.#credit -= arrivals.length;
      if (arrivals.length > 0) this.start(arrivals);
    }
  }

  #adjust(): void {
    const attune = (connection: Connection): Promise<void> =>
      // Left as it is, the worker would sit on an open connection and get nothing.
      this.#attune(connection).catch((error: unknown) => connection.fail(error));
    this.#link.insist(attune).catch(this.warn);
  }

  /** Makes the connection consume, or not, as the worker now wants. */
  #attune(connection: Connection): Promise<void> {
    return connection.inTurn(async () => {
      if (this.#tap?.connection !== connection) await this.#setUp(connection);
      const { channel, tags } = this.#tap!;
      if (this.#wantsMessages && tags.length === 0)
        tags.push(...(await this.#subscribe(connection, channel)));
      if (this.#wantsMessages) return this.#pump();
      await Promise.all(tags.splice(0).map((tag) => channel.cancel(tag)));
      this.giveBack(this.#waiting.splice(0));
    });
  }

  async #setUp(connection: Connection): Promise<void> {
    const { topology } = this.around;
    const { listeners, subscriptions, concurrency } = this.spec;
    for (const queue of this.queues) await connection.ensure(topology.jobs(queue));
    for (const subscription of subscriptions) await declareSubscription(connection, subscription);
    if (listeners.length > 0) await connection.ensure(topology.events);
    const channel = connection.watch(await connection.model.createChannel());
    for (const { queue, event } of listeners) {
      await channel.bindQueue(topology.jobs(queue).name, topology.events.name, event);
    }
    await channel.prefetch(concurrency);
    await this.onConnect?.(connection);
    this.#waiting = [];
    this.#tap = { connection, channel, tags: [] };
  }

  #subscribe(connection: Connection, channel: Amqp.Channel): Promise<string[]> {
    const own = this.queues.map((queue) =>
      consume(connection, channel, this.around.topology.jobs(queue).name, (parcel) => {
        const envelope = readEnvelope(parcel.message.content, queue);
        if ('event' in envelope) this.ackAfter(this.#expand(envelope, queue), [parcel]);
        else this.onArrival({ parcel, job: envelope });
      }),
    );
    const foreign = this.spec.subscriptions.map((subscription) =>
      consume(connection, channel, subscription.queue, (parcel) =>
        this.onArrival({ parcel, job: fromForeign(parcel.message, subscription) }),
      ),
    );
    return Promise.all([...own, ...foreign]);
  }

  /** An event reaches a queue once, however many of its listeners are there. */
  async #expand({ event, id, payload, except }: EventEnvelope, queue: string): Promise<void> {
    const listeners = this.spec.listeners.filter(
      (listener) => listener.event === event && listener.queue === queue && !except.includes(listener.name),
    );
    throwFirst(await this.around.add(listeners.map((listener) => jobFor(listener, id, payload))));
  }
}
