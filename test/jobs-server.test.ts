import assert from 'node:assert/strict';
import { Server } from 'swoole-node';
import { HOUR, openEmbedded, range } from './jobs/harness.js';
import { afterTest } from './support/cleanup.js';
import { run } from './support/program.js';

/** Runs `setUp` in every process and `script` in the master, and gives the program once it has shut down. */
async function withServer(setUp: string, script: string, { settings = {}, options = {} } = {}) {
  const program = await run(`
    import { existsSync, writeFileSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { role, Server } from 'swoole-node';
    import { Jobs } from 'swoole-node/jobs';
    const server = new Server('127.0.0.1', 0, ${JSON.stringify({ workerNum: 1, taskWorkerNum: 1, ...settings })});
    server.on('receive', () => {});
    const jobs = new Jobs().attach(server, ${JSON.stringify(options)});
    const call = async (job, payload, options) => jobs.wait(await job.dispatch(payload, options));
    const until = async (probe) => { while (!(await probe())) await sleep(5); };
    const [began, marker] = ['began', 'marker'].map((name) => new URL(name, import.meta.url));
    ${setUp}
    await server.start();
    ${script}
    await server.shutdown();
  `);
  return { ...program, it: program.reports('it') };
}

describe('jobs attached to a server', () => {
  it('share one queue among the master, workers, task workers and isolated jobs', async () => {
    const { it, stderr } = await withServer(
      `const where = jobs.define('where', () => role());
      const apart = jobs.define('apart', async () => [role(), await call(where)], { isolated: true });
      const size = jobs.define('size', (bytes) => bytes);
      const collect = jobs.define('collect', (value) => value);
      if (role() === 'master') await where.dispatch(null, { id: 'doomed', delayMs: 3_600_000 });
      server.on('workerStart', () => {
        if (role() !== 'worker') return;
        (async () => {
          const large = Buffer.alloc(12 << 20, 'abc');
          const seen = [await call(apart), await jobs.cancel('doomed'), large.equals(await call(size, large))];
          seen.push((await jobs.batch(size, [1, 2, 3]).concurrency(1).wait()).completed);
          seen.push(await jobs.wait('nothing').catch((error) => error.code));
          await collect.dispatch(seen, { id: 'seen' });
        })();
      });`,
      `await until(() => jobs.status('seen'));
      report('it', await jobs.wait('seen'));`,
    );
    assert.deepEqual(it, [[['process', 'taskWorker'], true, true, 3, 'ERR_JOB_NOT_FOUND']], stderr);
  });

  it('keep the queue, schedules and running jobs over a reload', async () => {
    const { it, stderr } = await withServer(
      `const hold = jobs.define('hold', async () => (writeFileSync(began, ''), await until(() => existsSync(marker)), process.pid));
      const pid = jobs.define('pid', () => process.pid);
      await jobs.every(3_600_000, pid, null, { id: 'hourly' });`,
      `const [held, waiting] = [await hold.dispatch(), await pid.dispatch()];
      await until(() => existsSync(began));
      const [{ pid: old }] = await jobs.workers();
      const reloaded = server.reload();
      const successor = await jobs.wait(waiting);
      writeFileSync(marker, '');
      await reloaded;
      report('it', [successor !== old, (await jobs.wait(held)) === old, await jobs.unschedule('hourly')]);
      await until(async () => (await jobs.workers()).length === 1);`,
      { options: { concurrency: 1 }, settings: { maxWaitMs: 100_000 } },
    );
    assert.deepEqual(it, [[true, true, true]], stderr);
  });

  it('run the job of a dead worker again, but not for ever, and spare those that died with it', async () => {
    const { it, stderr } = await withServer(
      `const poison = jobs.define('poison', () => process.kill(process.pid, 'SIGKILL'));
      const bystander = jobs.define('bystander', () => 'spared');`,
      `const ids = await Promise.all([poison.dispatch(), bystander.dispatch()]);
      report('it', await Promise.all(ids.map((id) => jobs.wait(id).catch((error) => error.message))));
      await sleep(2);
      report('it', (await jobs.deadWorkers(0)).length >= 3);`,
    );
    assert.match(it[0][0], /worker died 3 times/, stderr);
    assert.deepEqual([it[0][1], it[1]], ['spared', true]);
  });

  it('replace a task worker at maxJobs', async () => {
    const { it, stderr } = await withServer(
      `const pid = jobs.define('pid', () => process.pid);`,
      `const { jobs: ended } = await jobs.batch(pid, Array(5).fill()).wait();
      report('it', new Set(ended.map((job) => job.result)).size);`,
      { options: { maxJobs: 2 } },
    );
    assert.deepEqual(it, [3], stderr);
  });

  it('let a job outlast maxWaitMs at a limit, and find a worker for one that it awaits', async () => {
    const { it, stderr } = await withServer(
      `const slow = jobs.define('slow', () => (report('it', 'began'), sleep(400)));`,
      `await call(slow);`,
      { options: { maxJobs: 1 }, settings: { maxWaitMs: 1 } },
    );
    assert.deepEqual(it, ['began'], stderr);
    for (const inProcess of [false, true]) {
      const nested = await withServer(
        `const inner = jobs.define('inner', () => 7);
        const outer = jobs.define('outer', () => call(inner));`,
        `report('it', await call(outer));`,
        { options: { maxJobs: 1 }, settings: { inProcess, maxWaitMs: HOUR } },
      );
      assert.deepEqual(nested.it, [7], nested.stderr);
    }
  });

  it('warn when a job that does not end keeps a task worker at its limit', async () => {
    const { it, stderr } = await withServer(
      `const warn = (fields, message) => /takes no jobs/.test(message) && writeFileSync(marker, '');
      server.set({ logger: { debug() {}, info() {}, warn, error() {} } });
      const held = jobs.define('held', () => until(() => existsSync(marker)).then(() => 'ended'));`,
      `report('it', await call(held));`,
      { options: { maxJobs: 1 }, settings: { maxWaitMs: 50 } },
    );
    assert.deepEqual(it, ['ended'], stderr);
  });

  it('end at a shutdown the waits for jobs that will never run, and only those', async () => {
    const { it, stderr } = await withServer(
      `const inner = jobs.define('inner', () => 'ran');
      const tell = (name, waited) => waited.catch((error) => error.code).then((end) => report('it', name + ' ' + end));
      const outer = jobs.define('outer', () => tell('job', call(inner)));
      const gate = jobs.define('gate', () => until(() => existsSync(marker)));
      server.on('pipeMessage', async () => {
        await gate.dispatch();
        const next = await inner.dispatch();
        writeFileSync(began, '');
        const due = tell('due', jobs.wait(next));
        await tell('late', call(inner, null, { delayMs: ${2 * HOUR} }));
        await tell('unserved', jobs.batch(inner, [1], { queue: 'nobody' }).wait());
        writeFileSync(marker, '');
        await due;
        const id = await outer.dispatch();
        await until(async () => (await jobs.status(id)).status === 'running');
      });`,
      `server.sendMessage('go', 0);
      await until(() => existsSync(began));`,
      { options: { concurrency: 1 }, settings: { maxWaitMs: HOUR } },
    );
    const stopped = (name: string) => `${name} ERR_SERVER_STOPPING`;
    assert.deepEqual(it.sort(), ['due ran', ...['job', 'late', 'unserved'].map(stopped)], stderr);
  });

  it('finish running jobs at a shutdown, and log how many were left', async () => {
    const { it, stderr } = await withServer(
      `const hold = jobs.define('hold', async () => {
        writeFileSync(began, '');
        await until(() => existsSync(marker));
        report('it', 'finished');
      });`,
      `await hold.dispatch();
      for (const delayMs of [3_600_000, 7_200_000]) {
        jobs.wait(await hold.dispatch(null, { delayMs })).catch((error) => report('it', error.code));
      }
      await until(() => existsSync(began));
      setTimeout(() => writeFileSync(marker, ''), 50);`,
      { settings: { maxWaitMs: 100_000 } },
    );
    assert.deepEqual(it.sort(), ['ERR_SERVER_STOPPING', 'ERR_SERVER_STOPPING', 'finished'], stderr);
    assert.equal(stderr.match(/2 jobs were left/g).length, 1);
  });

  it('explain a dispatch at the top level, which every child would repeat', async () => {
    const { stderr, exit } = await withServer(`await jobs.define('job', () => {}).dispatch();`, '');
    assert.equal(exit.code, 1);
    assert.match(stderr, /would be enqueued once per process/);
  });

  it('run in one process with inProcess, and need a task worker', async () => {
    const serverWith = (taskWorkerNum: number) => {
      const server = new Server('127.0.0.1', 0, { inProcess: true, taskWorkerNum });
      server.on('receive', () => {});
      return server;
    };
    const [{ jobs }, server] = [await openEmbedded(), serverWith(1)];
    const double = jobs.define('double', (n: number) => n * 2, { isolated: true });
    jobs.attach(server, { maxJobs: 2 });
    await server.start();
    afterTest(() => server.shutdown());
    assert.equal((await jobs.batch(double, range(5)).wait()).completed, 5);

    const bare = serverWith(0);
    (await openEmbedded()).jobs.attach(bare);
    await assert.rejects(bare.start(), { code: 'ERR_NO_TASK_WORKERS' });
  });
});
