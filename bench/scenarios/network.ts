import { setTimeout as sleep } from 'node:timers/promises';
import { bun, compiled, node, php } from '../harness/commands.js';
import { launchServer, type Load, loadScenario, MiB } from '../harness/load.js';
import { OURS, peersOf, type Scenario } from '../harness/scenario.js';
import { cpuSeconds, memoryBytes } from '../programs/usage.mjs';

type Command = () => string[];

const IDLE_SOCKETS = 10_000;
const MESSAGE = '{"type":"chat","sequence":"##########","text":"Hello, everyone"}';
const PLAIN = {
  mode: 'http',
  request: 'GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n',
  reply: 'Hello, World!',
} as const;
const BROWSER_REQUEST = [
  'GET /api/users?id=##########&fields=name%2Clanguage&page=2 HTTP/1.1',
  'Host: 127.0.0.1',
  'Connection: keep-alive',
  'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile: ?0',
  'sec-ch-ua-platform: "Linux"',
  'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'Accept: application/json, text/plain, */*',
  'Sec-Fetch-Site: same-origin',
  'Sec-Fetch-Mode: cors',
  'Sec-Fetch-Dest: empty',
  'Referer: http://127.0.0.1/users',
  'Accept-Encoding: gzip, deflate, br, zstd',
  'Accept-Language: en-GB,en;q=0.9',
  'Cookie: session=5f2b8c1e9a7d4e03b6c1d2e3f4a5b6c7; theme=dark; consent=necessary',
  '\r\n',
].join('\r\n');

const ours: Command = () => node('network/swoole-node.mjs');
const builtIn: Command = () => node('network/node.mjs');
const uws: Command = () => node('network/uws.mjs');
const floor: Command = () => compiled('floor');
const others = { bun: () => bun('network/bun.mjs'), swoole: () => php('network/swoole.php') };
const httpPeers = { [OURS]: ours, uws, ...others, 'node:http': builtIn };
const webSocketPeers = { [OURS]: ours, uws, ...others, ws: builtIn };

const startServer = (command: Command, kind: string) => launchServer((port) => [...command(), kind, port]);

const underLoad = (name: string, title: string, peers: Record<string, Command>, kind: string, load: Load) =>
  loadScenario(name, title, peers, (command) => startServer(command, kind), load);

const ONCE = { warmupSeconds: 0, seconds: 0 };

const idle: Scenario = {
  name: 'idle',
  title: 'An HTTP server with one worker that has answered a few requests and has no clients',
  metrics: {
    cpu: { label: 'CPU µs/s' },
    startup: { label: 'start-up ms' },
    memory: { label: 'memory MiB' },
    worker: { label: 'worker MiB' },
  },
  peers: peersOf(httpPeers, async (command, { warmupSeconds, seconds }) => {
    const { startup, pids, apply } = await startServer(command, 'http');
    await apply({ ...PLAIN, connections: 1 }, ONCE);
    await sleep(warmupSeconds * 1000);
    const before = cpuSeconds(pids);
    await sleep(seconds * 1000);
    const cpu = ((cpuSeconds(pids) - before) * 1e6) / seconds;
    const worker = Math.max(...pids.map((pid) => memoryBytes([pid])));
    return { cpu, startup, memory: memoryBytes(pids) / MiB, worker: worker / MiB };
  }),
};

const idleSockets: Scenario = {
  name: 'ws-memory',
  title: '10,000 idle WebSockets that have each echoed one message; growth with no forced collection',
  metrics: { each: { label: 'bytes/connection' }, memory: { label: 'memory MiB' } },
  peers: peersOf(webSocketPeers, async (command) => {
    const { pids, apply } = await startServer(command, 'websocket');
    await apply({ mode: 'hold', request: MESSAGE }, ONCE);
    const before = memoryBytes(pids);
    await apply({ mode: 'hold', connections: IDLE_SOCKETS, request: MESSAGE }, ONCE);
    const after = memoryBytes(pids);
    return { each: (after - before) / IDLE_SOCKETS, memory: after / MiB };
  }),
};

export const network = [
  underLoad('http', 'HTTP, a header and 13 bytes', { ...httpPeers, floor }, 'http', PLAIN),
  underLoad('http-pipelined', 'HTTP, 16 pipelined', { ...httpPeers, floor }, 'http', { ...PLAIN, depth: 16 }),
  underLoad('http-realistic', 'HTTP, browser headers, a query, an await and JSON', httpPeers, 'realistic', {
    mode: 'http',
    request: BROWSER_REQUEST,
    reply: '{"id":"##########","name":"Ann","language":"en-GB,en;q=0.9"}',
  }),
  underLoad('tcp', 'TCP echo of 64 bytes', { [OURS]: ours, ...others, 'node:net': builtIn, floor }, 'tcp', {
    mode: 'tcp',
    request: MESSAGE,
  }),
  idle,
  ...[1, 16].map((depth) =>
    underLoad(
      `ws-echo-${depth}`,
      `WebSocket echo of 64 bytes, ${depth} in flight`,
      webSocketPeers,
      'websocket',
      {
        mode: 'websocket',
        depth,
        request: MESSAGE,
      },
    ),
  ),
  underLoad('ws-broadcast', 'WebSocket broadcast to 1,000, per delivery', webSocketPeers, 'broadcast', {
    mode: 'broadcast',
    connections: 1000,
    request: MESSAGE,
  }),
  idleSockets,
];
