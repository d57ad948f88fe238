import type * as Amqp from 'amqplib';
import type { Connection } from './connection.js';

/** The unanswered messages of one channel. Each acknowledgement costs the broker much, so they go together. */
class Ledger {
  /** In the order of delivery. */
  readonly open = new Set<Amqp.Message>();
  #done: Amqp.Message[] = [];

  constructor(private readonly channel: Amqp.Channel) {}

  ack(message: Amqp.Message): void {
    this.open.delete(message);
    if (this.#done.push(message) === 1) queueMicrotask(() => this.#send(() => this.#flush()));
  }

  requeue(message: Amqp.Message): void {
    this.open.delete(message);
    this.#send(() => this.channel.nack(message));
  }

  /** One acknowledgement covers all before it, so it must stop short of the oldest that is still open. */
  #flush(): void {
    const [oldest] = this.open;
    let last: Amqp.Message | undefined;
    for (const message of this.#done.splice(0)) {
      const tag = message.fields.deliveryTag;
      if (oldest && tag > oldest.fields.deliveryTag) this.channel.ack(message);
      else if (!last || tag > last.fields.deliveryTag) last = message;
    }
    if (last) this.channel.ack(last, true);
  }

  #send(answer: () => void): void {
    try {
      answer();
    } catch {
      // The channel has closed, which has put its messages back.
    }
  }
}

const ledgers = new WeakMap<Amqp.Channel, Ledger>();

/** A delivered message. It can be answered once, and only on the connection that brought it. */
export class Parcel {
  constructor(
    private readonly connection: Connection,
    private readonly ledger: Ledger,
    readonly message: Amqp.ConsumeMessage,
  ) {
    ledger.open.add(message);
  }

  get isHeld(): boolean {
    return this.ledger.open.has(this.message) && this.connection.isOpen;
  }

  ack(): void {
    if (this.isHeld) this.ledger.ack(this.message);
  }

  /** It returns to its old place, marked as redelivered. */
  requeue(): void {
    if (this.isHeld) this.ledger.requeue(this.message);
  }
}

/** Gives the consumer's tag. */
export async function consume(
  connection: Connection,
  channel: Amqp.Channel,
  queue: string,
  onParcel: (parcel: Parcel) => void,
): Promise<string> {
  const ledger = ledgers.get(channel) ?? new Ledger(channel);
  ledgers.set(channel, ledger);
  const { consumerTag } = await channel.consume(queue, (message) => {
    if (message) onParcel(new Parcel(connection, ledger, message));
    else connection.fail(new Error('a queue has been deleted'));
  });
  return consumerTag;
}
