// A program's own listener for SIGTERM closes its database. It must run after the work, not under it.
import assert from 'node:assert/strict';
import { serveProgram, siteWith, textOf } from './http/node-server.js';
import { launch, launchFile } from './support/program.js';
import { launchServer } from './support/server.js';

/** `useDatabase` lasts until some time after the signal, which it learns of through another one that follows. */
const DATABASE = `import { setTimeout as sleep } from 'node:timers/promises';
  import { role } from 'swoole-node';
  let isOpen = true;
  const signalled = new Promise((resolve) => process.on('SIGWINCH', resolve));
  async function useDatabase() {
    const alive = setInterval(() => {}, 1000);
    report('using');
    await signalled;
    await sleep(100);
    clearInterval(alive);
    return isOpen ? 'open' : 'closed';
  }
  for (const name of ['SIGTERM', 'SIGINT']) {
    process.on(name, (signal) => {
      isOpen = false;
      setTimeout(() => (report('closed', role() + ' ' + signal), process.exit(role() === 'worker' ? 143 : 0)), 10);
    });
  }`;

async function stopUnderWork(program, signal: NodeJS.Signals = 'SIGTERM') {
  await program.report('using');
  program.signalGroup(signal);
  program.signalGroup('SIGWINCH');
  await program.exited();
  assert.deepEqual([program.exit.code, program.stderr], [0, '']);
  return program.reports('closed');
}

describe("A program's own listener for a signal to the whole group", () => {
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    it(`gets ${signal} in a server's children after their requests and tasks`, async () => {
      const program = await launchServer(`${DATABASE}
        if (role() === 'master') process.removeAllListeners('${signal}');
        const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 }).on('task', useDatabase);
        server.on('request', async (request, response) => response.end((await server.taskwait(0)) + isOpen));`);
      const [answer, closed] = await Promise.all([textOf(program.url), stopUnderWork(program, signal)]);
      assert.deepEqual([answer, closed], ['opentrue', [`worker ${signal}`, `taskWorker ${signal}`]]);
    });
  }

  it('gets it last in the master of createServer', async () => {
    const program = launch(`${DATABASE} import { createServer } from 'swoole-node/http';
      const server = createServer({ swoole: { workerNum: 1 } }, async (req, res) => res.end(await useDatabase()));
      server.listen(0, '127.0.0.1', () => report(role(), server.address().port));`);
    const url = `http://127.0.0.1:${await program.report('master')}`;
    assert.deepEqual(await Promise.all([textOf(url), stopUnderWork(program)]), [
      'open',
      ['worker SIGTERM', 'master SIGTERM'],
    ]);
  });

  it('gets it in the process of an isolated job after that job', async () => {
    const program = launch(`${DATABASE} import { Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs().on('completed', (job, result) => report('result', result));
      const job = jobs.define('job', useDatabase, { isolated: true });
      if (role() === 'master') await job.dispatch(void process.removeAllListeners('SIGTERM'));
      await jobs.work();`);
    assert.deepEqual(
      [await stopUnderWork(program), program.reports('result')],
      [['process SIGTERM'], ['open']],
    );
  });

  it('gets it at once again when the server has been closed without one', async () => {
    const program = launch(`${DATABASE} import { createServer } from 'swoole-node/http';
      const server = createServer({ swoole: { workerNum: 1 } }).listen(0, '127.0.0.1', () => {
        if (role() === 'master') server.close(() => setInterval(() => report('using'), 5));
      });`);
    assert.deepEqual(await stopUnderWork(program), ['worker SIGTERM', 'master SIGTERM']);
  });

  it('under serve gets it after the requests, and at a reload too', async () => {
    const program = await serveProgram(
      `${DATABASE} import { createServer } from 'node:http';
      createServer(async (req, res) => res.end(await useDatabase())).listen(0, '127.0.0.1');`,
      'app.mjs --workers 1',
    );
    await program.reload();
    const [answer, closed] = await Promise.all([textOf(program.url), stopUnderWork(program)]);
    assert.deepEqual([answer, closed], ['open', ['worker SIGTERM', 'worker SIGTERM']]);
  });

  it('can close its server, and need not exit', async () => {
    const program = await serveProgram(
      `import { createServer } from 'node:http';
      const server = createServer().listen(0, '127.0.0.1');
      process.once('SIGINT', () => server.close((error) => setTimeout(() => report('closed', error ?? 'well'), 10)));`,
      'app.mjs --workers 1',
    );
    await program.reload();
    assert.deepEqual([program.reports('closed'), program.stderr], [['well'], '']);
  });
});

describe("Under PM2's cluster mode", () => {
  // What PM2 does: node:cluster runs a file of its own, which consumes a variable and then loads the program.
  const CONTAINER = `const { pm_exec_path } = JSON.parse(process.env.pm2_env);
    Object.assign(process.env, { pm_exec_path, pm2_env: undefined });
    import(pm_exec_path);`;
  const DAEMON = `import cluster from 'node:cluster';
    cluster.setupPrimary({ exec: 'ProcessContainer.js' });
    const fork = (PORT) => cluster.fork({ PORT, pm2_env: JSON.stringify({ pm_exec_path: process.cwd() + '/app.mjs' }) });
    fork(0).on('message', fork);`;

  it('a server starts, and a second instance of it says why it cannot', async () => {
    const site = siteWith(`import { HttpServer } from 'swoole-node';
      const server = new HttpServer('127.0.0.1', process.env.PORT, { workerNum: 1 });
      await server.on('request', (request, response) => response.end('hello')).start();
      report('port', server.port);
      process.send(server.port);`);
    site.write('ProcessContainer.js', CONTAINER);
    const program = launchFile(site.write('daemon.mjs', DAEMON), { cwd: site.folder });
    assert.equal(await textOf(`http://127.0.0.1:${await program.report('port')}`), 'hello');
    await program.output(/cluster mode of PM2.*set workerNum/);
  });
});
