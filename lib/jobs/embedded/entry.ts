import type {
  Delivery,
  Failure,
  GroupRecord,
  JobRecord,
  JobState,
  NewGroup,
  NewJob,
  Overrides,
  Packed,
} from '../records.js';
import { emptyMetrics } from '../records.js';
import { Heap, type Ranked } from './heap.js';

/** One named queue. */
export class Lane {
  readonly ready = new Heap<Entry>();
  /** Pending jobs that may be what killed their workers. */
  readonly suspects = new Heap<Entry>();
  readonly metrics = emptyMetrics();

  constructor(readonly name: string) {}

  heapFor(entry: Entry): Heap<Entry> {
    return entry.isSuspect ? this.suspects : this.ready;
  }
}

export class Entry implements Ranked {
  rank = 0;
  order = 0;
  position = 0;
  readonly id: string;
  readonly name: string;
  readonly priority: number;
  readonly overrides: Overrides | undefined;
  readonly createdAt = Date.now();
  payload: Packed;
  status: JobState = 'pending';
  attempts = 0;
  crashes = 0;
  /** Apart, because a waiting job has none of it. */
  last?: Pick<JobRecord, 'startedAt' | 'completedAt' | 'executionMs' | 'result' | 'error'>;
  membership?: Membership;

  constructor(
    job: NewJob,
    readonly lane: Lane,
  ) {
    this.id = job.id;
    this.name = job.name;
    this.priority = job.priority;
    this.overrides = job.overrides;
    this.payload = job.payload;
  }

  get isSuspect(): boolean {
    return this.crashes >= 2;
  }

  get isWaiting(): boolean {
    return this.status === 'pending' || this.status === 'delayed';
  }

  get hasEnded(): boolean {
    return !this.isWaiting && this.status !== 'running';
  }

  get bytes(): number {
    return this.payload.length + sizeOf(this.last);
  }

  toRecord(): JobRecord {
    const { id, name, status, attempts, createdAt } = this;
    return { id, name, queue: this.lane.name, status, attempts, createdAt, ...this.last };
  }

  toDelivery(): Delivery {
    const { id, name, payload, overrides, crashes } = this;
    return { id, name, queue: this.lane.name, payload, overrides, attempt: this.attempts, crashes };
  }
}

function sizeOf(end?: { result?: Packed; error?: Failure }): number {
  return (end?.result?.length ?? 0) + (end?.error?.stack?.length ?? 0);
}

interface Membership {
  readonly group: Group;
  readonly index: number;
  readonly delayMs: number;
}

/** Decides whose turn it is, and collects how the members ended. */
export class Group implements Ranked {
  rank = 0;
  order = 0;
  position = 0;
  bytes = 0;
  readonly id: string;
  readonly allowFailures: boolean;
  readonly record: GroupRecord;
  /** Those that have not ended. */
  readonly members: (Entry | undefined)[];
  /** No member runs again. */
  cancelled = false;
  left: number;
  #freeTurns: number;
  #next = 0;

  constructor({ id, allowFailures, concurrency, jobs }: NewGroup, entries: Entry[]) {
    this.id = id;
    this.allowFailures = allowFailures;
    this.members = entries;
    this.left = entries.length;
    this.record = { members: entries.map(({ id }) => ({ id, status: 'pending' })) };
    this.#freeTurns = concurrency || entries.length;
    entries.forEach(
      (entry, index) => (entry.membership = { group: this, index, delayMs: jobs[index].delayMs }),
    );
  }

  /** The next member that may go to its queue now. */
  takeTurn(): Entry | undefined {
    while (!this.cancelled && this.#freeTurns > 0 && this.#next < this.members.length) {
      const entry = this.members[this.#next++];
      if (!entry) continue;
      this.#freeTurns--;
      return entry;
    }
  }

  onEnd(entry: Entry): void {
    const { index } = entry.membership!;
    const { id, status, last } = entry;
    entry.membership = this.members[index] = undefined;
    this.record.members[index] = { id, status, result: last?.result, error: last?.error };
    this.bytes += 100 + sizeOf(last);
    this.left--;
    if (index < this.#next) this.#freeTurns++;
  }
}
