import { createRequire } from 'node:module';
import type { Namespace } from 'socket.io';
import type { ClusterMessage, ClusterResponse, ServerId } from 'socket.io-adapter';
import { SwooleError } from '../core/errors.js';
import { reportFailure } from '../core/guard.js';
import { publish, subscribe } from '../server/bus.js';
import type { Address } from '../server/extension.js';

/** What `io.adapter()` and the option `adapter` of Socket.IO's server take. */
export type SocketIoAdapter = (namespace: Namespace) => Namespace['adapter'];

/** `to` is set for a response. */
interface Envelope {
  message: ClusterMessage | ClusterResponse;
  to?: ServerId;
}

/** From where Socket.IO has it, so that both use the same version and no further package must be installed. */
function loadAdapterBase(): typeof import('socket.io-adapter') {
  try {
    return createRequire(createRequire(import.meta.url).resolve('socket.io'))('socket.io-adapter');
  } catch (cause) {
    throw new SwooleError(
      'ERR_MISSING_PACKAGE',
      'createAdapter() needs Socket.IO. Run "npm install socket.io".',
      { cause },
    );
  }
}

/**
 * Gives what Socket.IO would send of a value: JSON, with its binary parts as they are. A copy between processes
 * alone would pass over `toJSON`, and so send the clients of other workers something else than this one's.
 */
function asSent(value: unknown): unknown {
  if (typeof value !== 'object' || value === null)
    return typeof value === 'function' || typeof value === 'symbol' ? undefined : value;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer || value instanceof Date) return value;
  const { toJSON } = value as { toJSON?: unknown };
  const plain: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (Array.isArray(plain)) return plain.map(asSent);
  if (typeof plain !== 'object' || plain === null) return plain;
  return Object.fromEntries(Object.entries(plain).map(([key, field]) => [key, asSent(field)]));
}

/** A poll is a request that stays open for up to 25 s, and the worker that leaves would wait for it. */
function closePolling(namespace: Namespace): void {
  for (const { conn } of namespace.sockets.values()) if (conn.transport.name === 'polling') conn.close();
}

/**
 * Makes Socket.IO's rooms and broadcasts span all the workers of a server, through shared memory. Its polling
 * transport also needs the setting `dispatchMode: 'ip'`.
 * @example
 * import { Server } from 'socket.io';
 * import { createAdapter } from 'swoole-node/socket.io';
 *
 * const io = new Server(httpServer, { adapter: createAdapter() });
 */
export function createAdapter(): SocketIoAdapter {
  const { ClusterAdapterWithHeartbeat, MessageType } = loadAdapterBase();
  class WorkersAdapter extends ClusterAdapterWithHeartbeat {
    /** The adapters of this namespace in the other processes. */
    readonly #peers = new Map<Address, ServerId>();
    readonly #channel: string;
    readonly #unsubscribe: () => void;

    constructor(namespace: Namespace) {
      super(namespace, {});
      this.#channel = `socket.io ${namespace.name}`;
      this.#unsubscribe = subscribe(this.#channel, {
        onMessage: (envelope, from) => this.#receive(envelope as Envelope, from),
        onExit: (address) => this.#forget(address),
        onRetire: () => closePolling(namespace),
        // An adapter is mostly made before its worker can reach the others.
        onJoin: () => this.init(),
        onLeave: () => this.close(),
      });
    }

    override close(): void {
      super.close();
      this.#unsubscribe();
    }

    protected override async doPublish(message: ClusterMessage): Promise<string> {
      this.#send({ message });
      return '';
    }

    protected override async doPublishResponse(to: ServerId, message: ClusterResponse): Promise<void> {
      this.#send({ message, to });
    }

    /** Socket.IO would keep a failure to itself. */
    #send(envelope: Envelope): void {
      try {
        if (publish(this.#channel, asSent(envelope))) return;
        throw new SwooleError(
          'ERR_WRITE_QUEUE_FULL',
          'A worker is too far behind, and has missed a message of Socket.IO.',
        );
      } catch (error) {
        reportFailure(error);
      }
    }

    /** Otherwise calls that ask every worker would wait for a dead one, until its heartbeat is missed. */
    #forget(address: Address): void {
      const uid = this.#peers.get(address);
      if (uid)
        this.#receive({ message: { type: MessageType.ADAPTER_CLOSE, uid, nsp: this.nsp.name } }, address);
    }

    #receive({ message, to }: Envelope, from: Address): void {
      if (message.type === MessageType.ADAPTER_CLOSE) this.#peers.delete(from);
      else this.#peers.set(from, message.uid);
      if (to === undefined || to === this.uid) this.onMessage(message as ClusterMessage);
    }
  }
  // Socket.IO calls it with `new`, which an arrow function does not allow.
  return function (namespace) {
    return new WorkersAdapter(namespace);
  };
}
