import { toAsciiHost } from '../core/dns.js';
import { closeHandle } from '../core/loop.js';
import type { Endpoint } from '../core/resolve.js';
import { isIpv6, isUnix, SOCK_UNIX_DGRAM, type SocketType } from '../core/socket-types.js';
import { systemError } from '../core/system-error.js';
import { native, type Socket } from './native.js';
import { type Failure, isFailure } from './session.js';
import type { Plan } from './settings.js';

export interface Target {
  readonly host: string;
  readonly port: number;
}

/** Yields whenever it has to wait for a socket, so that blocking and asynchronous clients can both run it. */
type Dialling<Result> = Generator<{ socket: Socket; leftMs: number }, Result, void>;

export function openSocket({ framing, bindAddress, bindPort }: Plan, type: SocketType): Socket {
  const socket = native.openClient(type, framing);
  try {
    if (bindAddress || bindPort) {
      const everywhere = isUnix(type) ? '' : isIpv6(type) ? '::' : '0.0.0.0';
      native.bindClient(socket, bindAddress ?? everywhere, bindPort ?? 0);
    } else if (type === SOCK_UNIX_DGRAM) {
      native.nameClient(socket);
    }
    return socket;
  } catch (error) {
    closeHandle(socket);
    throw error;
  }
}

function* finish(socket: Socket, deadline: number): Dialling<void> {
  while (!native.finishConnecting(socket)) {
    const leftMs = deadline - performance.now();
    if (leftMs <= 0) throw systemError('ETIMEDOUT', 'connect');
    yield { socket, leftMs };
  }
}

function* reach(
  plan: Plan,
  endpoints: Endpoint[],
  { host, port }: Target,
  deadline: number,
): Dialling<Socket> {
  let first: Failure | undefined;
  for (const endpoint of endpoints) {
    // An address that never answers must leave time for the others.
    const share = endpoint === endpoints.at(-1) ? deadline : (performance.now() + deadline) / 2;
    let socket: Socket | undefined;
    try {
      socket = openSocket(plan, endpoint.type);
      native.connectClient(socket, endpoint.host, port);
      yield* finish(socket, share);
      return socket;
    } catch (error) {
      if (socket) closeHandle(socket);
      if (!isFailure(error)) throw error;
      first ??= error;
    }
  }
  first!.message += isUnix(plan.type) ? ` ${host}` : ` ${host}:${port}`;
  throw Object.assign(first!, { address: host, port });
}

/** Connects to the first of the endpoints that answers. If none does, it throws the failure of the first. */
export function* dial(plan: Plan, endpoints: Endpoint[], target: Target, deadline: number): Dialling<Socket> {
  const socket = yield* reach(plan, endpoints, target, deadline);
  if (!plan.tls) return socket;
  try {
    const name = plan.sslHostName ?? (isUnix(plan.type) ? 'localhost' : target.host);
    // Certificates have neither the root's dot nor the zone of an IPv6 address.
    native.secureClient(socket, plan.tls, toAsciiHost(name).replace(/\.$|%.*/, ''));
    yield* finish(socket, deadline);
    return socket;
  } catch (error) {
    closeHandle(socket);
    throw error;
  }
}
