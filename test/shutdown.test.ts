import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Server } from 'swoole-node';
import { ON_LINUX } from './support/platform.js';
import { launch } from './support/program.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient, serverProgram, startInProcess } from './support/server.js';
import { until } from './support/wait.js';

const CLEAN = { code: 0, signal: null };

/** Its tasks wait until their process gets SIGHUP. Its timers would keep any other program running. */
const held = (Class, settings = {}) => `
  const server = new ${Class}('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, ...${JSON.stringify(settings)} });
  setInterval(() => {}, 1000);
  const released = new Promise((resolve) => process.on('SIGHUP', resolve));
  server.on('workerStart', () => void server.tick(5, () => {}));
  server.on('task', async (server, id, from, data) => { report('held', process.pid); await released; return data; });
  server.on('workerStop', async (server, id) => { await null; report('order', 'workerStop ' + id); });
  server.on('shutdown', () => report('order', 'shutdown'));`;

const isRefused = (port) =>
  rawClient(port).then(
    (client) => void client.socket.destroy(),
    (error) => error.code === 'ECONNREFUSED',
  );

const untilRefusing = (program) => program.until(() => isRefused(program.port));

describe('shutting down', () => {
  for (const signal of ['SIGINT', 'SIGTERM']) {
    it(`stops accepting, drains, and ends task workers last, when ${signal} hits the whole group`, async () => {
      const program = await launchServer(`${held('HttpServer')}
        server.on('request', async (request, response) => response.end(await server.taskwait('done')));`);
      const client = await rawClient(program.port);
      await client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      const taskWorker = await program.report('held');
      program.signalGroup(signal);
      await untilRefusing(program);
      process.kill(taskWorker, 'SIGHUP');
      assert.match(await client.ended(), /^HTTP\/1.1 200 OK.*Connection: close\r\n\r\ndone$/s);
      assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
      assert.deepEqual(program.reports('order'), ['workerStop 0', 'workerStop 1', 'shutdown']);
    });
  }

  it('finishes its requests at SIGHUP, unless the program listens for that', async () => {
    const source = `const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 });
      server.on('task', () => 'done').on('request', (request, response) => {
        response.write('begun');
        server.retiring.onabort = async () => response.end(await server.taskwait());
      });
      process.once('SIGHUP', () => report('own'));
      (await import('signal-exit')).onExit(() => {});`;
    const program = await launchServer(source);
    program.signalGroup('SIGHUP');
    await program.report('own', 3);
    const client = await rawClient(program.port);
    await client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await client.line('begun');
    program.signalGroup('SIGHUP');
    assert.match(await client.ended(), /done\r\n0\r\n\r\n$/);
    assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
  });

  it('exits cleanly when its terminal is closed, although it still writes there', async () => {
    // Python starts the program on a terminal, closes that when it has started, and passes its exit code on.
    const terminal = `import os, pty, sys
pid, fd = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
seen = b""
while b"listening" not in seen: seen += os.read(fd, 4096)
os.close(fd)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
    const log = join(tempFolder(), 'log');
    const program = launch(
      serverProgram(`import { appendFileSync } from 'node:fs';
        const note = (text) => appendFileSync(${JSON.stringify(log)}, text + ';');
        const server = new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', () => {});
        server.on('workerError', () => note('died')).on('workerStop', async () => {
          for (let n = 0; n < 3; n++) await new Promise((resolve) => setImmediate(resolve, console.log('stopping')));
          note('stopped');
        });`),
      { shell: `exec python3 -c '${terminal}' "$@"` },
    );
    assert.deepEqual([await program.exited(), readFileSync(log, 'utf8')], [CLEAN, 'stopped;']);
  });

  it('offers a terminal to give up on an open reply, and then leaves no process', async () => {
    const program = await launchServer(`
      process.stderr.isTTY = true;
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 });
      server.on('request', (request, response) => response.write('endless'));`);
    const client = await rawClient(program.port);
    await client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await client.line('endless');
    program.signalGroup('SIGINT');
    await program.output(/Press Ctrl-C again/);
    program.signalGroup('SIGINT');
    assert.deepEqual(await program.exited(), { code: 130, signal: null });
  });

  it('replaces no task worker once it has begun', async () => {
    const program = await launchServer(`${held('Server', { taskMaxRequest: 2 })}
      if (swoole.role() === 'taskWorker') report('born');
      server.on('receive', async (server) => {
        await server.taskwait();
        await server.taskwait();
        // Long enough for a successor to show itself.
        await new Promise((resolve) => setTimeout(resolve, 300));
      });`);
    await (await rawClient(program.port)).write('go');
    const taskWorker = await program.report('held');
    program.signal('SIGTERM');
    await untilRefusing(program);
    process.kill(taskWorker, 'SIGHUP');
    assert.deepEqual([await program.exited(), program.reports('born').length], [CLEAN, 1]);
  });

  it('does not wait for a child that is still in the entry file', async () => {
    const program = launch(
      serverProgram(`const server = new Server('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000, startTimeoutMs: 600_000 });
        server.on('receive', () => {});
        if (swoole.role() === 'worker') await new Promise(() => { setInterval(() => {}, 1000); report('hanging'); });`),
    );
    await program.report('hanging');
    program.signal('SIGINT');
    assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
  });

  it('keeps raw connections open for the results of their queued tasks, when a worker asks', async () => {
    const program = await launchServer(`${held('Server')}
      server.on('receive', (server, fd) => { for (const n of [1, 2, 3]) server.task([fd, n]); server.shutdown(); });
      server.on('finish', (server, id, [fd, n]) => server.send(fd, String(n)));
      server.on('close', (server, fd) => fd === 1 && report('order', 'close'));`);
    const client = await rawClient(program.port);
    await client.write('go');
    const taskWorker = await program.report('held');
    await untilRefusing(program);
    process.kill(taskWorker, 'SIGHUP');
    assert.deepEqual([await client.ended(), client.error, await program.exited()], ['123', undefined, CLEAN]);
    assert.deepEqual(program.reports('order'), ['close', 'workerStop 0', 'workerStop 1', 'shutdown']);
  });

  it('runs the tasks that tasks make, and returns to a master that asked', async () => {
    const program = launch(`${serverProgram(`
      const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 2 }).on('receive', () => {});
      server.on('task', (server, id, from, n) => void (n > 0 ? server.task(n - 1) : report('order', 'last task')));`)}
      server.task(2000);
      await server.shutdown();
      report('order', 'returned');`);
    assert.deepEqual([await program.exited(), program.reports('order')], [CLEAN, ['last task', 'returned']]);
  });

  it('fails unfinished tasks by name, and resets what is cut short, at maxWaitMs', async () => {
    // In one process, because a child that the machine stalls past its time is killed before it can report.
    const settings = { inProcess: true, maxWaitMs: 200, socketBufferSize: 64 << 20 };
    const program = await launchServer(`${held('Server', settings)}
      server.on('receive', (server, fd) => { server.send(fd, Buffer.alloc(48 << 20)); server.task(1); });
      server.on('taskError', (server, id, error) => report('failed', error.code));`);
    const client = await rawClient(program.port);
    client.socket.pause();
    await client.write('go');
    await program.report('held');
    program.signal('SIGTERM');
    assert.deepEqual(await program.exited(), CLEAN);
    assert.deepEqual(program.reports('failed'), ['ERR_SERVER_STOPPING']);
    assert.match(program.stderr, /maxWaitMs/);
    // Node can take a reset that lies behind unread data for an end, so it is a write that shows it.
    await client.write('?');
    client.socket.resume();
    await client.ended();
    assert.equal(client.error?.code, 'ECONNRESET');
  });

  it('exits 0 on a signal during the start or a reload', async () => {
    const source = (hangs) => `
      const server = new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', () => {});
      server.on('start', () => { process.env.RELOADED = 'yes'; server.reload(); });
      server.on('workerStart', () => { if (${hangs}) return new Promise(() => report('hanging')); });`;
    for (const hangs of ['true', 'process.env.RELOADED']) {
      const program = launch(serverProgram(source(hangs)));
      await program.report('hanging');
      program.signal('SIGINT');
      assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
    }
  });

  it('leaves no child, even one in an endless loop, and frees the port when the master is killed', async function () {
    if (!ON_LINUX) this.skip();
    // No other test has a socket on this address, so none can take the port in between.
    const host = '127.0.3.1';
    const program = await launchServer(
      `${held('Server').replace('127.0.0.1', host)} server.on('receive', () => { report('looping'); for (;;); });`,
    );
    const client = await rawClient({ host, port: program.port });
    await client.write('go');
    await program.report('looping');
    program.signal('SIGKILL');
    await program.exited();
    await client.ended();
    await until(() => program.processes().length === 0);

    const next = new Server(host, program.port).on('receive', (server, fd, id, data) =>
      server.send(fd, data),
    );
    await startInProcess(next);
    const again = await rawClient({ host, port: program.port });
    await again.write('again\n');
    assert.equal(await again.line(), 'again');
  });
});
