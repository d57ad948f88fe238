// The command's arguments, configuration and pid files. None of this needs a broker.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { assertRefused, Site } from './support/cli.js';
import { install } from './support/installation.js';
import { launch } from './support/program.js';
import { ROOT, tempFolder } from './support/scratch.js';
import { launchServer } from './support/server.js';

const ONE_JOB = `jobs.define('mail', () => {}, { queue: 'emails' });`;
const TYPED = `import { defineConfig } from 'swoole-node/config';
  import { Jobs } from 'swoole-node/jobs';
  const jobs: Jobs = new Jobs();
  jobs.define('mail', (to: string): string => to, { queue: 'emails' });
  export default defineConfig({ jobs, workers: { typed: {} } });`;

/** A project outside this one, with its own copy of the package and no tsx. */
function installedSite(manifest: object) {
  const site = new Site({}, tempFolder());
  install(site.folder);
  site.write('package.json', JSON.stringify(manifest));
  return site;
}

describe('the command line', () => {
  it('explains itself', async () => {
    const site = new Site();
    const help = await site.output('--help');
    for (const command of [
      'worker:run',
      'workers:list',
      'supervisor:watch',
      'queue:push',
      'queue:retry',
      'stop',
    ]) {
      assert.match(help, new RegExp(`^  ${command}\\b`, 'm'));
    }
    assert.match(await site.output('help worker:spawn'), /--max-jobs[^]*SWOOLE_MAX_JOBS/);
    const bare = await site.run('');
    assert.deepEqual([bare.exit.code, bare.stderr], [2, help]);
  });

  it('refuses wrong arguments in one line', async () => {
    const site = new Site().configure(`${ONE_JOB} export default { jobs, workers: { emails: {} } };`);
    const cases: [string, RegExp][] = [
      ['wroker:run', /Did you mean worker:run/],
      ['worker:run emials', /no worker 'emials'. Did you mean 'emails'/],
      ['worker:run emails 0', /from 1 to 1024/],
      ['worker:run emails 2 --instances 3', /either/],
      ['worker:run emails 2 --inline', /one process/],
      ['worker:run emails --max-time soon', /--max-time.*30s/],
      ['queue:push emails {}', /embedded queue.*SWOOLE_DRIVER/],
      ['queue:stats --config absent.js', /no configuration file .*absent\.js/],
    ];
    for (const [args, message] of cases) assertRefused(await site.run(args), 2, message);
  });

  it('lists the workers, and exits although the configuration keeps a timer', async () => {
    const site = new Site().configure(`${ONE_JOB}
      setInterval(() => {}, 1000);
      export default { jobs, pidFile: 'all.pid', workers: {
        emails: { queues: ['emails'], instances: '3', maxTimeMs: 7_200_000, description: 'Red\\x1b[31m' },
        rest: { concurrency: 2, pidFile: 'rest.pid' },
      } };`);
    const table = await site.output('workers:list');
    assert.match(table, /^emails +emails +3 +10 +2h +Red\\u001b\[31m$/m);
    const [emails, rest] = await site.json('workers:list --json');
    assert.equal(emails.pidFile, join(site.folder, 'all.pid'));
    assert.deepEqual(rest, {
      name: 'rest',
      instances: 1,
      queues: ['emails'],
      concurrency: 2,
      pidFile: join(site.folder, 'rest.pid'),
    });
  });

  describe('configuration', () => {
    it('says what is wrong, and where', async () => {
      const site = new Site();
      assertRefused(await site.run('workers:list'), 2, /no swoole\.config\.js/);
      const cases: [string, RegExp][] = [
        ['export default jobs;', /export default \{ jobs, workers \}/],
        ['export default { jobs, worker: {} };', /Did you mean 'workers'/],
        ['export default { jobs, workers: { a: { maxJobs: 0 } } };', /the worker 'a'.*maxJobs/],
        ['export default { jobs: {} };', /new Jobs\(\)/],
        [`throw new Error('two\\nlines');`, /did not load: two lines \(at .*swoole\.config\.mjs:\d+\)/],
        ['export default { jobs,, };', /Run "node .*swoole\.config\.mjs" to see where/],
        ['await jobs.work();', /must not call jobs\.work/],
        [
          `import { Server } from 'swoole-node';
          await new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', () => {}).start();`,
          /The configuration starts a server/,
        ],
        [`process.env.SWOOLE_PREFIX = 'late'; export default { jobs };`, /SWOOLE_PREFIX after new Jobs/],
      ];
      for (const [source, message] of cases)
        assertRefused(await site.configure(source).run('workers:list'), 2, message);
      site.write('swoole.config.mjs', Buffer.from('\uFEFFexport default {};', 'utf16le'));
      assertRefused(await site.run('workers:list'), 2, /UTF-16\. Save it as UTF-8/);
    });

    it('shows no password of a URL', async () => {
      const site = new Site().configure(`throw new Error('no way to amqp://ann:hunter/2@@127.0.0.1/');`);
      const thrown = await site.run('workers:list', { env: { SWOOLE_DEBUG: '1' } });
      assert.match(thrown.stderr, /amqp:\/\/ann:\*\*\*@127[^]*\n +at /);
      const mistyped = await site.run('queue:stats', {
        env: { SWOOLE_DRIVER: 'reddis://:hunter2@127.0.0.1' },
      });
      assertRefused(mistyped, 2, /In SWOOLE_DRIVER/);
      assert.doesNotMatch(thrown.stderr + mistyped.stderr, /hunter/);
    });

    it("loads TypeScript through the project's tsx and its own copy of the package, also as CommonJS", async () => {
      const site = installedSite({ type: 'commonjs' });
      symlinkSync(join(ROOT, 'node_modules/tsx'), join(site.folder, 'node_modules/tsx'));
      site.write('swoole.config.ts', TYPED);
      const program = await site.work('typed');
      program.signal('SIGTERM');
      assert.deepEqual(await program.exited(), { code: 0, signal: null });
      site.write('other.cts', TYPED);
      assert.equal((await site.json('workers:list --json --config other.cts'))[0].name, 'typed');
    });

    it('loads TypeScript without tsx if Node strips types, and otherwise asks for tsx', async () => {
      const site = installedSite({ type: 'module' });
      site.write('swoole.config.ts', TYPED);
      const program = await site.run('workers:list --json');
      if (process.features.typescript) assert.equal(JSON.parse(program.stdout)[0].name, 'typed');
      else assertRefused(program, 2, /npm install tsx/);
    });
  });

  describe('reload and stop', () => {
    it('work on a server, without a configuration', async () => {
      const site = new Site().configure('throw new Error("not to be loaded");');
      const pidFile = join(site.folder, 'server.pid');
      const server = await launchServer(`
        const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, pidFile: ${JSON.stringify(pidFile)} });
        server.on('receive', () => {});
        server.on('task', () => {});
        server.on('workerStart', () => report(swoole.role()));`);
      await site.output('reload --task-workers --pid-file server.pid');
      await server.report('reloaded');
      assert.deepEqual([server.reports('worker').length, server.reports('taskWorker').length], [1, 2]);
      await site.output('reload', { env: { SWOOLE_PID_FILE: pidFile } });
      await server.report('reloaded', 2);
      assert.equal(server.reports('worker').length, 2);

      await site.output('stop --pid-file server.pid');
      assert.deepEqual(server.processes(), []);
      assert.deepEqual(await server.exited(), { code: 0, signal: null });
      assertRefused(await site.run('stop --pid-file server.pid'), 3, /no pid in/);
    });

    it('signal no process that did not write the file, even one that reads it', async () => {
      const site = new Site();
      const file = site.write('old.pid', '');
      const bystander = launch(`
        import { openSync } from 'node:fs';
        openSync(${JSON.stringify(file)}, 'r');
        for (const signal of ['SIGTERM', 'SIGUSR1']) process.on(signal, () => report('signal', signal));
        process.stdin.on('data', () => setImmediate(report, 'alive'));
        report('ready');`);
      await bystander.report('ready');
      site.write('old.pid', `${bystander.pid}\r\n`);
      for (const command of ['reload', 'stop'])
        assertRefused(await site.run(`${command} --pid-file old.pid`), 3, /No signal/);
      site.write('old.pid', `${bystander.pid} or so`);
      assertRefused(await site.run('stop --pid-file old.pid'), 1, /does not hold a pid/);
      bystander.child.stdin.write('?');
      await bystander.report('alive');
      assert.deepEqual(bystander.reports('signal'), []);
    });

    it('need a pid file that replaces no other file', async () => {
      const site = new Site().configure(`${ONE_JOB} export default { jobs };`);
      const notes = site.write('notes.txt', 'keep me');
      const program = await site.run('worker:run default --pid-file notes.txt');
      assert.match(program.stderr, /error: .*notes\.txt is not a pid file/);
      assert.deepEqual([program.exit.code, readFileSync(notes, 'utf8')], [2, 'keep me']);
    });

    it('find a worker by its name, whose pid file keeps a second one from starting unless it is stale', async () => {
      const site = new Site().configure(`${ONE_JOB}
        jobs.onWorkerStop(() => untilFile('release'));
        export default { jobs, workers: { a: { pidFile: 'run/a.pid', stopTimeoutMs: 600_000 }, b: { pidFile: 'run/b.pid' } } };`);
      const file = join(site.folder, 'run/a.pid');
      const crashed = await site.work('a');
      const second = await site.run('worker:run a');
      assert.equal(second.exit.code, 1);
      assert.match(second.stderr, new RegExp(`error: The process ${crashed.pid} is running`));
      crashed.signal('SIGKILL');
      await crashed.exited();
      assertRefused(await site.run('stop a'), 3, /has gone/);

      const program = await site.work('a');
      assert.equal(readFileSync(file, 'utf8'), `${program.pid}\n`);
      assertRefused(await site.run('stop'), 2, /Name one of the workers: a, b/);
      assertRefused(await site.run('stop a --timeout 50ms'), 1, /still finishing after 50ms/);
      site.write('release', '');
      assert.deepEqual(await program.exited(), { code: 0, signal: null });
      assert.equal(existsSync(file), false);
    });
  });
});
