import type { Delivery, EventListener, Outcome, Vitals, WorkerInfo, WorkerSpec } from '../records.js';
import type { Entry, Lane } from './entry.js';
import { precedes } from './heap.js';
import type { Store } from './store.js';

const MAX_DEAD_WORKERS = 1000;

class Consumer {
  readonly held = new Map<string, Entry>();
  readonly startedAt = Date.now();
  heartbeatAt = this.startedAt;
  vitals: Vitals = { running: 0, completed: 0, failed: 0, memoryMb: 0 };
  credit = 0;
  standby = false;
  isDraining = false;
  suspect?: Entry;

  constructor(
    readonly spec: WorkerSpec,
    readonly lanes: Lane[],
  ) {}

  /** The job that it would take now. */
  next(): Entry | undefined {
    let best: Entry | undefined;
    for (const { ready, suspects } of this.lanes) {
      if (ready.first && !(best && precedes(best, ready.first))) best = ready.first;
      if (!this.suspect && suspects.first && !(best && precedes(best, suspects.first))) best = suspects.first;
    }
    return best;
  }

  toInfo(): WorkerInfo {
    const { id, name, host, pid, queues, concurrency } = this.spec;
    const { standby, startedAt, heartbeatAt } = this;
    const times = { startedAt, heartbeatAt, silentMs: Date.now() - heartbeatAt };
    return { id, name, host, pid, queues: [...queues], concurrency, standby, ...times, ...this.vitals };
  }
}

/** The workers of the embedded queue, and the jobs that each holds. */
export class Roster {
  readonly #living = new Map<string, Consumer>();
  #dead: Consumer[] = [];

  constructor(
    private readonly store: Store,
    private readonly keepDeadMs: number,
  ) {}

  get listeners(): EventListener[] {
    return [...this.#living.values()].flatMap(({ spec }) => spec.listeners);
  }

  list(): WorkerInfo[] {
    this.#dead = this.#dead.filter(({ heartbeatAt }) => Date.now() - heartbeatAt < this.keepDeadMs);
    return [...this.#living.values(), ...this.#dead].map((consumer) => consumer.toInfo());
  }

  join(spec: WorkerSpec): void {
    const lanes = spec.queues.map((name) => this.store.lane(name));
    this.#living.set(spec.id, new Consumer(spec, lanes));
    this.#electSingletons();
  }

  exchange(id: string, outcomes: Outcome[], credit: number): void {
    const consumer = this.#living.get(id);
    if (!consumer) return;
    consumer.credit += credit;
    for (const outcome of outcomes) {
      const entry = consumer.held.get(outcome.id);
      if (!entry) continue;
      consumer.held.delete(entry.id);
      if (consumer.suspect === entry) consumer.suspect = undefined;
      this.store.settle(entry, outcome);
    }
  }

  beat(id: string, vitals: Vitals): void {
    const consumer = this.#living.get(id);
    if (consumer) Object.assign(consumer, { vitals, heartbeatAt: Date.now() });
  }

  drain(id: string): void {
    const consumer = this.#living.get(id);
    if (consumer) Object.assign(consumer, { credit: 0, isDraining: true });
  }

  serves(lane: Lane): boolean {
    for (const { isDraining, lanes } of this.#living.values())
      if (!isDraining && lanes.includes(lane)) return true;
    return false;
  }

  remove(id: string, died: boolean): void {
    const consumer = this.#living.get(id);
    if (!consumer) return;
    this.#living.delete(id);
    for (const entry of consumer.held.values()) {
      if (died) entry.crashes++;
      this.store.release(entry);
    }
    consumer.held.clear();
    consumer.vitals = { ...consumer.vitals, running: 0 };
    if (died) this.#dead = [...this.#dead.slice(1 - MAX_DEAD_WORKERS), consumer];
    this.#electSingletons();
  }

  /** Deals the pending jobs one at a time, beginning with the least busy worker. */
  deal(): [worker: string, jobs: Delivery[]][] {
    const hands: [Consumer, Delivery[]][] = [];
    for (const consumer of this.#living.values()) {
      if (consumer.credit > 0 && !consumer.standby) hands.push([consumer, []]);
    }
    hands.sort(([a], [b]) => a.held.size - b.held.size);
    for (let dealt = true; dealt;) {
      dealt = false;
      for (const [consumer, hand] of hands) {
        const entry = consumer.credit > 0 ? consumer.next() : undefined;
        if (!entry) continue;
        this.store.start(entry);
        consumer.credit--;
        consumer.held.set(entry.id, entry);
        if (entry.isSuspect) consumer.suspect = entry;
        hand.push(entry.toDelivery());
        dealt = true;
      }
    }
    return hands.filter(([, hand]) => hand.length > 0).map(([{ spec }, hand]) => [spec.id, hand]);
  }

  /** The oldest of each name works. */
  #electSingletons(): void {
    const taken = new Set<string>();
    for (const consumer of this.#living.values()) {
      if (!consumer.spec.singleton) continue;
      consumer.standby = taken.has(consumer.spec.name);
      taken.add(consumer.spec.name);
    }
  }
}
