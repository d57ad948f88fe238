import { fromFetch, type FetchHandler } from '../adapters/fetch.js';
import { resolveHost } from '../core/resolve.js';
import { SOCK_TCP } from '../core/socket-types.js';
import { PortState } from '../server/port-state.js';
import { birth } from '../process/identity.js';
import type { Grant, ServedProgram } from './program.js';
import type { ServeOptions } from './protocol.js';

const DEFAULT_PORT = 3000;

interface Exported {
  fetch?: unknown;
  port?: unknown;
  hostname?: unknown;
  default?: unknown;
  __esModule?: unknown;
}

/** A module's default export, if that has a Fetch handler. A bare function could as well be a factory. */
export function findFetchExport(module: Exported): (Exported & { fetch: FetchHandler }) | undefined {
  const given = module.default as Exported | undefined;
  // A module that was compiled to CommonJS has it one level down.
  const exported = (given?.__esModule ? given.default : given) as Exported | undefined;
  const { fetch, port, hostname } = exported ?? {};
  return typeof fetch === 'function'
    ? { fetch: fetch.bind(exported) as FetchHandler, port, hostname }
    : undefined;
}

export async function serveFetchExport(
  program: ServedProgram,
  exported: NonNullable<ReturnType<typeof findFetchExport>>,
  options: ServeOptions,
): Promise<Grant | undefined> {
  const { core } = program.swoole;
  const name = options.host ?? (typeof exported.hostname === 'string' ? exported.hostname : undefined);
  const host = name === undefined ? null : (await resolveHost(SOCK_TCP, name))[0].host;
  const port = new PortState(core, '', ((process.env.PORT || exported.port) as string) ?? DEFAULT_PORT).port;
  if (program.hasListened) return undefined;
  const grant = program.ask({ host, port, ipv6Only: false, backlog: undefined });
  if (!grant) return undefined;
  const state = new PortState(core, grant.facts.host, grant.facts.port, grant.facts.type);
  state.ownSettings = { streamRequestBody: core.chosen.streamRequestBody ?? true };
  state.listeners.add('request', fromFetch(exported.fetch));
  program.open(grant, state, () => {}, birth!.fail);
  return grant;
}
