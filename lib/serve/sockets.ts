import { SwooleError } from '../core/errors.js';
import { bind, type ListenAddress } from '../node-http/address.js';
import type { Child } from '../process/child.js';
import type { Message } from '../process/descriptor-messages.js';
import type { BindOptions, BoundSocket } from '../server/bound-socket.js';
import { type ListenAnswer, type ListenCall, MAX_PORTS } from './protocol.js';

interface Entry {
  readonly socket: BoundSocket;
  readonly index: number;
  readonly holders: Set<Child>;
  /** A child that was ready has held it, so there may be clients. */
  wasServed: boolean;
}

/** The listening sockets that the master has bound for its children, so that they outlast every worker. */
export class Sockets {
  readonly #byKey = new Map<string, Entry>();
  #isStopping = false;

  constructor(private readonly settings: BindOptions) {}

  get all(): BoundSocket[] {
    return [...this.#byKey.values()].map(({ socket }) => socket);
  }

  /** The first child to ask has the socket bound. */
  listen(child: Child, { key, address, wantsDescriptor }: ListenCall): Message<ListenAnswer> {
    if (this.#isStopping) throw new SwooleError('ERR_SERVER_STOPPING', 'The server is shutting down.');
    const keysInUse = [...this.#byKey]
      .filter(([, { holders }]) => [...holders].some((one) => one.wasReady))
      .map(([one]) => one);
    let entry = this.#byKey.get(key);
    if (!entry) {
      const index = this.#freeIndex();
      this.#byKey.set(
        key,
        (entry = { index, socket: this.#bind(address), holders: new Set(), wasServed: false }),
      );
    }
    entry.holders.add(child);
    const { fd, type, host, port } = entry.socket;
    return {
      data: { index: entry.index, facts: { type, host, port }, keysInUse },
      fds: wantsDescriptor ? [fd] : [],
    };
  }

  /** Throws if another program has the port. One that this server has is free for every worker. */
  probe(address: ListenAddress): void {
    if (!this.#hasPort(address.port)) bind(address, this.settings).close();
  }

  hasFile(path: string): boolean {
    return this.all.some(({ file }) => file === path);
  }

  release(child: Child, key: string): void {
    const entry = this.#byKey.get(key);
    if (entry?.holders.delete(child) && entry.holders.size === 0) this.#close(key);
  }

  /** Sockets that were served stay open, so that their clients wait for a replacement and are not refused. */
  onExit(child: Child): void {
    for (const [key, entry] of this.#byKey) {
      if (!entry.holders.delete(child)) continue;
      entry.wasServed ||= child.wasReady;
      if (!entry.wasServed && entry.holders.size === 0) this.#close(key);
    }
  }

  /** After a reload: the code that now runs has no use for these. */
  closeUnheld(): void {
    for (const [key, { holders }] of this.#byKey) if (holders.size === 0) this.#close(key);
  }

  stopListening(): void {
    this.#isStopping = true;
    for (const socket of this.all) socket.stopListening();
  }

  close(): void {
    for (const key of this.#byKey.keys()) this.#close(key);
  }

  #close(key: string): void {
    this.#byKey.get(key)!.socket.close();
    this.#byKey.delete(key);
  }

  #hasPort(port: number): boolean {
    return port > 0 && this.all.some((socket) => socket.port === port);
  }

  #bind(address: ListenAddress): BoundSocket {
    try {
      return bind(address, this.settings);
    } catch (error) {
      const failure = error as NodeJS.ErrnoException;
      if (failure.code === 'EADDRINUSE' && this.#hasPort(address.port))
        failure.message +=
          '. This server has that port with another host, and to change the host needs a restart.';
      throw error;
    }
  }

  #freeIndex(): number {
    const used = [...this.#byKey.values()].map(({ index }) => index);
    for (let index = 0; index < MAX_PORTS; index++) if (!used.includes(index)) return index;
    throw new SwooleError(
      'ERR_OUT_OF_RANGE',
      `A served program can listen on ${MAX_PORTS} addresses. Close a server first.`,
    );
  }
}
