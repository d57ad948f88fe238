import { chmodSync, statSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { isUnix, SOCK_TCP, SOCK_TCP6, SOCK_UNIX_STREAM } from '../core/socket-types.js';
import { type BindOptions, BoundSocket, type SocketFacts } from '../server/bound-socket.js';
import type { ListenArguments, ListenHandle } from './internals.js';

/** Of libuv's flags for a bind. */
const IPV6_ONLY = 1;

/** Where a program has asked to listen. */
export interface ListenAddress {
  /** A numeric address or a path. Null is every address of both IP versions. */
  host: string | null;
  /** -1 for a path. */
  port: number;
  ipv6Only: boolean;
  backlog: number | undefined;
}

/** Names what the native server cannot do about these arguments of `listen()`, or gives their address. */
export function readAddress([host, port, , backlog, fd, flags = 0]: ListenArguments): ListenAddress | string {
  if (typeof fd === 'number' || port === null || (host === null && port < 0))
    return 'listening on a descriptor or a handle';
  if (flags & ~IPV6_ONLY) return 'reusePort';
  return { host, port, ipv6Only: flags === IPV6_ONLY, backlog: backlog || undefined };
}

/** The error of Node's own `listen()`, which programs tell by its fields. */
export function listenError(errno: number, { host, port }: ListenAddress): Error {
  const [code, text] = getSystemErrorMap().get(errno) ?? ['UNKNOWN', 'unknown error'];
  const address = host ?? '::';
  const message = `listen ${code}: ${text} ${address}${port > 0 ? `:${port}` : ''}`;
  return Object.assign(new Error(message), {
    code,
    errno,
    syscall: 'listen',
    address,
    ...(port !== 0 && { port }),
  });
}

export function bind(address: ListenAddress, settings: BindOptions): BoundSocket {
  const { host, port, ipv6Only, backlog = settings.backlog } = address;
  const options = { ...settings, backlog, dualStack: !ipv6Only };
  try {
    if (port < 0) return new BoundSocket(SOCK_UNIX_STREAM, host!, 0, options);
    if (host !== null) return new BoundSocket(host.includes(':') ? SOCK_TCP6 : SOCK_TCP, host, port, options);
    try {
      return new BoundSocket(SOCK_TCP6, '::', port, options);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') throw error;
      // The machine may have no IPv6.
      return new BoundSocket(SOCK_TCP, '0.0.0.0', port, options);
    }
  } catch (error) {
    const { errno } = error as NodeJS.ErrnoException;
    throw errno === undefined ? error : listenError(errno, address);
  }
}

/** For a process in which the program's `listen()` succeeds although nothing is bound. */
export function factsOf({ host, port }: ListenAddress): SocketFacts {
  const type = port < 0 ? SOCK_UNIX_STREAM : host?.includes('.') ? SOCK_TCP : SOCK_TCP6;
  return { fd: -1, type, host: host ?? '::', port: Math.max(port, 0) };
}

/** What a net.Server gets in place of its own listening handle. */
export function handleFor(
  { type, host, port }: SocketFacts,
  calls: Partial<Pick<ListenHandle, 'close' | 'ref' | 'unref'>>,
): ListenHandle {
  const family = type === SOCK_TCP6 ? 'IPv6' : 'IPv4';
  return {
    close() {},
    ref() {},
    unref() {},
    ...calls,
    getsockname: isUnix(type) ? undefined : (out) => (Object.assign(out, { address: host, family, port }), 0),
    // For `readableAll` and `writableAll`, which come as libuv's flags.
    fchmod(flags) {
      chmodSync(host, statSync(host).mode | (flags & 1 ? 0o444 : 0) | (flags & 2 ? 0o222 : 0));
      return 0;
    },
  };
}
