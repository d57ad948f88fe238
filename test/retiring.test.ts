import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpServer } from 'swoole-node';
import { makeCertificate } from './support/certificate.js';
import { launchServer, rawClient, startInProcess } from './support/server.js';
import { latch, until } from './support/wait.js';
import { wsClient } from './support/websocket.js';

const CLEAN = { code: 0, signal: null };
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const SLEEP = `import { setTimeout as sleep } from 'node:timers/promises';`;

describe('server.retiring', () => {
  it('ends endless replies at a reload and a shutdown, in each process that is asked to leave', async () => {
    const program = await launchServer(`${SLEEP}
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, maxWaitMs: 600_000 });
      server.retiring.onabort = () => report('retiring', swoole.role());
      server.on('task', () => {}).on('request', async (request, response) => {
        while (!server.retiring.aborted && response.write('tick\\n')) await sleep(5, 0, { signal: server.retiring }).catch(() => {});
        response.end('end');
      });`);
    const clients = await Promise.all(Array.from({ length: 12 }, () => rawClient(program.port)));
    const roles = [];
    for (const signal of ['SIGUSR1', 'SIGTERM'] as const) {
      for (const client of clients) await client.write(GET).then(() => client.line('tick'));
      program.signal(signal);
      for (const client of clients) await client.line('end\r\n0\r\n\r\n');
      await (signal === 'SIGUSR1' ? program.report('reloaded') : program.exited());
      roles.push(program.reports('retiring').toSorted());
    }
    assert.deepEqual(roles, [
      ['taskWorker', 'worker'],
      ['master', 'taskWorker', 'taskWorker', 'worker', 'worker'],
    ]);
    assert.deepEqual([program.exit, program.stderr], [CLEAN, '']);
  });

  it('answers 503, and reports nothing, for a listener that it aborts', async () => {
    const server = new HttpServer('127.0.0.1', 0);
    const waiting = latch();
    server.on('request', () => (waiting.open(), sleep(600_000, 0, { signal: server.retiring })));
    const logs = await startInProcess(server);
    const reply = fetch(`http://127.0.0.1:${server.port}`);
    await waiting.opened;
    assert.equal(server.retiring.aborted, false);
    await server.shutdown();
    assert.deepEqual([(await reply).status, server.retiring.aborted, logs], [503, true, []]);
  });
});

describe('request.signal', () => {
  it("is no failure of the listener that passes it on, unlike the program's own abort", async () => {
    const server = new HttpServer('127.0.0.1', 0, { taskWorkerNum: 1 });
    const held = latch();
    const ways = {
      '/task': ({ signal }) => server.taskwait(0, { signal }),
      '/timer': ({ signal }) => sleep(600_000, 0, { signal }),
      '/any': ({ signal }) => server.taskwait(0, { signal: AbortSignal.any([signal, server.retiring]) }),
      '/own': () => sleep(0, 0, { signal: AbortSignal.abort() }),
    };
    let [begun, ended] = [0, 0];
    server.on('task', () => held.opened);
    server.on('request', (request) => (begun++, ways[request.path](request).finally(() => ended++)));
    const logs = await startInProcess(server);
    for (const [index, path] of Object.keys(ways).entries()) {
      const client = await rawClient(server.port);
      await client.write(GET.replace('/', path));
      await until(() => begun > index);
      client.socket.destroy();
      await until(() => ended > index);
    }
    held.open();
    await until(() => logs.length > 0);
    assert.deepEqual(
      logs.map(({ fields }) => fields.err.cause.message),
      ['This operation was aborted'],
    );
  });
});

describe('an open listener that pushes until its client has gone', () => {
  const ticking = (settings = {}) => `${SLEEP}
    const server = new WebSocketServer('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000, ...${JSON.stringify(settings)} });
    server.on('open', async (server, { fd }) => { while (server.push(fd, 'tick')) await sleep(50); });
    server.on('message', async (server, { fd }) => { report('working'); await sleep(1500); server.push(fd, 'answer'); });`;

  it('does not hold up a shutdown, which still waits for the answer to a message', async () => {
    const program = await launchServer(ticking());
    const client = await wsClient(`ws://127.0.0.1:${program.port}`);
    client.socket.send('work');
    await program.report('working');
    program.signal('SIGTERM');
    assert.equal((await client.closed()).code, 1001);
    assert.ok(client.messages.includes('answer'));
    assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
  });

  it('does not hold up a reload where its connection cannot move', async () => {
    const { files, cert } = makeCertificate();
    const program = await launchServer(ticking(files));
    const client = await wsClient(`wss://127.0.0.1:${program.port}`, { ca: cert });
    await program.reload();
    assert.deepEqual([(await client.closed()).code, program.stderr], [1012, '']);
  });

  it('goes on in the successor, if it ends at server.retiring and adopt starts it again', async () => {
    const program = await launchServer(`${SLEEP}
      const server = new WebSocketServer('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 }).on('message', () => {});
      async function tick(fd) { while (!server.retiring.aborted && server.push(fd, String(process.pid))) await sleep(10); }
      server.on('open', (server, { fd }) => tick(fd)).on('adopt', (server, fd) => tick(fd));`);
    const client = await wsClient(`ws://127.0.0.1:${program.port}`);
    await client.next();
    await program.reload();
    await program.until(() => new Set(client.messages).size === 2);
    assert.equal(client.close, undefined);
  });
});
