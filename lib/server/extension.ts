import type { Logger } from '../core/logger.js';
import type { Gate } from '../process/gate.js';

/** Names one process for its whole life. A successor with the same worker id has another address. */
export type Address = number;

/** One process of a running server, as a layer above the server sees it. */
export interface Member {
  /** With `inProcess`, one process has a member of each of the first three roles. */
  readonly role: 'master' | 'worker' | 'taskWorker' | 'process';
  readonly address: Address;
  /** The extension's place among those of its server. */
  readonly index: number;
  readonly masterAddress: Address;
  readonly inProcess: boolean;
  readonly taskWorkerNum: number;
  readonly maxWaitMs: number;
  readonly logger: Logger;
  /** For the children that this process starts. */
  readonly gate: Gate;
  readonly entry: string | undefined;
  /**
   * Sends a value through shared memory to the same extension in another process, in order. It throws what
   * `encode` throws. False if too much waits to be sent. A message to a process that has died is dropped.
   */
  post(to: Address, message: unknown): boolean;
  /** Gives the error to the server's `error` event, or to its log. */
  report(error: unknown): void;
  /** Asks for this process to be replaced gracefully. */
  recycle(): void;
  /** Whether this member keeps the process running, as it does at first. */
  holdProcess(holds: boolean): void;
}

/** What an extension does in one process. */
export interface ExtensionPart {
  onMessage(from: Address, message: unknown): void;
  /** After the user's `workerStart` listeners, or in the master after every child is ready. Awaited. */
  onStarted?(): unknown;
  /** Master only: a child has exited, and each message that it sent has been delivered. */
  onMemberExit?(address: Address, expected: boolean): void;
  /**
   * The process is retiring or the server is shutting down: take no new work, and resolve when what is under
   * way is done. Awaited up to `maxWaitMs`. In the master this is at the beginning of the shutdown.
   */
  onDrain?(): unknown;
  /** The last step, after `workerStop`, or in the master after every child has gone. Messages still pass. Awaited. */
  onStop?(): unknown;
}

/** Lets a higher layer, such as jobs, run in every process of a server without the server knowing it. */
export interface Extension {
  /** Called in the master before any child starts, and in a child before `workerStart`. A throw fails the start. */
  join(member: Member): ExtensionPart;
}

const extensions = new WeakMap<object, Extension[]>();

/** Must be called before `start()`, in the same order in every process. False if `server` is no unstarted server. */
export function extend(server: object, extension: Extension): boolean {
  return extensions.get(server)?.push(extension) !== undefined;
}

export function acceptExtensions(server: object): void {
  extensions.set(server, []);
}

export function hasExtensions(server: object): boolean {
  return (extensions.get(server)?.length ?? 0) > 0;
}

/** No more can be added afterwards. */
export function takeExtensions(server: object): Extension[] {
  const taken = extensions.get(server) ?? [];
  extensions.delete(server);
  return taken;
}
