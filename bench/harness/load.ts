// Servers under the load generator.
import { freePort } from '../../test/support/service.js';
import { memoryBytes, processesWith } from '../programs/usage.mjs';
import { Child, LOAD_CORE, SERVER_CORE } from './child.js';
import { compiled } from './commands.js';
import { peersOf, type Scenario, type Timing } from './scenario.js';

export const MiB = 2 ** 20;

/** See native/load.c. */
export interface Load {
  mode: 'http' | 'tcp' | 'websocket' | 'broadcast' | 'hold';
  connections?: number;
  depth?: number;
  request: string;
  reply?: string;
  /** For a server that has much JavaScript to optimise. */
  leastWarmupSeconds?: number;
}

/** The server gets its port also as PORT, and prints a line when it listens. */
export async function launchServer(commandFor: (port: string) => string[]) {
  const port = String(await freePort());
  const command = commandFor(port);
  const launched = performance.now();
  const server = new Child(command, SERVER_CORE, { PORT: port });
  await server.line();
  const startup = performance.now() - launched;
  const pids: string[] = processesWith(server.pid);

  const apply = (load: Load, { warmupSeconds, seconds }: Timing) => {
    const { mode, connections = 64, depth = 1, request, reply = request } = load;
    const args = [mode, port, connections, depth, warmupSeconds, seconds, request, reply, ...pids];
    return new Child([...compiled('load'), ...args.map(String)], LOAD_CORE).figures(seconds);
  };
  return { startup, pids, apply };
}

export function loadScenario<Peer>(
  name: string,
  title: string,
  peers: Record<string, Peer>,
  launch: (peer: Peer) => ReturnType<typeof launchServer>,
  load: Load,
): Scenario {
  return {
    name,
    title,
    metrics: {
      cpu: { label: 'server CPU µs/reply' },
      rate: { label: 'replies/s', higherIsBetter: true },
      p99: { label: 'p99 µs' },
      memory: { label: 'memory MiB' },
    },
    turnSeconds: load.mode === 'broadcast' ? 0.4 : undefined,
    peers: peersOf(peers, async (peer, { warmupSeconds }) => {
      const { pids, apply } = await launch(peer);
      await apply(load, { warmupSeconds: Math.max(warmupSeconds, load.leastWarmupSeconds ?? 0), seconds: 0 });
      return async (length) => {
        const turn = { warmupSeconds: length / 2, seconds: length };
        const { replies, seconds, cpuSeconds, p99Us } = await apply(load, turn);
        const memory = memoryBytes(pids) / MiB;
        return { cpu: (cpuSeconds * 1e6) / replies, rate: replies / seconds, p99: p99Us, memory };
      };
    }),
  };
}
