import assert from 'node:assert/strict';
import { launch, run } from './support/program.js';
import { launchServer, rawClient } from './support/server.js';

async function resultsOf(source) {
  const program = await run(
    `import { eventAdd, eventDel, Process, ProcessPool, role } from 'swoole-node'; ${source}`,
  );
  assert.deepEqual([program.exit.code, program.stderr], [0, '']);
  return program.reports('result');
}

describe('a Process', () => {
  it('exchanges values of any size through blocking reads', async () => {
    const results = await resultsOf(`
      const child = new Process((self) => { self.write(role()); for (let value; (value = self.read()) !== 'end'; ) self.write(value); });
      const pid = await child.start();
      report('result', [child.read(), child.read(0.01) === undefined]);
      const large = Buffer.alloc(5 << 20, 'pattern');
      for (const value of [large, new Map([[1, 2n]]), 'end']) child.write(value);
      report('result', [child.read().equals(large), child.read().get(1) === 2n, child.read() === undefined]);
      const exit = await child.wait();
      report('result', [exit.pid === pid, exit.code, child.write('late'), child.kill()]);`);
    assert.deepEqual(results, [
      ['process', true],
      [true, true, true],
      [true, 0, false, false],
    ]);
  });

  it('raises message on the side that listens, and keeps what wait() had to take', async () => {
    const results = await resultsOf(`
      const doubler = new Process((self) => self.on('message', (n) => self.write(n * 2)));
      const writer = new Process((self) => { self.write('x'.repeat(3 << 20)); self.write('last'); process.exit(7); });
      doubler.on('message', (n) => { report('result', n); doubler.kill(); });
      await doubler.start();
      await writer.start();
      doubler.write(21);
      report('result', [(await doubler.wait()).signal, (await writer.wait()).code, writer.read().length, writer.read()]);`);
    assert.deepEqual(results, [42, ['SIGTERM', 7, 3 << 20, 'last']]);
  });

  it('can be watched with eventAdd', async () => {
    const results = await resultsOf(`
      const child = new Process((self) => { self.write(1); self.write(2); self.read(); });
      await child.start();
      eventAdd(child, (passed) => {
        const n = passed.read();
        report('result', n);
        if (n === 2) { eventDel(child); child.write('bye'); child.close(); }
      });`);
    assert.deepEqual(results, [1, 2]);
  });

  it('keeps what a child wrote last, although the parent writes to it after its death', async () => {
    const results = await resultsOf(`import { execFileSync } from 'node:child_process';
      const child = new Process((self) => { self.write(self.read()); process.exit(); });
      const pid = await child.start();
      child.write('last words');
      while (!/^\\s*Z/.test(execFileSync('ps', ['-o', 'stat=', '-p', String(pid)])));
      child.write('too late');
      report('result', child.read());`);
    assert.deepEqual(results, ['last words']);
  });

  it('exits 1 when its function fails', async () => {
    const program = await run(`import { Process } from 'swoole-node';
      const child = new Process(async () => { throw new Error('its own'); });
      await child.start();
      report('code', (await child.wait()).code);`);
    assert.deepEqual([program.reports('code'), /its own/.test(program.stderr)], [[1], true]);
  });

  it('runs in a server, hears from workers, outlives reloads, is respawned and stops from a blocking read', async () => {
    const program = await launchServer(`
      const server = new Server('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 });
      const helper = new swoole.Process((self) => {
        self.write('up');
        for (;;) server.send(self.read(), server.workerId + ' ' + process.pid + '\\n');
      });
      helper.on('message', (message) => report('message', [message, swoole.role()]));
      server.addProcess(helper).on('receive', (server, fd) => helper.write(fd));`);
    const client = await rawClient(program.port);
    const ask = () => client.write('?').then(() => client.line());
    const first = await ask();
    await program.reload();
    assert.equal(await ask(), first);
    process.kill(Number(first.split(' ')[1]), 'SIGKILL');
    await program.report('message', 2);
    assert.match(await ask(), /^1 \d+$/);
    assert.deepEqual(program.reports('message'), Array(2).fill(['up', 'master']));
    program.signal('SIGTERM');
    assert.equal((await program.exited()).code, 0);
  });
});

