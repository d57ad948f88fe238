// The queues and exchanges, and the way to each. docs/stored-format.md promises the names and arguments.
import type * as Amqp from 'amqplib';
import { show, SwooleError } from '../../core/errors.js';
import { type Envelope, type EventEnvelope, writeEnvelope, writeEvent } from '../broker/envelope.js';
import type { Subscription } from '../records.js';
import { codeOf, type Connection, type Declaration, NOT_FOUND } from './connection.js';

/** The lowest priority of each level from 1 up. A level costs the broker a queue of its own. */
const LEVELS = [1, 2, 3, 5, 8, 10, 15, 20, 50, 100];

/** A message stays in a tier for just this long, so the first in is the first due. In the first, it stays until it is due. */
export const TIER_SECONDS = [0, 1, 5, 30, 300, 3600];

export interface Place extends Declaration {
  name: string;
}

export interface Letter {
  /** A queue, or an exchange if there is a `routingKey`. */
  to: Place;
  routingKey?: string;
  body: string;
  priority?: number;
  /** When it is to leave its tier. */
  leaveAt?: number;
}

export const LEAVE_AT_HEADER = 'leave-at';

function queueNamed(name: string, options: Amqp.Options.AssertQueue = {}): Place {
  return {
    name,
    key: `queue ${name}`,
    async declare(connection) {
      if (Buffer.byteLength(name) > 255) {
        const message = `RabbitMQ's queue ${show(name)} would have a name of over 255 bytes. Shorten the queue or the prefix.`;
        throw new SwooleError('ERR_INVALID_ARGUMENT', message);
      }
      // A virtual host may have another type as its default.
      const settings = { durable: true, arguments: { 'x-queue-type': 'classic' }, ...options };
      return connection.borrow((channel) => channel.assertQueue(name, settings));
    },
  };
}

/** Undefined if there is no such thing. */
export async function look<Result>(
  connection: Connection,
  check: (channel: Amqp.Channel) => Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await connection.borrow(check);
  } catch (error) {
    if (codeOf(error) === NOT_FOUND) return undefined;
    throw error;
  }
}

/** What exists already is another system's, and is taken as it is. */
export async function declareSubscription(
  connection: Connection,
  { exchange, type, queue, bindings }: Subscription,
): Promise<void> {
  const hasExchange = await look(connection, (channel) => channel.checkExchange(exchange));
  const hasQueue = await look(connection, (channel) => channel.checkQueue(queue));
  await connection.borrow(async (channel) => {
    if (!hasExchange) await channel.assertExchange(exchange, type, { durable: true });
    if (!hasQueue) await channel.assertQueue(queue, { durable: true });
    for (const pattern of bindings) await channel.bindQueue(queue, exchange, pattern);
  });
}

export class Topology {
  readonly events: Place;
  readonly dead: Place;
  /** Always empty. Its exclusive consumer is the one client that may look through the dead jobs. */
  readonly deadLock: Place;
  readonly #queues = new Map<string, Place>();

  constructor(private readonly prefix: string) {
    const name = `${prefix}.events`;
    this.events = {
      name,
      key: `exchange ${name}`,
      declare: (connection) => connection.borrow((channel) => channel.assertExchange(name, 'direct')),
    };
    this.dead = queueNamed(`${prefix}.dead`);
    this.deadLock = queueNamed(`${prefix}.dead-lock`);
  }

  jobs(queue: string): Place {
    return this.#queue(`jobs.${queue}`, LEVELS.length + 1);
  }

  tier(queue: string, seconds: number): Place {
    return this.#queue(`delay.${seconds}.${queue}`);
  }

  /** To its queue, or to the longest tier that it will outlast. One that `hasWaited` goes ahead of its equals. */
  forJob(job: Envelope, hasWaited = false): Letter {
    const now = Date.now();
    // Clocks show whole milliseconds, and it must never be early.
    const dueAt = job.delayMs > 0 ? Math.ceil(now + job.delayMs) + 1 : (job.dueAt ?? 0);
    if (dueAt <= now) {
      const priority = LEVELS.findLastIndex((least) => least <= job.priority) + (hasWaited ? 2 : 1);
      return { to: this.jobs(job.queue), body: writeEnvelope(job), priority };
    }
    const seconds = TIER_SECONDS.findLast((tier) => tier * 1000 <= dueAt - now)!;
    const leaveAt = seconds === 0 ? dueAt : now + seconds * 1000;
    return { to: this.tier(job.queue, seconds), body: writeEnvelope(job, dueAt), leaveAt };
  }

  forDead(job: Envelope): Letter {
    return { to: this.dead, body: writeEnvelope(job) };
  }

  forEvent(event: EventEnvelope): Letter {
    // It only turns into jobs, which then wait by their own priorities.
    return { to: this.events, routingKey: event.event, body: writeEvent(event), priority: LEVELS.length };
  }

  #queue(suffix: string, maxPriority?: number): Place {
    let place = this.#queues.get(suffix);
    if (!place) this.#queues.set(suffix, (place = queueNamed(`${this.prefix}.${suffix}`, { maxPriority })));
    return place;
  }
}
