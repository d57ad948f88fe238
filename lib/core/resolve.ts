import { isIP } from 'node:net';
import { lookUpSync } from './dns.js';
import { isIpv6, isUnix, type SocketType, toIpv6 } from './socket-types.js';

/** A numeric address or a path, with the type of socket that reaches it. */
export interface Endpoint {
  readonly type: SocketType;
  readonly host: string;
}

function toEndpoints(type: SocketType, addresses: string[]): Endpoint[] {
  return addresses
    .sort((a, b) => isIP(a) - isIP(b))
    .map((host) => ({ type: isIP(host) === 6 ? toIpv6(type) : type, host }));
}

/** Where `host` is, in the order to try. An IPv4 type also reaches IPv6 addresses, after the IPv4 ones. */
export async function resolveHost(type: SocketType, host: string): Promise<Endpoint[]> {
  if (isUnix(type) || isIP(host)) return resolveHostSync(type, host);
  const { lookup } = process.getBuiltinModule('node:dns/promises');
  const found = await lookup(host, { all: true, family: isIpv6(type) ? 6 : 0 });
  return toEndpoints(
    type,
    found.map(({ address }) => address),
  );
}

/** The same, blocking for as long as the system's resolver takes. */
export function resolveHostSync(type: SocketType, host: string): Endpoint[] {
  if (isUnix(type)) return [{ type, host }];
  return toEndpoints(type, isIP(host) ? [host] : lookUpSync(host, isIpv6(type)));
}
