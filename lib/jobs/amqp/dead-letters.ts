import { setTimeout as sleep } from 'node:timers/promises';
import type * as Amqp from 'amqplib';
import { type Envelope, readDeadJob } from '../broker/envelope.js';
import type { Link } from '../broker/link.js';
import type { DeadRecord } from '../records.js';
import { ACCESS_REFUSED, codeOf, type Connection } from './connection.js';
import { type Publisher, throwFirst } from './publisher.js';
import type { Topology } from './topology.js';

/** A look holds all that it has seen, unacknowledged, until it ends. */
const MAX_SEEN = 10_000;
const PAUSE_MS = 50;

interface Look {
  /** If it is known that no more are needed. */
  most?: number;
  /** Gives true to end the look at this job. */
  visit(job: Envelope): boolean;
  /** Takes over the job at which the look ended, which then leaves the queue. */
  take?(job: Envelope): Promise<void>;
}

/** Shows each message that is there now to `visit`, and gives the one at which that ended the look. */
async function find(
  channel: Amqp.Channel,
  queue: string,
  { visit, most = MAX_SEEN }: Look,
): Promise<Amqp.Message | undefined> {
  const waiting = async (): Promise<number> => (await channel.checkQueue(queue)).messageCount;
  let left = Math.min(await waiting(), most, MAX_SEEN);
  if (left === 0) return undefined;
  let found: Amqp.Message | undefined;
  let onEnd: () => void;
  const ended = new Promise<void>((resolve) => (onEnd = resolve));
  await channel.prefetch(left);
  const { consumerTag } = await channel.consume(queue, (message) => {
    if (left === 0) return;
    if (message && visit(readDeadJob(message.content))) found = message;
    left = found || !message ? 0 : left - 1;
    if (left === 0) onEnd();
  });
  // Fewer come if the queue is purged meanwhile. Those that have left it arrive before the next answer.
  for (let empties = 0; left > 0 && empties < 2;) {
    await Promise.race([ended, sleep(PAUSE_MS)]);
    if (left > 0) empties = (await waiting()) === 0 ? empties + 1 : 0;
  }
  left = 0;
  // Or the rest would keep coming, ahead of the confirmations on this connection.
  if (found) await channel.cancel(consumerTag);
  return found;
}

function toRecord({
  id,
  name,
  queue,
  payload,
  attempt = 1,
  createdAt,
  failedAt,
  error,
}: Envelope): DeadRecord {
  const times = { createdAt: createdAt ?? failedAt ?? 0, completedAt: failedAt };
  return { id, name, queue, payload, status: 'failed', attempts: attempt, ...times, error };
}

/** The dead-letter queue, which can only be read by taking its messages and putting them back. */
export class DeadLetters {
  constructor(
    private readonly link: Link<Connection>,
    private readonly topology: Topology,
    private readonly publisher: Publisher,
    private readonly timeoutMs: number,
  ) {}

  list(queue: string | null, limit: number): Promise<DeadRecord[]> {
    return this.link.call(async (connection) => {
      const records: DeadRecord[] = [];
      const visit = (job: Envelope): boolean =>
        (queue ?? job.queue) === job.queue && records.push(toRecord(job)) === limit;
      await this.#look(connection, { visit, most: queue === null ? limit : undefined });
      return records;
    });
  }

  /** By queue. */
  count(): Promise<Map<string, number>> {
    return this.link.call(async (connection) => {
      const counts = new Map<string, number>();
      const visit = ({ queue }: Envelope): boolean => (
        counts.set(queue, (counts.get(queue) ?? 0) + 1),
        false
      );
      await this.#look(connection, { visit });
      return counts;
    });
  }

  async revive(id: string): Promise<boolean> {
    let isRevived = false;
    const take = async ({ attempt, crashes, error, failedAt, ...job }: Envelope): Promise<void> => {
      if (!isRevived) throwFirst(await this.publisher.send([this.topology.forJob(job)]));
      isRevived = true;
    };
    await this.link.call((connection) => this.#look(connection, { visit: (job) => job.id === id, take }));
    return isRevived;
  }

  /** Two looks at once would each miss what the other holds, so they take turns. */
  async #look(connection: Connection, look: Look): Promise<void> {
    const { dead, deadLock } = this.topology;
    await Promise.all([connection.ensure(dead), connection.ensure(deadLock)]);
    for (let waitedMs = 0; ; waitedMs += PAUSE_MS) {
      try {
        return await connection.borrow(async (lock) => {
          await lock.consume(deadLock.name, () => {}, { exclusive: true });
          await this.#read(connection, look);
        });
      } catch (error) {
        const isTaken = codeOf(error) === ACCESS_REFUSED && /exclusive/.test((error as Error).message);
        if (!isTaken || waitedMs > this.timeoutMs) throw error;
      }
      await sleep(PAUSE_MS);
    }
  }

  /**
   * Closing a consumer's channel puts its messages back, before the lock is free. Those taken with basic.get
   * would go back one by one, in quadratic time.
   */
  #read(connection: Connection, look: Look): Promise<void> {
    return connection.borrow(async (channel) => {
      const message = await find(channel, this.topology.dead.name, look);
      if (!message || !look.take) return;
      await look.take(readDeadJob(message.content));
      channel.ack(message);
    });
  }
}
