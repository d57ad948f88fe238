import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient } from './support/server.js';

/** Answers each line with its code's version and its pid. */
const VERSIONED = `const VERSION = 'one';
  const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, openEofSplit: true, packageEof: '\\n' });
  server.on('task', () => VERSION + ' ' + process.pid);
  server.on('adopt', (server, fd) => report('adopt', [fd, server.getClientInfo(fd).uid]));
  server.on('connect', (server, fd) => { server.bind(fd, 77); report('connect', fd); });
  server.on('close', (server, fd) => report('close', fd));
  server.on('receive', async (server, fd, id, data) => {
    if (String(data) === 'stop\\n') server.stop();
    if (String(data) === 'reload\\n') server.reload();
    server.send(fd, [VERSION, process.pid, await server.taskwait(), data].join(' '));
  });`;

function edit(program, from, to) {
  writeFileSync(program.file, readFileSync(program.file, 'utf8').replace(from, to));
}

async function ask(client, line = 'ask\n') {
  await client.write(line);
  const [version, pid, taskVersion, taskPid, echo] = (await client.line()).split(' ');
  return { version, pid: Number(pid), taskVersion, taskPid: Number(taskPid), echo };
}

/** A server whose only worker is blocked until `release()`. `onReceive` is what its successor does with input. */
async function withBlockedWorker(settings, onReceive, more = '') {
  const file = join(tempFolder(), 'release');
  const program = await launchServer(`import { existsSync } from 'node:fs';
    const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, maxWaitMs: 600_000, ...${JSON.stringify(settings)} });
    server.on('task', (server, id, from, fd) => server.send(fd, 'task,'));
    server.on('receive', async (server, fd, id, data) => {
      if (String(data) !== 'block') { ${onReceive} return; }
      report('blocked');
      while (!existsSync(${JSON.stringify(file)})) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    });
    ${more}`);
  const victim = await rawClient(program.port);
  await victim.write('block');
  await program.report('blocked');
  return { program, victim, release: () => writeFileSync(file, '') };
}

