// The members of node:http's objects that are not documented, and that Node's own server sets or reads. This
// folder does that server's part, and so must touch them too. All of them are declared here.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { SwooleError } from '../core/errors.js';

export interface NodeRequest extends IncomingMessage {
  upgrade: boolean;
  joinDuplicateHeaders: boolean | undefined;
  /** Somebody has begun to read the body. */
  _consuming: boolean;
  /** The rest of the body is to be dropped. */
  _dumped: boolean;
  _readableState: { resumeScheduled: boolean };
  _addHeaderLines(fields: string[], count: number): void;
  _dump(): void;
  _dumpAndCloseReadable?(): void;
}

export interface NodeResponse extends ServerResponse {
  socket: ServerResponse['socket'];
  maxRequestsOnConnectionReached: boolean;
  /** The head as it is sent, once it is settled. */
  _header: string | null;
  _headerSent: boolean;
  _hasBody: boolean;
  _contentLength: number | null;
  /** The connection closes after this reply. */
  _last: boolean;
  _closed: boolean;
  _expect_continue: boolean;
  _sent100: boolean;
  _keepAliveTimeout: number;
  _maxRequestsPerSocket: number | null;
  [key: symbol]: unknown;
}

/** What net.Server needs of the object that listens for it. */
export interface ListenHandle {
  close(): void;
  ref(): void;
  unref(): void;
  /** Absent for a Unix socket. */
  getsockname?(out: object): number;
  fchmod(mode: number): number;
}

/** `listen()` passes these to `_listen2` once it has read its arguments and resolved the host. */
export type ListenArguments = [
  address: string | null,
  port: number | null,
  addressType: number | null,
  backlog: number | false | undefined,
  fd: number | undefined,
  flags: number | undefined,
];

export interface NodeServer extends Server {
  maxHeaderSize?: number;
  requireHostHeader: boolean;
  joinDuplicateHeaders?: boolean;
  rejectNonStandardBodyWrites: boolean;
  httpAllowHalfOpen: boolean;
  insecureHTTPParser?: boolean;
  highWaterMark?: number;
  keepAlive?: boolean;
  /** In seconds. */
  keepAliveInitialDelay?: number;
  // Later versions of Node have these.
  httpValidation?: string;
  keepAliveTimeoutBuffer?: number;
  blockList?: { check(address: string, family: string): boolean };
  shouldUpgradeCallback?(request: IncomingMessage): boolean;
  _events: { request?: unknown; timeout?: unknown };
  _handle: ListenHandle | null;
  _unref: boolean;
  _connections: number;
  _emitCloseIfDrained(): void;
  _listen2(...args: ListenArguments): void;
  [key: symbol]: unknown;
}

/** Through `require`, because that is where tracing libraries wait to instrument a module. */
const require = createRequire(import.meta.url);
export const nodeHttp = (): typeof import('node:http') => require('http');
export const nodeHttps = (): typeof import('node:https') => require('https');

export function findSymbol(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((symbol) => symbol.description === description);
}

/** Finds a symbol that Node keeps to itself, among the keys of one of its objects. */
export function privateSymbol(object: object, description: string): symbol {
  const symbol = findSymbol(object, description);
  if (symbol) return symbol;
  throw new SwooleError(
    'ERR_UNSUPPORTED_PLATFORM',
    `The node:http of Node ${process.version} has no ${description}, which this version of swoole-node needs. Update swoole-node.`,
  );
}
