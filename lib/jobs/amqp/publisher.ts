import type * as Amqp from 'amqplib';
import { messageOf, SwooleError } from '../../core/errors.js';
import type { Link } from '../broker/link.js';
import type { Refusal } from '../driver.js';
import { toError, toFailure } from '../failure.js';
import { type Connection, isRefusal } from './connection.js';
import { LEAVE_AT_HEADER, type Letter } from './topology.js';

/** What has become of a batch, over however many connections it takes. */
class Batch {
  readonly refusals: Refusal[] = [];
  readonly unanswered: Set<number>;

  constructor(readonly letters: Letter[]) {
    this.unanswered = new Set(letters.keys());
  }

  refuse(index: number, error: unknown): void {
    const reason = `RabbitMQ has refused the message: ${messageOf(error)}`;
    const refusal = error instanceof SwooleError ? error : new SwooleError('ERR_BROKER_REFUSED', reason);
    if (this.unanswered.delete(index)) this.refusals.push({ index, error: toFailure(refusal) });
  }
}

export function throwFirst(refusals: Refusal[]): void {
  if (refusals.length > 0) throw toError(refusals[0].error);
}

function tooLarge(bytes: number, maxBytes: number): SwooleError {
  const message = `The job takes ${bytes} bytes, and RabbitMQ's max_message_size is ${maxBytes}.`;
  return new SwooleError('ERR_VALUE_TOO_LARGE', message);
}

function post(
  channel: Amqp.ConfirmChannel,
  { to, routingKey, priority, leaveAt }: Letter,
  content: Buffer,
  onAnswer: (error: Error | null) => void,
): void {
  const options = {
    persistent: true,
    mandatory: routingKey === undefined,
    contentType: 'application/json',
    priority,
    headers: leaveAt === undefined ? undefined : { [LEAVE_AT_HEADER]: String(leaveAt) },
  };
  if (routingKey === undefined) channel.publish('', to.name, content, options, onAnswer);
  else channel.publish(to.name, routingKey, content, options, onAnswer);
}

/** Publishes in order, and waits until the broker has each message on disk. */
export class Publisher {
  readonly #channels = new WeakMap<Connection, Amqp.ConfirmChannel>();
  /** The broker tells its limit only by closing the channel of whoever passes it. */
  #maxBytes = Infinity;

  constructor(private readonly link: Link<Connection>) {}

  /** Gives those that were refused, or not confirmed in time. */
  async send(letters: Letter[]): Promise<Refusal[]> {
    const batch = new Batch(letters);
    try {
      if (letters.length > 0) await this.link.call((connection) => this.#publish(connection, batch));
    } catch (error) {
      for (const index of batch.unanswered) batch.refuse(index, error);
    }
    return batch.refusals;
  }

  /** Waits out any outage. Rejects if one is refused. */
  async insist(letters: Letter[]): Promise<void> {
    const batch = new Batch(letters);
    if (letters.length > 0) await this.link.insist((connection) => this.#publish(connection, batch));
    throwFirst(batch.refusals);
  }

  async #publish(connection: Connection, batch: Batch): Promise<void> {
    const { confirmed } = await connection.inTurn(async () => {
      const channel = this.#channels.get(connection) ?? (await this.#open(connection));
      await this.#declare(connection, batch);
      // Wrapped, so that the next batch does not wait for it.
      return { confirmed: this.#write(connection, channel, batch) };
    });
    await confirmed;
  }

  async #open(connection: Connection): Promise<Amqp.ConfirmChannel> {
    const channel = connection.watch(await connection.model.createConfirmChannel());
    channel.on('error', ({ message }) => {
      this.#maxBytes = Number(
        /larger than (?:configured )?max size (\d+)/.exec(message)?.[1] ?? this.#maxBytes,
      );
    });
    // The broker confirms what it returns. The next connection declares the queue again.
    channel.on('return', () => connection.fail(new Error('a queue has been deleted')));
    this.#channels.set(connection, channel);
    return channel;
  }

  async #declare(connection: Connection, batch: Batch): Promise<void> {
    for (const place of new Set(batch.letters.map(({ to }) => to))) {
      try {
        await connection.ensure(place);
      } catch (error) {
        if (!(error instanceof SwooleError) && !isRefusal(error)) throw error;
        batch.letters.forEach(({ to }, index) => to === place && batch.refuse(index, error));
      }
    }
  }

  #write(connection: Connection, channel: Amqp.ConfirmChannel, batch: Batch): Promise<void> {
    return new Promise((resolve, reject) => {
      const onAnswer = (index: number, error: Error | null): void => {
        if (!connection.isOpen || error?.message === 'channel closed')
          return reject(new Error('no confirm came'));
        if (error) batch.refuse(index, new Error('its queue is full, or out of order.'));
        batch.unanswered.delete(index);
        if (batch.unanswered.size === 0) resolve();
      };
      for (const index of batch.unanswered) {
        const letter = batch.letters[index];
        const content = Buffer.from(letter.body);
        if (content.length > this.#maxBytes) batch.refuse(index, tooLarge(content.length, this.#maxBytes));
        else post(channel, letter, content, (error) => onAnswer(index, error));
      }
      if (batch.unanswered.size === 0) resolve();
    });
  }
}
