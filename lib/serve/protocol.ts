// What the master of `swoole-node serve` and its children tell each other.
import type { ListenAddress } from '../node-http/address.js';
import type { SocketFacts } from '../server/bound-socket.js';

/** How many addresses the program may listen on at one time. */
export const MAX_PORTS = 64;

/** The name under which a child inherits {@link ServeOptions}. */
export const OPTIONS = 'serve';

export interface ServeOptions {
  /** The server's settings, as JSON. */
  settings: Record<string, unknown>;
  /** Where a Fetch handler that the program exports is served. Its port is in the environment. */
  host?: string;
  /** How long new code must run after its last `listen()` before it replaces code that serves. */
  minUptimeMs: number;
}

export interface ListenCall {
  /** The same in every child for the same `listen()` of the program. */
  key: string;
  address: ListenAddress;
  wantsDescriptor: boolean;
}

export interface ListenAnswer {
  /** Of the port, in every process. */
  index: number;
  facts: Omit<SocketFacts, 'fd'>;
  /** The keys of the addresses that the children that are ready listen on. */
  keysInUse: string[];
}
