import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ON_LINUX } from './support/platform.js';
import { ROOT, tempFolder } from './support/scratch.js';
import { launchServer, rawClient } from './support/server.js';

const FEW = { shell: 'ulimit -n 128 && exec "$@"' };

const HOARD = `import { closeSync, openSync, readFileSync } from 'node:fs';
  const hoarded = [];
  const hoard = () => { try { for (;;) hoarded.push(openSync('/dev/null')); } catch {} };
  const free = () => hoarded.splice(0).forEach((file) => closeSync(file));`;

async function ask(client, word) {
  await client.write(word);
  return client.line();
}

describe('a worker with few descriptors', () => {
  it('neither spins nor dies when it has none left, and new clients wait', async () => {
    const program = await launchServer(
      `${HOARD}
      const server = new Server('127.0.0.1', 0, { workerNum: 1 });
      server.on('receive', (server, fd, workerId, data) => {
        if (data == 'hoard') hoard();
        if (data == 'free') free();
        const { user, system } = process.cpuUsage();
        server.send(fd, JSON.stringify({ pid: process.pid, cpuMs: (user + system) / 1000 }) + '\\n');
      });`,
      FEW,
    );
    const first = await rawClient(program.port);
    await ask(first, 'hoard');
    const waiting = await rawClient(program.port);
    await program.output(/out of descriptors/);
    const before = JSON.parse(await ask(first, 'time'));
    const began = performance.now();
    await sleep(400);
    const { cpuMs } = JSON.parse(await ask(first, 'free'));
    assert.ok(cpuMs - before.cpuMs < (performance.now() - began) / 2, `${cpuMs - before.cpuMs} ms of CPU`);
    assert.equal(JSON.parse(await ask(waiting, 'time')).pid, before.pid);
  });

  for (const settings of [{ workerNum: 1 }, { workerNum: 2, dispatchMode: 'ip' }]) {
    it(`keeps room for its files, and for every connection at a reload, with ${JSON.stringify(settings)}`, async () => {
      const program = await launchServer(
        `${HOARD}
        const server = new Server('127.0.0.1', 0, ${JSON.stringify(settings)});
        server.on('receive', (server, fd) => {
          const files = Array.from({ length: 8 }, () => openSync('/dev/null'));
          files.forEach((file) => closeSync(file));
          server.send(fd, process.pid + '\\n');
        });`,
        FEW,
      );
      const [established, waiting, pids] = [[], [], new Set()];
      while (established.length < 50) {
        established.push(await rawClient(program.port));
        await ask(established.at(-1), 'ask');
      }
      for (let count = 0; count < 150; count++) waiting.push(await rawClient(program.port));
      await program.output(/New clients must wait/);
      for (let reloads = 0; reloads < 3; reloads++) {
        if (reloads > 0) await program.reload();
        for (const client of established) pids.add(await ask(client, 'ask'));
      }
      assert.equal(pids.size, 3);
      established.forEach((client) => client.socket.end());
      const answers = waiting.map((client) => ask(client, 'ask').finally(() => client.socket.end()));
      for (const answer of await Promise.all(answers)) assert.match(answer, /^\d+$/);
      assert.doesNotMatch(program.stderr, /lost|closed|failed/);
    });
  }

  it('loads what it needs at first use although the program has taken them all', async () => {
    const file = join(tempFolder(), 'report.docx');
    writeFileSync(file, 'text');
    const program = await launchServer(
      `${HOARD}
      import { Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs();
      const job = jobs.define('job', () => {});
      const server = new HttpServer('127.0.0.1', 0, { inProcess: true });
      server.on('request', async (request, response) => {
        hoard();
        response.cookie('a', 'b');
        await jobs.every('0 0 1 1 *', job);
        response.header('x-metrics', String((await jobs.prometheus()).includes('swoole_jobs_current')));
        // One to open the file, and one for the reply's own copy.
        closeSync(hoarded.pop());
        closeSync(hoarded.pop());
        response.sendfile(${JSON.stringify(file)});
      });`,
      { ...FEW, env: { NODE_EXTRA_CA_CERTS: undefined } },
    );
    const reply = await fetch(program.url);
    assert.deepEqual(
      [await reply.text(), reply.headers.get('set-cookie'), reply.headers.get('x-metrics'), program.stderr],
      ['text', 'a=b', 'true', ''],
    );
    assert.match(reply.headers.get('content-type'), /wordprocessingml/);
  });
});

describe('a spawn that makes the descriptors which it passes blocking', () => {
  it('stops neither the start, nor tasks, datagrams, channels, clients or a reload', async () => {
    const program = await launchServer(
      `const channel = new swoole.Channel(1 << 16);
      const server = new Server('127.0.0.1', 0, { workerNum: 2, taskWorkerNum: 1 });
      const udp = server.listen('127.0.0.1', 0, swoole.SOCK_UDP);
      udp.on('packet', (server, fd) => server.send(Number(fd), channel.pop() + '\\n'));
      server.on('task', (server, id, from, text) => channel.push(text));
      server.on('receive', async (server, fd, id, data) => {
        await server.taskwait(String(data));
        server.sendto('127.0.0.1', udp.port, String(fd));
      });`,
      { nodeOptions: ['--require', join(ROOT, 'test/darwin/blocking-spawn.cjs')] },
    );
    const clients = [];
    for (let round = 0; round < 2; round++) {
      for (let count = 0; count < 8; count++) clients.push(await rawClient(program.port));
      await program.reload();
      for (const [index, client] of clients.entries())
        assert.equal(await ask(client, `${index}`), `${index}`);
    }
    assert.equal(program.stderr, '');
  });
});

describe('the shared memory of a server', () => {
  it('is left out of core dumps, which would allocate all of it', async function () {
    // macOS has no way to do it.
    if (!ON_LINUX) this.skip();
    const program = await launchServer(`const server = new Server('127.0.0.1', 0, { workerNum: 1 });
      server.on('receive', () => {}).on('workerStart', () => report('pid', process.pid));`);
    const mappings = readFileSync(`/proc/${await program.report('pid')}/smaps`, 'utf8');
    const flags = [...mappings.matchAll(/memfd:swoole-node.*?VmFlags:([^\n]*)/gs)].map((match) => match[1]);
    assert.deepEqual(
      flags.map((line) => / dd /.test(line)),
      [true],
    );
  });
});
