import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Server, SOCK_UNIX_DGRAM, SOCK_UNIX_STREAM } from 'swoole-node';
import { Site } from './support/cli.js';
import { install } from './support/installation.js';
import { Program, withReport } from './support/program.js';
import { useRedis } from './support/redis.js';
import { ROOT, tempFolder } from './support/scratch.js';
import { launchServer, serverProgram, startInProcess } from './support/server.js';

const modeOf = (path) => statSync(path).mode & 0o777;
const idOfNobody = (flag) => Number(execFileSync('id', [flag, 'nobody']));

describe('unixSocketMode', () => {
  it('sets the permissions of stream and datagram sockets, for each port', async () => {
    const [first, second, third] = ['a', 'b', 'c'].map((name) => join(tempFolder(), name));
    const server = new Server(first, 0, { sockType: SOCK_UNIX_STREAM, unixSocketMode: 0o666 });
    server.on('receive', () => {}).on('packet', () => {});
    server.listen(second, 0, SOCK_UNIX_STREAM).set({ unix_socket_mode: '0600' });
    server.listen(third, 0, SOCK_UNIX_DGRAM);
    await startInProcess(server);
    assert.deepEqual([first, second, third].map(modeOf), [0o666, 0o600, 0o666]);
  });

  it('refuses what is not octal', () => {
    for (const unixSocketMode of [660, '668', 'rw', -1, '66'])
      assert.throws(
        () => new Server('', 0, { unixSocketMode }),
        /unixSocketMode must be permissions in octal/,
      );
  });
});

describe('a server that runs as another user', () => {
  before(function () {
    if (process.getuid() !== 0) this.skip();
  });
  const redis = useRedis();

  it('gives that user its Unix socket', async () => {
    const path = join(tempFolder(), 'app.sock');
    await launchServer(`const server = new Server('${path}', 0, {
      sockType: swoole.SOCK_UNIX_STREAM, workerNum: 1, user: 'nobody', unixSocketMode: '660' }).on('receive', () => {});`);
    const { uid, gid } = statSync(path);
    assert.deepEqual([uid, gid, modeOf(path)], [idOfNobody('-u'), idOfNobody('-g'), 0o660]);
  });

  it('does so under swoole-node serve too', async () => {
    const path = join(tempFolder(), 'app.sock');
    const site = new Site();
    site.write('app.cjs', `require('node:http').createServer().listen('${path}');`);
    const program = site.start(
      'serve app.cjs --workers 1 --set user=nobody --set group=33 --set unixSocketMode=660',
    );
    await program.output(/swoole-node serves/);
    const { uid, gid } = statSync(path);
    assert.deepEqual([uid, gid, modeOf(path)], [idOfNobody('-u'), 33, 0o660]);
  });

  it('has all that loads at first use, although that user cannot read the program', async () => {
    const [folder, files] = [tempFolder(), tempFolder()];
    const copy = install(folder, ['cookie', 'croner', 'mime-types', 'mime-db']);
    // A link below the private folder is out of reach too.
    execFileSync('ln', ['-s', join(ROOT, 'node_modules/ioredis'), join(copy, 'node_modules')], { env: {} });
    chmodSync(files, 0o755);
    writeFileSync(join(files, 'film.mkv'), 'film');
    const source = serverProgram(`import { Jobs } from 'swoole-node/jobs';
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1, user: 'nobody' });
      const jobs = new Jobs({ driver: '${redis.url}', brokerTimeoutMs: 60_000 });
      const double = jobs.define('double', (n) => n * 2);
      jobs.attach(server);
      server.on('request', async (request, response) => {
        await jobs.every('0 0 1 1 *', double, 1);
        response.cookie('result', String(await jobs.wait(await double.dispatch(21))));
        response.header('x-metrics', String((await jobs.prometheus()).includes('swoole_jobs_total')));
        response.sendfile('${files}/film.mkv');
      });`);
    writeFileSync(join(folder, 'app.mjs'), withReport(source));
    const program = new Program(join(folder, 'app.mjs'), {});
    const { headers } = await fetch(`http://127.0.0.1:${await program.report('listening')}`);
    assert.deepEqual(
      [program.stderr, ...['set-cookie', 'x-metrics', 'content-type'].map((name) => headers.get(name))],
      ['', 'result=42', 'true', 'video/x-matroska'],
    );
  });
});