describe('a ProcessPool', () => {
  it('loses no message over reloads, and finishes them before workerStop', async () => {
    const results = await resultsOf(`
      const pool = new ProcessPool(2);
      const seen = [];
      pool.on('message', async (pool, n) => { await new Promise((resolve) => setTimeout(resolve, 5)); seen.push(n); });
      pool.on('workerStop', (pool, id) => report('result', { id, seen }));
      await pool.start();
      let n = 0;
      const timer = setInterval(() => pool.sendMessage(n++), 2);
      await pool.reload();
      await pool.reload();
      clearInterval(timer);
      await pool.shutdown();
      report('result', n);`);
    const count = results.pop();
    assert.deepEqual(results.map(({ id }) => id).sort(), [0, 0, 0, 1, 1, 1]);
    assert.deepEqual(
      results.flatMap(({ seen }) => seen).sort((a, b) => a - b),
      [...Array(count).keys()],
    );
  });

  it('respawns a dead worker, holds its messages meanwhile, and stops on SIGTERM', async () => {
    const program = launch(`import { ProcessPool } from 'swoole-node';
      const pool = new ProcessPool(2);
      pool.on('message', (pool, message) => {
        if (message === 'relay') pool.sendMessage('die', 1);
        else if (message === 'die') process.exit(3);
        else report('got', [pool.workerId, message]);
      });
      pool.on('workerError', (pool, id, pid, code) => setImmediate(() => pool.sendMessage('held ' + code, id)));
      await pool.start();
      pool.sendMessage('relay', 0);`);
    assert.deepEqual(await program.report('got'), [1, 'held 3']);
    program.signal('SIGTERM');
    assert.deepEqual([(await program.exited()).code, program.stderr], [0, '']);
  });

  it('exits 0 on a signal during its start', async () => {
    const program = launch(`import { ProcessPool } from 'swoole-node';
      await new ProcessPool(1).on('workerStart', () => new Promise(() => report('hanging'))).start();`);
    await program.report('hanging');
    program.signal('SIGINT');
    assert.deepEqual([(await program.exited()).code, program.stderr], [0, '']);
  });

  it('runs a reload that is asked for during its start afterwards', async () => {
    const results = await resultsOf(`
      const pool = new ProcessPool(1).on('workerStart', () => report('result', 'up'));
      const started = pool.start();
      const reloaded = role() === 'master' && pool.reload();
      await started;
      report('result', await reloaded);
      await pool.shutdown();`);
    assert.deepEqual(results, ['up', 'up', true]);
  });

  it('makes one reload of those that are asked for together', async () => {
    const results = await resultsOf(`
      const pool = new ProcessPool(1).on('workerStart', () => report('result', 'up'));
      await pool.start();
      const outcomes = await Promise.all([pool.reload(), pool.reload(), pool.reload()]);
      await pool.shutdown();
      report('result', outcomes);`);
    assert.deepEqual(results, ['up', 'up', [true, true, true]]);
  });

  it('holds only so many messages, and bytes, for workers that are not there', async () => {
    const results = await resultsOf(`
      const pool = new ProcessPool(2, { logger: { info() {}, warn() {}, error() {} } }).on('message', () => {});
      const started = pool.start();
      if (role() === 'worker') await started;
      const taken = (id, message) => { let count = 0; while (count < 20_000 && pool.sendMessage(message, id)) count++; return count; };
      report('result', [taken(0, 1), taken(1, 'x'.repeat(1 << 20))]);
      await Promise.allSettled([started, pool.shutdown()]);`);
    assert.deepEqual(results, [[10_000, 64]]);
  });

  it("gets a dead worker's last words although it wrote to that worker first", async () => {
    const program = launch(`import { execFileSync } from 'node:child_process';
      import { readFileSync, writeFileSync } from 'node:fs';
      import { ProcessPool } from 'swoole-node';
      const pidFile = new URL('pid', import.meta.url);
      const pool = new ProcessPool(2).on('workerError', () => {});
      pool.on('workerStart', (pool, id) => id === 0 && writeFileSync(pidFile, String(process.pid)));
      pool.on('message', (pool, message) => {
        if (pool.workerId === 1) return report('got', message);
        pool.sendMessage('last words', 1);
        setImmediate(() => process.exit(3));
      });
      await pool.start();
      pool.sendMessage('die', 0);
      await new Promise((resolve) => process.nextTick(resolve));
      while (!/^\\s*Z/.test(execFileSync('ps', ['-o', 'stat=', '-p', readFileSync(pidFile, 'utf8')])));
      pool.sendMessage('too late', 0);
      pool.sendMessage('too late', 0);
      pool.on('workerError', () => pool.sendMessage('after', 1));`);
    assert.equal(await program.report('got'), 'last words');
  });

  it('fails its start with the error of workerStart', async () => {
    const results = await resultsOf(`
      const { Atomic } = await import('swoole-node');
      const otherIsReady = new Atomic();
      const pool = new ProcessPool(2).on('message', () => otherIsReady.wakeup());
      pool.on('workerStart', (pool, id) => {
        if (id === 0) return void pool.sendMessage('ready?', 0);
        otherIsReady.wait(0);
        throw new Error('no database');
      });
      await pool.start().catch((error) => report('result', [error.code, error.cause.message]));
      report('result', [pool.sendMessage('late'), await pool.reload()]);`);
    assert.deepEqual(results, [
      ['ERR_WORKER_START', 'no database'],
      [false, false],
    ]);
  });
});
