import type { Socket } from 'node:net';
import type * as Amqp from 'amqplib';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/logger.js';
import { Link } from '../broker/link.js';
import { loadPeer } from '../broker/peer.js';
import type { BrokerSettings } from '../driver.js';

export const NOT_FOUND = 404;
export const ACCESS_REFUSED = 403;
const PRECONDITION_FAILED = 406;
const NOT_ALLOWED = 530;

const MIN_HEARTBEAT_S = 10;
const MAX_HEARTBEAT_S = 60;

export const codeOf = (error: unknown): unknown => (error as { code?: unknown }).code;

/** Something that must exist on the broker. `key` tells it from the others. */
export interface Declaration {
  key: string;
  declare(connection: Connection): Promise<unknown>;
}

/** One connection. Any failure of a lasting channel ends it, so that recovery has one path. */
export class Connection {
  readonly #declared = new Map<string, Promise<unknown>>();
  #tail: Promise<unknown> = Promise.resolve();
  #isClosing = false;

  constructor(
    readonly model: Amqp.ChannelModel,
    private readonly signal: AbortSignal,
    private readonly lose: (error: unknown) => void,
  ) {
    model.on('error', (error) => this.fail(error));
    model.on('close', (error) => this.fail(error ?? new Error('the connection has closed')));
  }

  /** Delivery tags mean nothing once this is false. */
  get isOpen(): boolean {
    return !this.signal.aborted && !this.#isClosing;
  }

  fail(error: unknown): void {
    if (!this.#isClosing) this.lose(error);
  }

  onEnd(listener: () => void): void {
    this.signal.addEventListener('abort', listener);
  }

  /** For a channel that lasts. */
  watch<Channel extends Amqp.Channel>(channel: Channel): Channel {
    return channel.on('error', (error) => this.fail(error));
  }

  /** Lends a channel that the broker may close, as it does to answer some questions. */
  async borrow<Result>(action: (channel: Amqp.Channel) => Promise<Result>): Promise<Result> {
    const channel = await this.model.createChannel();
    let isClosed = false;
    channel.on('error', () => {}).on('close', () => (isClosed = true));
    try {
      return await action(channel);
    } finally {
      if (!isClosed) await channel.close();
    }
  }

  /** Once for each connection, because the broker may have lost it in between. */
  ensure({ key, declare }: Declaration): Promise<unknown> {
    let declared = this.#declared.get(key);
    if (!declared) {
      this.#declared.set(key, (declared = declare(this)));
      declared.catch(() => this.#declared.delete(key));
    }
    return declared;
  }

  /** Starts `step` when those before it have ended. */
  inTurn<Result>(step: () => Promise<Result>): Promise<Result> {
    const result = this.#tail.then(step);
    this.#tail = result.catch(() => {});
    return result;
  }

  close(): Promise<void> {
    this.#isClosing = true;
    return this.model.close();
  }
}

export function isRefusal(error: unknown): boolean {
  if ([ACCESS_REFUSED, PRECONDITION_FAILED, NOT_ALLOWED].includes(codeOf(error) as number)) return true;
  // The handshake's errors have no code. The second is how amqplib reports a virtual host that is closed to it.
  return /ACCESS.REFUSED|Expected ConnectionOpenOk/.test(messageOf(error));
}

/** amqplib writes each message by itself, at the price of a system call here and a wake-up in the broker. */
function gatherWrites({ connection }: Amqp.ChannelModel): void {
  // No promise of amqplib's, and all works without it.
  const socket = (connection as { stream?: Socket }).stream;
  if (!socket?.cork) return;
  const write = socket.write.bind(socket) as (...args: unknown[]) => boolean;
  socket.write = (...args: unknown[]) => {
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(...args);
  };
}

export function openLink(
  { driver, tls, brokerTimeoutMs, leaseMs }: BrokerSettings,
  logger: Logger,
): Link<Connection> {
  const url = new URL(driver);
  const name = `RabbitMQ at ${url.host}`;
  // Two missed heartbeats end a connection, and return the jobs of a machine that has vanished.
  const seconds = Math.min(Math.max(Math.round(leaseMs / 2000), MIN_HEARTBEAT_S), MAX_HEARTBEAT_S);
  if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', String(seconds));
  const dial = async (signal: AbortSignal, lose: (error: unknown) => void): Promise<Connection> => {
    const options = { ...tls, noDelay: true, keepAlive: true, keepAliveDelay: 30_000, signal };
    const model = await loadPeer<typeof Amqp>('amqplib').connect(url.href, options);
    model.on('blocked', (reason) => logger.warn({}, `${name} takes no messages for now: ${reason}.`));
    gatherWrites(model);
    return new Connection(model, signal, lose);
  };
  return new Link(
    { name, dial, isRefusal, hangUp: (connection) => connection.close() },
    brokerTimeoutMs,
    logger,
  );
}
