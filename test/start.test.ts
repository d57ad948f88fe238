import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterTest } from './support/cleanup.js';
import { launch, launchFile, run, withReport } from './support/program.js';
import { programFolder, ROOT, tempFolder } from './support/scratch.js';
import { launchServer, rawClient, serverProgram } from './support/server.js';

const ECHO = `const server = new Server('127.0.0.1', 0, { workerNum: 1 });
  server.on('receive', (server, fd, id, data) => server.send(fd, data));`;

async function assertEchoes(port) {
  const client = await rawClient(port);
  await client.write('ping\n');
  assert.equal(await client.line(), 'ping');
}

describe('starting', () => {
  const started = `server.start().then(() => report('listening', server.port));`;
  const imported = `import { Server } from 'swoole-node';`;
  for (const [name, header] of Object.entries({
    'main.mjs': imported,
    'main.cjs': `const { Server } = require('swoole-node');`,
    'main.ts': `${imported} enum Typed { Yes }`,
  })) {
    it(`works from ${name}`, async () => {
      const program = launch(`${header} ${ECHO} ${started}`, { name });
      await assertEchoes(await program.report('listening'));
      program.signal('SIGTERM');
      assert.deepEqual([await program.exited(), program.stderr], [{ code: 0, signal: null }, '']);
    });
  }

  it('works from TypeScript that tsx runs as CommonJS', async () => {
    const folder = programFolder();
    writeFileSync(join(folder, 'package.json'), '{ "type": "commonjs" }');
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(ROOT, join(folder, 'node_modules/swoole-node'));
    writeFileSync(join(folder, 'main.ts'), withReport(`${imported} ${ECHO} ${started}`));
    await assertEchoes(await launchFile(join(folder, 'main.ts')).report('listening'));
  });

  it('runs code before start() everywhere, and titles each process for ps', async () => {
    const program = await launchServer(
      `report('before', [swoole.role(), process.argv[2]].join());
      ${ECHO} server.set({ taskWorkerNum: 1 }).on('task', () => {}).addProcess(new swoole.Process(() => {}));
      server.on('workerStart', (server, id) => report('workerStart', [id, server.workerId, server.taskworker, server.port, server.masterPid]));`,
      { args: ['arg'] },
    );
    assert.deepEqual(program.reports('before').sort(), [
      'master,arg',
      'process,arg',
      'taskWorker,arg',
      'worker,arg',
    ]);
    assert.deepEqual(program.reports('workerStart').sort(), [
      [0, 0, false, program.port, program.pid],
      [1, 1, true, program.port, program.pid],
    ]);
    const titles = ['master', 'process 2', 'task worker 1', 'worker 0'].map(
      (name) => `swoole-node ${name} (main.mjs)`,
    );
    assert.deepEqual(
      program
        .processes()
        .map(({ title }) => title)
        .sort(),
      titles,
    );
    program.signal('SIGTERM');
    await program.exited();
    assert.equal(program.reports('listening').length, 1);
  });

  it('runs two servers from one file', async () => {
    const program = launch(`import { Server } from 'swoole-node';
      const ports = [];
      for (const name of ['first', 'second']) {
        const server = new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', (server, fd) => server.send(fd, name + '\\n'));
        await server.start();
        ports.push(server.port);
      }
      report('ports', ports);`);
    const clients = await Promise.all((await program.report('ports')).map(rawClient));
    for (const client of clients) await client.write('?');
    assert.deepEqual([await clients[0].line(), await clients[1].line()], ['first', 'second']);
    program.signal('SIGINT');
    assert.equal((await program.exited()).code, 0);
  });

  it('runs the file named by entry in the children, also after the master has changed its folder', async () => {
    const cwd = programFolder();
    const source = `${ECHO} server.set({ entry: 'app.mjs' }).on('start', () => { process.chdir('/'); void server.reload(); });`;
    writeFileSync(join(cwd, 'app.mjs'), withReport(serverProgram(source)));
    const launcher = withReport(`report('launcher'); await import('./app.mjs');`);
    const program = launchFile('', { cwd, nodeOptions: ['--input-type', 'module', '-e', launcher] });
    await program.until(() => program.reports('reloaded').length + program.reports('reloadError').length);
    await assertEchoes(await program.report('listening'));
    assert.deepEqual([program.reports('launcher').length, program.reports('reloadError')], [1, []]);
  });

  it('shows no mark or descriptor of a child to the programs that a worker starts', async () => {
    const program = await launchServer(`import { execFileSync } from 'node:child_process';
      const look = () => [execFileSync('sh', ['-c', 'env | grep -c SWOOLE_NODE_CHILD; ls /dev/fd']).toString(), process.execArgv];
      report('looked', look());
      ${ECHO} server.on('workerStart', () => report('looked', look()));`);
    const [inMaster, ...inWorker] = program.reports('looked');
    assert.deepEqual(inWorker, [inMaster, inMaster]);
  });

  it('gives each process its own inspector port', async () => {
    const program = await launchServer(
      `import inspector from 'node:inspector'; report('url', inspector.url()); ${ECHO} server.set({ workerNum: 2 });`,
      {
        nodeOptions: ['--inspect=127.0.0.1:0'],
      },
    );
    assert.equal(new Set(program.reports('url').map((url) => new URL(url).port)).size, 3);
  });

  it('keeps a pid file while it runs', async () => {
    const pidFile = join(tempFolder(), 'pid');
    const program = await launchServer(`${ECHO} server.set(${JSON.stringify({ pidFile })});`);
    assert.equal(readFileSync(pidFile, 'utf8'), `${program.pid}\n`);
    program.signal('SIGTERM');
    await program.exited();
    assert.equal(existsSync(pidFile), false);
  });

  it('runs children as another user, who still die with the master', async function () {
    if (process.getuid() !== 0 || process.platform !== 'linux') this.skip();
    const program = await launchServer(`${ECHO} server.set({ user: 'nobody' });
      server.on('receive', () => { report('ids', [process.getuid(), process.getgid(), ...process.getgroups()]); for (;;); });`);
    await (await rawClient(program.port)).write('x');
    assert.deepEqual(
      (await program.report('ids')).filter((id) => id === 0),
      [],
    );
    program.signal('SIGKILL');
    await program.exited();
  });
});

