// A store that one callback sets with enterWith() must not be seen by the next, which may be another client's.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Server, timerAfter, timerClear, timerTick, WebSocketServer } from 'swoole-node';
import { fromFetch, fromNode } from 'swoole-node/adapters';
import { createServer } from 'swoole-node/http';
import { Jobs, mapConcurrent } from 'swoole-node/jobs';
import { head, readReply, serve } from './http/harness.js';
import { listen } from './http/node-server.js';
import { afterTest } from './support/cleanup.js';
import { run } from './support/program.js';
import { launchServer, rawClient, startInProcess } from './support/server.js';
import { until } from './support/wait.js';
import { wsClient } from './support/websocket.js';

/** `visit` notes what store it finds, and leaves one of its own. */
function visitors() {
  const storage = new AsyncLocalStorage();
  const found = [];
  afterTest(() => storage.disable());
  return {
    visit() {
      found.push(storage.getStore());
      storage.enterWith(`visitor ${found.length}`);
    },
    async expect(count: number) {
      await until(() => found.length >= count);
      assert.deepEqual(found, Array(found.length).fill(undefined));
    },
  };
}

const IN_A_PROGRAM = `import { AsyncLocalStorage } from 'node:async_hooks';
  const storage = new AsyncLocalStorage();
  const visit = () => {
    const found = storage.getStore() ?? null;
    storage.enterWith('visitor');
    return found;
  };`;

describe('Each callback has an async context of its own:', () => {
  const servers = {
    request: (visit) => serve((request, response) => (visit(), response.end())),
    fromNode: (visit) => serve(fromNode((req, res) => (visit(), res.end()))),
    fromFetch: (visit) => serve(fromFetch(() => (visit(), new Response()))),
    createServer: (visit) => listen(createServer((req, res) => (visit(), res.end())).on('connection', visit)),
  };
  for (const [name, start] of Object.entries(servers)) {
    it(`${name}, pipelined and on a new connection`, async () => {
      const { visit, expect } = visitors();
      const { send } = await start(visit);
      await readReply(await send(head('GET /').repeat(3)));
      await readReply(await send(head('GET /')));
      await expect(4);
    });
  }

  it('connect, receive and close', async () => {
    const { visit, expect } = visitors();
    const server = new Server('127.0.0.1', 0, { openEofSplit: true, packageEof: '\n' });
    await startInProcess(server.on('connect', visit).on('receive', visit).on('close', visit));
    for (let count = 0; count < 2; count++) (await rawClient(server.port)).socket.end('a\nb\n');
    await expect(8);
  });

  it('open and message', async () => {
    const { visit, expect } = visitors();
    const server = new WebSocketServer('127.0.0.1', 0).on('open', visit).on('message', visit);
    await startInProcess(server);
    const { socket } = await wsClient(`ws://127.0.0.1:${server.port}`);
    for (const text of 'abc') socket.send(text);
    await expect(4);
  });

  it('timers, and each tick of one', async () => {
    const { visit, expect } = visitors();
    const id = timerTick(1, visit);
    afterTest(() => timerClear(id));
    for (let count = 0; count < 3; count++) timerAfter(0, visit);
    await expect(6);
  });

  it('jobs, their events, and the items of mapConcurrent', async () => {
    const { visit, expect } = visitors();
    const jobs = new Jobs().on('completed', visit);
    afterTest(() => jobs.close());
    const job = jobs.define('visit', visit);
    await Promise.all([job.dispatch(), job.dispatch(), job.dispatch()]);
    void jobs.work();
    await mapConcurrent([1, 2, 3], 2, visit);
    await expect(9);
  });

  it('requests and tasks in workers', async () => {
    const { url } = await launchServer(`${IN_A_PROGRAM}
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, taskConcurrency: 3 });
      server.on('task', visit);
      server.on('request', async (request, response) =>
        response.json([visit(), ...(await Promise.all([1, 2, 3].map((n) => server.taskwait(n))))]));`);
    for (let count = 0; count < 2; count++)
      assert.deepEqual(await (await fetch(url)).json(), [null, null, null, null]);
  });

  it('the items of runBatch', async () => {
    const program = await run(`${IN_A_PROGRAM}
      import { runBatch } from 'swoole-node/jobs';
      await runBatch({ jobs: [1, 2, 3, 4], workers: 1, run: () => report('found', visit()) });`);
    assert.deepEqual(program.reports('found'), [null, null, null, null]);
  });

  it('but what a request sets lasts through its own awaits and its body', async () => {
    const storage = new AsyncLocalStorage();
    afterTest(() => storage.disable());
    const { send } = await listen(
      createServer(async (req, res) => {
        storage.enterWith('ann');
        const seen = [];
        req.on('data', () => seen.push(storage.getStore()));
        res.writeContinue();
        await once(req, 'end');
        res.end([...seen, storage.getStore()].join());
      }),
    );
    const client = await send(head('POST /', 'Content-Length: 1'));
    await client.line('\r\n\r\n');
    await client.write('x');
    assert.equal((await readReply(client)).body, 'ann,ann');
  });
});