describe('a reload', () => {
  it('loads the edited code, and moves connections with their unread input and uid', async () => {
    const program = await launchServer(VERSIONED);
    const client = await rawClient(program.port);
    await client.write('ask\nhalf-');
    assert.match(await client.line(), /^one \d+ one/);
    edit(program, `'one'`, `'two'`);
    await program.reload();
    const { version, taskVersion, echo } = await ask(client, 'line\n');
    assert.deepEqual([version, taskVersion, echo], ['two', 'two', 'half-line']);
    client.socket.end();
    await program.report('close');
    assert.deepEqual(
      ['connect', 'adopt', 'close'].map((name) => program.reports(name)),
      [[1], [[1, 77]], [1]],
    );
    assert.deepEqual([program.processes().length, program.stderr], [3, '']);
  });

  it('replaces only task workers on SIGUSR2, and one worker on stop() or SIGTERM', async () => {
    const program = await launchServer(VERSIONED);
    const client = await rawClient(program.port);
    const first = await ask(client);
    await program.reload('SIGUSR2');
    const second = await ask(client, 'stop\n');
    assert.deepEqual([second.pid === first.pid, second.taskPid === first.taskPid], [true, false]);
    await program.report('adopt');
    const third = await ask(client);
    process.kill(third.pid, 'SIGTERM');
    await program.report('adopt', 2);
    const fourth = await ask(client, 'reload\n');
    assert.deepEqual([new Set([second.pid, third.pid, fourth.pid]).size, third.taskPid], [3, second.taskPid]);
    await program.report('reloaded', 2);
    assert.deepEqual(program.reports('workerError'), []);
  });

  for (const [fault, code, reason] of [
    ['a syntax error', 'const = ;', /Unexpected token/],
    [
      'a failing task worker',
      `if (swoole.role() === 'taskWorker') throw new Error('no config');`,
      /task worker 1 .*no config/,
    ],
  ]) {
    it(`keeps the old workers after ${fault}, and says why`, async () => {
      const program = await launchServer(VERSIONED);
      const client = await rawClient(program.port);
      const before = await ask(client);
      edit(program, `const VERSION = 'one';`, `const VERSION = 'two'; ${code}`);
      program.signal('SIGUSR1');
      assert.match(await program.report('reloadError'), reason);
      assert.deepEqual(
        [await ask(client), program.processes().length, program.reports('workerError')],
        [before, 3, []],
      );
      edit(program, code, '');
      await program.reload();
      assert.equal((await ask(client)).version, 'two');
    });
  }

  it('fails without waiting for a new worker that hangs in the entry file', async () => {
    const program = await launchServer(
      `${VERSIONED} server.set({ maxWaitMs: 600_000, startTimeoutMs: 600_000 });`,
    );
    const hanging = JSON.stringify(join(tempFolder(), 'hanging'));
    const code = `import { existsSync, writeFileSync } from 'node:fs';
      if (swoole.role() === 'worker') await new Promise(() => { process.on('SIGTERM', () => {}); setInterval(() => {}, 1000); writeFileSync(${hanging}, ''); });
      while (!existsSync(${hanging})) await new Promise((resolve) => setTimeout(resolve, 5));
      throw new Error('no config');`;
    edit(program, 'const VERSION', `${code} const VERSION`);
    program.signal('SIGUSR1');
    assert.match(await program.report('reloadError'), /task worker 1 .*no config/);
    assert.deepEqual([program.processes().length, program.reports('workerError')], [3, []]);
  });

  it('closes the connections of a port whose protocol the edited code has changed', async () => {
    const program = await launchServer(`const server = new HttpServer('127.0.0.1', 0, { workerNum: 1 });
      server.on('request', (request, response) => response.end('http\\n'));`);
    const old = await rawClient(program.port);
    await old.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await old.line('http\n');
    edit(
      program,
      /new HttpServer(.*)\n.*/,
      `new Server$1 server.on('receive', (server, fd, id, data) => server.send(fd, data));`,
    );
    await program.reload();
    await old.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    assert.equal(await old.ended(), '');
    const client = await rawClient(program.port);
    await client.write('raw\n');
    assert.deepEqual([await client.line(), program.reports('workerError'), program.stderr], ['raw', [], '']);
  });

  it('runs again afterwards if it is asked for meanwhile', async () => {
    const program = await launchServer(`${VERSIONED}
      let asked = false;
      server.on('beforeReload', () => { report('order', 'before'); if (!asked) { asked = true; server.reload(); server.reload(); } });
      server.on('afterReload', () => report('order', 'after'));`);
    program.signal('SIGUSR1');
    await program.report('order', 4);
    assert.deepEqual(program.reports('order'), ['before', 'after', 'before', 'after']);
  });

  it('moves unsent output and a pause, and lets drain() follow the connection', async () => {
    const data = randomBytes(1024).toString('hex');
    const program = await launchServer(`
      const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, socketBufferSize: 32 << 20 });
      server.on('connect', (server, fd) => { server.pause(fd); report('sent', server.send(fd, Buffer.alloc(24 << 20, '${data}'))); });
      server.on('task', () => {}).on('receive', (server, fd, id, data) => report('received', String(data)));
      server.on('adopt', async (server, fd) => {
        report('queued', server.getClientInfo(fd).sendQueuedBytes);
        report('received', await server.drain(fd));
        server.resume(fd);
      });`);
    const client = await rawClient(program.port);
    client.socket.pause();
    assert.equal(await program.report('sent'), true);
    await client.write('waited');
    await program.reload();
    assert.ok((await program.report('queued')) > 0);
    client.socket.resume();
    assert.ok((await client.take(24 << 20)).equals(Buffer.alloc(24 << 20, data)));
    await program.report('received', 2);
    assert.deepEqual(program.reports('received'), [true, 'waited']);
  });

  it('keeps queued tasks, and gives their results to the retiring caller', async () => {
    const program = await launchServer(`
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 });
      // The first task holds the old task worker until the new one has run the last.
      server.on('task', async (server, id, from, n) => {
        if (n === 0) { await new Promise((resolve) => { process.on('SIGHUP', resolve); report('held', process.pid); }); }
        if (n === 3) report('last');
        return [n, process.pid];
      });
      server.on('request', async (request, response) => response.json(await Promise.all([0, 1, 2, 3].map((n) => server.taskwait(n)))));`);
    const reply = fetch(program.url);
    const old = await program.report('held');
    const reloaded = program.reload();
    await program.report('last');
    process.kill(old, 'SIGHUP');
    assert.deepEqual(
      (await (await reply).json()).map(([n, pid]) => [n, pid === old]),
      [
        [0, true],
        [1, false],
        [2, false],
        [3, false],
      ],
    );
    await reloaded;
  });

  it('kills a worker that is stuck at maxWaitMs, while its successor serves and loses no mail', async () => {
    const { program, victim } = await withBlockedWorker(
      { maxWaitMs: 100 },
      `server.send(fd, 'served\\n');`,
      // From the master, because any other sender could be killed at so short a limit.
      `if (swoole.role() === 'master')
         process.on('SIGHUP', () => report('mailed', server.send(server.connections.at(-1), 'mail,')));`,
    );
    const reloaded = program.reload();
    const client = await rawClient(program.port);
    await client.write('ask');
    assert.equal(await client.line(), 'served');
    program.signal('SIGHUP');
    assert.equal(await program.report('mailed'), true);
    await reloaded;
    assert.deepEqual([await victim.ended(), await client.line(',')], ['', 'mail']);
  });

  it("keeps a task's output ahead of what its caller sends next, while the old worker lags", async () => {
    const { program, release } = await withBlockedWorker(
      {},
      `await server.taskwait(fd); server.send(fd, 'caller'); server.close(fd); report('answered');`,
    );
    program.signal('SIGUSR1');
    const client = await rawClient(program.port);
    await client.write('ask');
    await program.report('answered');
    release();
    assert.equal(await client.ended(), 'task,caller');
  });

  it('lets a successor answer what it takes on while a shutdown waits for the old worker', async () => {
    const { program, release } = await withBlockedWorker(
      {},
      `if (String(data) === 'hello') return server.send(fd, 'hello\\n');
      if (String(data) === 'leaving?') return server.send(fd, !server.clearTimer(tick) + '\\n') && (tick = server.tick(1e6, () => {}));
      await new Promise((resolve) => { process.on('SIGHUP', resolve); report('held', process.pid); });
      server.send(fd, 'answer');`,
      `let tick;
      server.on('workerStart', () => void (tick = server.tick(1e6, () => {})));`,
    );
    program.signal('SIGUSR1');
    const client = await rawClient(program.port);
    const say = (text) => client.write(text).then(() => client.line());
    await say('hello');
    program.signal('SIGTERM');
    // The end of its ticks shows that it is leaving, and has been without work.
    await program.until(async () => (await say('leaving?')) === 'true');
    await say('hello');
    await client.write('hold');
    const successor = await program.report('held');
    release();
    await program.until(
      () => program.processes().filter(({ title }) => /node worker/.test(title)).length === 1,
    );
    process.kill(successor, 'SIGHUP');
    assert.equal(await client.ended(), 'answer');
  });
});

