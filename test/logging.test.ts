import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { Site } from './support/cli.js';
import { run } from './support/program.js';
import { launchServer } from './support/server.js';
import { until } from './support/wait.js';

const CLEAN = { code: 0, signal: null };

/** `/throw` logs about 10 KB. Any other path gives the worker's pid. */
const throwing = (settings = '') => `
  const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, ${settings} });
  server.on('request', (request, response) => {
    console.error(request.path);
    if (request.path === '/throw') throw new Error(request.get.n + ' ' + '-'.repeat(10_000));
    response.end(String(process.pid));
  });
  server.on('workerError', () => { console.error('x'.repeat(1 << 20)); throw new Error('in the master'); });`;

async function fail(program, count) {
  for (let n = 0; n < count; n++) {
    const reply = await fetch(`${program.url}/throw?n=${n}`);
    assert.deepEqual([reply.status, await reply.text()], [500, 'Internal Server Error\n']);
  }
}

const workerOf = async (program) => Number(await (await fetch(program.url)).text());

/** Serves after failures, replaces a worker that is killed, reloads, and stops when it is told to. */
async function assertUnharmed(program) {
  const worker = await workerOf(program);
  await fail(program, 200);
  assert.equal(await workerOf(program), worker);
  process.kill(worker, 'SIGKILL');
  await program.report('workerError');
  await program.until(() => workerOf(program).catch(() => {}));
  await program.reload();
  program.signal('SIGTERM');
  await until(() => program.child.exitCode !== null || program.child.signalCode);
  assert.equal(program.child.exitCode, 0);
}

describe('a log that takes nothing', () => {
  it('stops neither serving nor supervision when its disk is full', async function () {
    if (!existsSync('/dev/full')) this.skip();
    await assertUnharmed(await launchServer(throwing(), { shell: 'exec "$@" 2>/dev/full' }));
  });

  it('nor when its reader has gone', async () => {
    const program = await launchServer(throwing());
    program.child.stderr.destroy();
    await assertUnharmed(program);
  });

  it('nor when its reader has stopped reading', async () => {
    const program = await launchServer(throwing());
    program.child.stderr.pause();
    await assertUnharmed(program).finally(() => program.child.stderr.resume());
  });

  it('nor when it is a logger that throws or rejects', async () => {
    const logger = `logger: { info() {}, warn() {}, error: process.pid % 2 ? () => { throw new Error('full'); } : () => Promise.reject(new Error('full')) }`;
    const program = await launchServer(throwing(logger));
    await assertUnharmed(program);
    await program.output(/A listener failed. loggerFailed='full'\n +Error: in the master/);
  });

  it('does not end swoole-node serve at its next announcement', async () => {
    const site = new Site();
    site.write(
      'app.mjs',
      `import { createServer } from 'node:http';
      createServer((req, res) => res.end(String(process.pid))).listen(0, '127.0.0.1');`,
    );
    const program = site.start('serve app.mjs --workers 1 --min-uptime 0');
    const server = { url: `http://${(await program.output(/127.0.0.1:\d+/))[0]}` };
    program.child.stdout.destroy();
    for (let reloads = 0; reloads < 2; reloads++) {
      const worker = await workerOf(server);
      program.signal('SIGUSR1');
      await program.until(async () => (await workerOf(server)) !== worker);
    }
    program.signal('SIGTERM');
    assert.deepEqual([await program.exited(), program.stderr], [CLEAN, '']);
  });

  it('gets whole entries in order once it is read again, and the number of those that were dropped', async () => {
    const program = await launchServer(throwing().replace('console.error(request.path);', ''));
    program.child.stderr.pause();
    await fail(program, 400);
    program.child.stderr.resume();
    const dropped = Number((await program.output(/warning: (\d+) log entries were dropped/))[1]);
    const logged = [...program.stderr.matchAll(/Error: (\d+) -{10000}\n/g)].map((match) => Number(match[1]));
    assert.deepEqual(logged, [...Array(400 - dropped).keys()]);
  });
});

describe('a slow reader', () => {
  it('gets all that a worker writes last', async () => {
    const program =
      await launchServer(`const server = new Server('127.0.0.1', 0, { workerNum: 1 }).on('receive', () => {});
      server.on('workerStop', () => { for (let n = 0; n < 2400; n++) console.error('x'.repeat(999)); });`);
    const { stderr } = program.child;
    stderr.on('data', (text) => {
      stderr.pause();
      setTimeout(() => stderr.resume(), text.length / 400);
    });
    program.signal('SIGTERM');
    assert.deepEqual([await program.exited(), program.stderr.length], [CLEAN, 2_400_000]);
  });
});

describe('the default logger', () => {
  const LOGS = `import { Server } from 'swoole-node';
    const server = new Server('127.0.0.1', 0, { inProcess: true }).on('receive', () => {});`;

  it('has written all its entries when the process exits at once', async () => {
    const { stderr } = await run(`${LOGS}
      for (let n = 0; n < 500; n++) server.on('start', () => { throw { n }; });
      await server.start();
      process.exit();`);
    assert.equal(stderr.match(/{ n: \d+ }/g).length, 500);
  });

  it('goes through a process.stderr.write that the program has replaced, and shows what it can', async () => {
    const program = await run(`${LOGS}
      process.stderr.write = (text) => report('written', text);
      server.on('start', () => { throw { [Symbol.for('nodejs.util.inspect.custom')]() { throw 1; } }; });
      await server.start();
      await server.shutdown();`);
    assert.match(program.reports('written')[0], /A listener failed.\n +\[a value that cannot be shown]/);
    assert.deepEqual([program.exit, program.stderr], [CLEAN, '']);
  });
});
