import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterTest } from './support/cleanup.js';
import { launchServer } from './support/server.js';
import { seededRandom } from './support/wait.js';

/** HTTP on the first port and lines on the second. Each answer goes through a task. */
const tokenServer = (settings) => `
  const server = new HttpServer('127.0.0.1', 0, { workerNum: 2, taskWorkerNum: 1, ...${JSON.stringify(settings)} });
  const lines = server.listen('127.0.0.1', 0).set({ openEofSplit: true, packageEof: '\\n' });
  server.on('task', (server, id, from, token) => token);
  server.on('request', async (request, response) => response.end(await server.taskwait(request.url)));
  lines.on('receive', async (server, fd, id, line) => server.send(fd, await server.taskwait(line)));
  server.on('workerStop', (server, id) => report('retired', id));
  server.on('start', () => report('linePort', lines.port));`;

async function httpClient(port, name, keepAlive, isOver) {
  const agent = new Agent({ keepAlive, maxSockets: 1 });
  afterTest(() => agent.destroy());
  const sockets = new Set();
  for (let n = 0; !isOver(); n++) {
    const path = `/${name}-${n}`;
    const [response] = await once(get({ host: '127.0.0.1', port, path, agent }), 'response');
    if (keepAlive) sockets.add(response.socket);
    assert.deepEqual([response.statusCode, await text(response)], [200, path]);
    await sleep(keepAlive ? 1 : 5);
  }
  assert.equal(sockets.size, keepAlive ? 1 : 0);
}

/** Writes lines in pieces that ignore their ends, without waiting for answers. */
async function lineClient(port, seed, isOver) {
  const random = seededRandom(seed);
  const socket = connect(port, '127.0.0.1').setNoDelay().setEncoding('latin1');
  afterTest(() => socket.destroy());
  const line = (n) => `${seed}-${n}-${'x'.repeat(n % 97)}\n`;
  let count = 0;
  let unsent = '';
  const writing = (async () => {
    for (; !isOver(); await sleep(2)) {
      while (unsent.length < 200) unsent += line(count++);
      const size = 1 + random(200);
      socket.write(unsent.slice(0, size));
      unsent = unsent.slice(size);
    }
    socket.write(`${unsent}end\n`);
  })();
  const received = [];
  let partial = '';
  let ended = false;
  for await (const chunk of socket) {
    const lines = (partial + chunk).split(/(?<=\n)/);
    partial = lines.at(-1).endsWith('\n') ? '' : lines.pop();
    received.push(...lines);
    ended ||= lines.includes('end\n');
    if (ended && received.length > count) break;
  }
  await writing;
  // While a task worker and its successor overlap, they may finish neighbouring tasks out of turn.
  assert.deepEqual(received.sort(), [...Array.from({ length: count }, (_, n) => line(n)), 'end\n'].sort());
}

async function underLoad(settings, disturb) {
  const program = await launchServer(tokenServer(settings));
  const linePort = await program.report('linePort');
  let over = false;
  const isOver = () => over;
  const clients = [
    ...['a', 'b', 'c', 'd'].map((name) => httpClient(program.port, name, name !== 'd', isOver)),
    ...[1, 2, 3].map((seed) => lineClient(linePort, seed, isOver)),
  ];
  afterTest(() => (over = true));
  await Promise.all([...clients, disturb(program).then(() => (over = true))]);
  assert.deepEqual([program.reports('workerError'), program.stderr], [[], '']);
}