describe('a worker that dies', () => {
  it('loses only its own connections, and is replaced', async () => {
    const program = await launchServer(`${VERSIONED} server.set({ workerNum: 2 });
      server.on('receive', (server) => report('connections', server.connections.length));`);
    const clients = [];
    while (new Set(clients.map(({ pid }) => pid)).size < 2) {
      const client = await rawClient(program.port);
      clients.push({ client, pid: (await ask(client)).pid });
    }
    const survivor = clients.pop();
    process.kill(clients[0].pid, 'SIGKILL');
    assert.equal((await program.report('workerError')).pid, clients[0].pid);
    for (const { client } of clients) await client.ended();
    assert.equal((await ask(survivor.client)).pid, survivor.pid);
    assert.equal(await program.report('connections', clients.length + 2), 1);
    await program.until(() => program.processes().length === 4);
  });

  it('leaves nothing for drain() to wait for, when its mail had not found room yet', async () => {
    const { program, release } = await withBlockedWorker(
      { maxMessageBytes: 1 << 20 },
      '',
      `server.on('connect', (server, fd) => server.sendMessage({ fd }, 1));
      let count = 0;
      server.on('pipeMessage', async (server, from, { fd }) => {
        if (!server.taskworker) return fd && report('drained', await server.drain(fd));
        await new Promise((resolve) => { process.on('SIGHUP', resolve); report('sender', process.pid); });
        while (server.sendMessage({ pad: Buffer.alloc(1 << 19) }, 0) && ++count < 24);
        report('queued', [server.send(fd, 'lost'), server.getClientInfo(fd).sendQueuedBytes]);
      });
      server.on('workerError', () => server.sendMessage({ fd: 1 }, 0));`,
    );
    const sender = await program.report('sender');
    process.kill(sender, 'SIGHUP');
    assert.deepEqual(await program.report('queued'), [true, 4]);
    process.kill(sender, 'SIGKILL');
    await program.report('workerError');
    release();
    assert.equal(await program.report('drained'), true);
  });

  it('is respawned less and less often while it cannot start, and new clients wait for it', async () => {
    const program = await launchServer(VERSIONED);
    const { pid } = await ask(await rawClient(program.port));
    const broken = `if (swoole.role() === 'worker') { report('attempt', Date.now()); throw new Error('broken'); }`;
    edit(program, 'const VERSION', `${broken} const VERSION`);
    process.kill(pid, 'SIGKILL');
    await program.report('attempt');
    const waiting = ask(await rawClient(program.port));
    await program.report('attempt', 5);
    edit(program, broken, '');
    const times = program.reports('attempt');
    for (const n of [1, 2, 3, 4]) assert.ok(times[n] - times[n - 1] >= 50 * 2 ** (n - 1), String(times));
    assert.equal((await waiting).echo, 'ask');
    assert.match(program.stderr, /could not start.*\n.*broken/);
  });
});