describe('failing to start', () => {
  async function assertFails(source, pattern) {
    // That it has ended means that no process is left: each would hold its output open.
    const program = await run(serverProgram(source));
    assert.equal(program.exit.code, 1, program.stderr);
    const errors = program.stderr.match(/^\w*Error\b.*$/gm);
    assert.equal(errors.length, 1, program.stderr);
    assert.match(errors[0], pattern);
  }

  it('names a port that is in use', async () => {
    const other = createServer().listen(0, '127.0.0.1');
    afterTest(() => other.close());
    await once(other, 'listening');
    const { port } = other.address();
    await assertFails(ECHO.replace(', 0,', `, ${port},`), new RegExp(`127.0.0.1:${port} .EADDRINUSE`));
  });

  const inChild = (code) =>
    `${ECHO} server.set({ workerNum: 2 }); if (swoole.role() !== 'master') { ${code} }`;
  for (const [problem, source, pattern] of [
    ['a bad setting', `${ECHO} server.set({ workerNum: -1 });`, /workerNum must be/],
    ['a missing handler', `const server = new HttpServer('127.0.0.1', 0);`, /'request' listener/],
    ['a missing task handler', `${ECHO} server.set({ taskWorkerNum: 1 });`, /'task' listener/],
    ['a task handler with no task workers', `${ECHO} server.on('task', () => {});`, /Set taskWorkerNum/],
    [
      'a task() with no task workers',
      inChild(`server.on('workerStart', () => server.task(1));`),
      /Set taskWorkerNum/,
    ],
    [
      'a workerStart that rejects',
      inChild(`server.on('workerStart', async () => { throw new Error('no database'); });`),
      /no database/,
    ],
    ['an entry file that throws in children', inChild(`throw new Error('only here');`), /only here/],
    ['a child that never reaches start()', inChild('process.exit(0);'), /must reach the call/],
    [
      'a workerStart that hangs',
      `${ECHO} server.set({ startTimeoutMs: 300 }).on('workerStart', () => new Promise(() => {}));`,
      /startTimeoutMs/,
    ],
    [
      'ports that differ between processes',
      inChild(`server.listen('127.0.0.1', 0);`),
      /differ from the master's/,
    ],
    ['an unknown user', `${ECHO} server.set({ user: 'no-such-user' });`, /no-such-user/],
    [
      'a pid file that cannot be written',
      `${ECHO} server.set({ pidFile: '/no/such/folder/pid' });`,
      /ENOENT/,
    ],
  ]) {
    it(`names ${problem}`, () => assertFails(source, pattern));
  }

  it('explains that there is no entry file', () => {
    const code = `import { Server } from 'swoole-node'; ${ECHO} await server.start();`;
    const { status, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', code], {
      cwd: ROOT,
      encoding: 'utf8',
    });
    assert.deepEqual([status, /ERR_NO_ENTRY/.test(stderr)], [1, true]);
  });

  it('points Windows to WSL, and says how to build an addon that does not load', async () => {
    const attempt = `await import('swoole-node').catch((error) => report('error', error.code + ' ' + error.message));`;
    const windows = await run(`Object.defineProperty(process, 'platform', { value: 'win32' }); ${attempt}`);
    assert.match(windows.reports('error')[0], /^ERR_UNSUPPORTED_PLATFORM .*WSL/);
    const missing = await run(attempt, { env: { SWOOLE_NODE_ADDON: '/no/such/addon.node' } });
    assert.match(missing.reports('error')[0], /^ERR_ADDON_LOAD .*node-gyp rebuild/);
  });

  it('loads anew in each sandbox, as Jest makes one for each test file', async () => {
    const source = `import { readFileSync } from 'node:fs';
      import vm from 'node:vm';
      const { performance, queueMicrotask, setImmediate } = globalThis;
      for (const name of ['first', 'second']) {
        const context = vm.createContext({ process, Buffer, URL, performance, queueMicrotask, setImmediate });
        const modules = {};
        const load = (url) => (modules[url] ??= new vm.SourceTextModule(readFileSync(new URL(url), 'utf8'),
          { context, identifier: url, initializeImportMeta: (meta) => (meta.url = url) }));
        const main = load(import.meta.resolve('swoole-node'));
        await main.link((path, { identifier }) => load(new URL(path, identifier).href));
        await main.evaluate();
        await new Promise((resolve) => main.namespace.timerAfter(1, resolve));
        report('ran', name);
      }`;
    const program = await run(source, { nodeOptions: ['--experimental-vm-modules'] });
    assert.deepEqual(program.reports('ran'), ['first', 'second'], program.stderr);
  });

  it('refuses a second copy of the package, which would silence the first', async () => {
    const program = await run(`import { cpSync, symlinkSync } from 'node:fs';
      import { timerAfter } from 'swoole-node';
      const here = (path) => new URL(path, import.meta.url);
      cpSync(here('../../../dist'), here('dist'), { recursive: true, filter: (path) => !path.endsWith('types') });
      symlinkSync(here('../../../package.json'), here('package.json'));
      process.env.SWOOLE_NODE_ADDON = Object.keys((await import('node:module')).default._cache).find((path) => path.endsWith('.node'));
      await import('./dist/index.js').catch((error) => timerAfter(1, () => report('error', error.message)));`);
    assert.match(program.reports('error')[0], /loaded twice/);
  });
});