describe('under load', function () {
  // With sanitizers, on two cores that other tests use too, 220 starts of a process take more than five minutes.
  this.timeout(900_000);

  it('HTTP and TCP lose nothing over 20 reloads', () =>
    underLoad({}, async (program) => {
      for (let count = 0; count < 20; count++) await program.reload();
    }));

  it('HTTP and TCP lose nothing with maxRequest: 10', () =>
    underLoad({ maxRequest: 10 }, (program) => program.report('retired', 20)));

  it("a task worker's bytes arrive in order while their connections move", async () => {
    const program = await launchServer(`
      const server = new Server('127.0.0.1', 0, { workerNum: 2, maxRequest: 1 });
      server.on('receive', () => {}).on('adopt', () => report('adopted'));
      server.addProcess(new swoole.Process(() => {
        const next = new Map();
        server.tick(1, () => {
          for (const fd of server.connections) for (let burst = 0; burst < 5; burst++) {
            const n = next.get(fd) ?? 0;
            if (server.send(fd, n + ',')) next.set(fd, n + 1);
          }
        });
      }));`);
    const received = ['', '', ''];
    for (const index of received.keys()) {
      const socket = connect(program.port, '127.0.0.1').setEncoding('latin1');
      afterTest(() => socket.destroy());
      socket.on('error', () => {}).on('data', (chunk) => [(received[index] += chunk), socket.write('.')]);
    }
    await program.report('adopted', 24);
    const sizes = received.map((all) => all.length);
    await program.until(() => received.every((all, index) => all.length > sizes[index] + 1000));
    for (const all of received) {
      const numbers = all.split(',').slice(0, -1);
      assert.equal(
        numbers.findIndex((number, index) => Number(number) !== index),
        -1,
      );
    }
  });

  it('every task of a surviving caller settles through 200 SIGKILLs', async () => {
    const program = await launchServer(`
      const server = new Server('127.0.0.1', 0, { workerNum: 6, taskWorkerNum: 14 }).on('receive', () => {});
      server.on('task', (server, id, from, task) => task);
      let calling = true;
      async function call(lane) {
        const counts = { done: 0, died: 0 };
        for (let n = 0; calling; n++) {
          const token = [process.pid, lane, n].join().padEnd(n % 16 === 0 ? 200_000 : 0);
          const result = await server.taskwait(token).catch((error) => error.code);
          if (result === token) counts.done++;
          else if (result === 'ERR_WORKER_DIED') counts.died++;
          else report('wrong', result);
          if (n % 8 === 0) await new Promise((resolve) => setTimeout(resolve, server.workerId < 0 ? 1 : 20));
        }
        return counts;
      }
      let lanes = [];
      const begin = () => void (lanes = [0, 1].map(call));
      server.on('start', begin).on('workerStart', (server, id) => { if (!server.taskworker) begin(); report('up', process.pid); });
      server.on('pipeMessage', async () => { calling = false; await Promise.all(lanes); report('settled'); });
      if (swoole.role() === 'master') process.on('SIGHUP', async () => {
        calling = false;
        report('counts', await Promise.all(lanes));
        for (let id = 0; id < 6; id++) server.sendMessage('end', id);
        server.tick(20, () => report('stats', server.stats()));
      });`);
    const random = seededRandom(3);
    // Each is killed after it has lived long enough to be respawned at once.
    const bornAt = new Map();
    const killed = new Set();
    while (killed.size < 200) {
      for (const pid of program.reports('up')) if (!bornAt.has(pid)) bornAt.set(pid, performance.now());
      const ripe = [...bornAt].filter(([pid, time]) => !killed.has(pid) && performance.now() - time > 1000);
      if (ripe.length > 0) {
        const [pid] = ripe[random(ripe.length)];
        killed.add(pid);
        process.kill(pid, 'SIGKILL');
      }
      await sleep(random(30));
    }
    await program.report('up', 220);
    program.signal('SIGHUP');
    await program.report('settled', 6);
    await program.until(() => {
      const stats = program.reports('stats').at(-1);
      return (
        stats &&
        stats.taskingNum + stats.runningTaskNum + stats.connectionNum === 0 &&
        stats.idleTaskWorkerNum === 14
      );
    });
    assert.ok((await program.report('counts')).every(({ done }) => done > 0));
    assert.deepEqual(program.reports('wrong'), []);
  });
});
