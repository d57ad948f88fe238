import assert from 'node:assert/strict';
import {
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { install } from './support/installation.js';
import { Program, withReport } from './support/program.js';
import { tempFolder } from './support/scratch.js';
import { serverProgram } from './support/server.js';

const DESCRIBE = `JSON.stringify({ code: VERSION, folder: process.cwd().split('/').at(-1), pid: process.pid })`;

const SERVER = serverProgram(`
  import { Jobs } from 'swoole-node/jobs';
  import { pathToFileURL } from 'node:url';
  if (import.meta.url !== pathToFileURL(process.argv[1]).href && !process.env.THROUGH_LINK) process.exit(3);
  const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 });
  const jobs = new Jobs();
  const job = jobs.define('job', () => {});
  jobs.attach(server);
  server.on('request', async (request, response) => {
    if (request.path === '/schedule') await jobs.every('0 0 1 1 *', job);
    response.end(${DESCRIBE});
  });`);

const PLAIN_APP = `import { createServer } from 'node:http';
  const server = createServer((req, res) => res.end(${DESCRIBE}));
  server.listen(0, '127.0.0.1', () => report('listening', server.address().port));`;

/** A folder with releases/N, and a link to the latest. */
class Deployment {
  readonly root = realpathSync(tempFolder());

  constructor(
    readonly source: string,
    readonly link = 'current',
  ) {
    this.deploy('1');
  }

  /** Gives the folder of its copy of the package. */
  deploy(version: string, { source = this.source, packageFolder = undefined } = {}) {
    const folder = join(this.root, 'releases', version);
    const copy = install(folder, ['croner'], packageFolder);
    if (packageFolder) symlinkSync(copy, join(folder, 'node_modules/swoole-node'));
    writeFileSync(join(folder, 'app.mjs'), withReport(`const VERSION = '${version}';\n${source}`));
    symlinkSync(`releases/${version}`, join(this.root, 'next'));
    renameSync(join(this.root, 'next'), join(this.root, this.link));
    return copy;
  }

  remove(version: string) {
    rmSync(join(this.root, 'releases', version), { recursive: true });
  }

  /** As a person does at a shell. */
  start(file: string, args: string[] = []) {
    return new Program(file, { args, cwd: this.root, shell: `cd ${this.link} && exec "$@"` });
  }
}

async function ask(program, path = '/') {
  const url = `http://127.0.0.1:${await program.report('listening')}${path}`;
  return (await fetch(url, { headers: { connection: 'close' } })).json();
}

async function assertRuns(program, version) {
  const { code, folder, pid } = await ask(program);
  assert.deepEqual([code, folder], [version, version]);
  return pid;
}

async function reload(program, outcome = 'reloaded') {
  const count = program.reports(outcome).length;
  program.signal('SIGUSR1');
  return program.report(outcome, count + 1);
}

async function killWorker(program) {
  const count = program.reports('workerError').length;
  process.kill((await ask(program)).pid, 'SIGKILL');
  await program.report('workerError', count + 1);
}

describe('a deploy by a link', () => {
  const ways = {
    'cd live && node app.mjs': (site) => site.start('app.mjs'),
    'a working folder and no shell, as under systemd': (site) =>
      new Program('app.mjs', { cwd: join(site.root, site.link), env: { PWD: '/' } }),
    'the path of the entry file': (site) =>
      new Program(join(site.root, site.link, 'app.mjs'), {
        cwd: join(site.root, 'releases/1'),
        env: { THROUGH_LINK: 'yes' },
      }),
  };
  for (const [way, start] of Object.entries(ways)) {
    it(`is followed by a reload, and the old release can go, after a start by ${way}`, async () => {
      const site = new Deployment(SERVER, way.includes('systemd') ? 'current' : 'live');
      const program = start(site);
      await assertRuns(program, '1');
      site.deploy('2');
      await reload(program);
      await assertRuns(program, '2');
      site.remove('1');
      await killWorker(program);
      await assertRuns(program, '2');
      // The master, whose files have gone, needs a package for this that it has not used yet.
      assert.equal((await ask(program, '/schedule')).code, '2');

      site.deploy('3', { packageFolder: 'node_modules/.pnpm/swoole-node@1/node_modules/swoole-node' });
      site.remove('2');
      await killWorker(program);
      await assertRuns(program, '3');
      program.signal('SIGTERM');
      assert.deepEqual([(await program.exited()).code, program.stderr], [0, '']);
    });
  }

  it('is refused if it is broken or has another swoole-node, and a dead worker gets the last good one', async () => {
    const site = new Deployment(SERVER);
    const program = site.start('app.mjs');
    await assertRuns(program, '1');
    const edit = (file, from, to) => writeFileSync(file, readFileSync(file, 'utf8').replace(from, to));

    edit(join(site.deploy('2'), 'package.json'), /"version": "[^"]*"/, '"version": "99.0.0"');
    assert.match(
      await reload(program, 'reloadError'),
      /releases\/2.* holds swoole-node 99\.0\.0.*needs a restart/,
    );
    edit(join(site.deploy('3'), 'dist/build-id.txt'), /.+/, 'other');
    assert.match(await reload(program, 'reloadError'), /\(build other\), and the master runs/);
    const other = join(site.root, 'other');
    mkdirSync(other);
    edit(join(install(other), 'dist/build-id.txt'), /.+/, 'elsewhere');
    site.deploy('4', { source: `import '${other}/node_modules/swoole-node/dist/index.js';` });
    assert.match(await reload(program, 'reloadError'), /\(build elsewhere\), and the master runs/);
    site.deploy('5', { source: 'throw new Error("broken");' });
    assert.match(await reload(program, 'reloadError'), /broken/);

    await killWorker(program);
    await assertRuns(program, '1');
    site.deploy('6');
    await reload(program);
    await assertRuns(program, '6');
  });

  it('takes effect only at a reload, and only for the workers that it replaces', async () => {
    const site = new Deployment(
      serverProgram(`const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 });
        server.on('task', () => {}).on('request', (request, response) => response.end(${DESCRIBE}));
        server.on('workerStart', (server, id) => report('started ' + id, { code: VERSION, pid: process.pid }));`),
    );
    const program = site.start('app.mjs');
    const replace = async (name, signal) => {
      const count = program.reports(name).length;
      process.kill(program.reports(name).at(-1).pid, signal);
      return (await program.report(name, count + 1)).code;
    };
    await assertRuns(program, '1');
    site.deploy('2');
    program.signal('SIGUSR2');
    await program.report('reloaded');
    assert.deepEqual(
      [await replace('started 0', 'SIGTERM'), await replace('started 1', 'SIGKILL')],
      ['1', '2'],
    );
  });

  it('lets an added process, which stays, start children after its release has gone', async () => {
    const site = new Deployment(
      serverProgram(`const server = new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', () => {});
        const helper = new swoole.Process(() => report('helper', VERSION));
        server.addProcess(new swoole.Process(() => { process.on('SIGHUP', () => helper.start()); report('added', process.pid); }));`),
      'live',
    );
    const program = site.start('app.mjs');
    const added = await program.report('added');
    site.deploy('2');
    await reload(program);
    site.remove('1');
    process.kill(added, 'SIGHUP');
    assert.equal(await program.report('helper'), '2');
  });

  it('works under swoole-node serve, which swoole-node reload finds from the new release', async () => {
    const site = new Deployment(PLAIN_APP);
    const cli = (words) => site.start('node_modules/swoole-node/dist/cli.js', words.split(' '));
    const program = cli('serve app.mjs --workers 1 --min-uptime 0');
    await program.output(/swoole-node serves/);
    site.deploy('2');
    site.remove('1');
    assert.equal((await cli('reload').exited()).code, 0);
    await program.output(/has reloaded/);
    await assertRuns(program, '2');
    assert.equal((await cli('stop').exited()).code, 0);
    assert.deepEqual([(await program.exited()).code, program.stderr], [0, '']);
  });

  it('works for a ProcessPool', async () => {
    const site = new Deployment(`import { ProcessPool } from 'swoole-node';
      const pool = new ProcessPool(1).on('workerStart', () => report('worker', VERSION));
      await pool.start();
      report('started');`);
    const program = site.start('app.mjs');
    await program.report('started');
    site.deploy('2');
    site.remove('1');
    program.signal('SIGUSR1');
    assert.equal(await program.report('worker', 2), '2');
  });

  it('works for swoole-node worker:run', async () => {
    const site = new Deployment(`import { Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs();
      jobs.define('job', () => {});
      jobs.onWorkerStart(() => report('worker', VERSION));
      export default { jobs, workers: { default: {} } };`);
    const program = site.start('node_modules/swoole-node/dist/cli.js', [
      'worker:run',
      'default',
      '--config',
      'app.mjs',
    ]);
    await program.output(/is ready in/);
    site.deploy('2');
    site.remove('1');
    program.signal('SIGUSR1');
    assert.equal(await program.report('worker', 2), '2');
  });
});
