// swoole-node serve: programs that know nothing of this package, and those that use its Tables, tasks and jobs.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect as connectSecurely } from 'node:tls';
import { head, readReply } from './http/harness.js';
import { jsonOf, serveProgram, serveSite, siteWith, textOf } from './http/node-server.js';
import { issue } from './support/authority.js';
import { afterTest } from './support/cleanup.js';
import { assertRefused } from './support/cli.js';
import { launchFile, withReport } from './support/program.js';
import { ROOT } from './support/scratch.js';
import { RawClient, rawClient } from './support/server.js';
import { freePort } from './support/service.js';
import { until } from './support/wait.js';

const HTTP = `import { createServer } from 'node:http';`;
const answering = (answer: string) =>
  `${HTTP} createServer((req, res) => res.setHeader('content-type', 'application/json').end(JSON.stringify(${answer}))).listen(0, '127.0.0.1');`;
const ONE = 'app.mjs --workers 1';

/** Asks on a new connection, which any worker may take. */
const askAnew = (url: string) =>
  new Promise<string>((resolve, reject) =>
    get(url, { agent: false }, (reply) => resolve(text(reply))).on('error', reject),
  );

/** Connections that stay open are spread over the workers. */
async function onEachWorker(port: number, count: number, path = '/') {
  const byPid = new Map();
  await until(async () => {
    const client = await rawClient(port);
    await client.write(head(`GET ${path}`));
    const answer = JSON.parse((await readReply(client)).body);
    return byPid.set(answer.pid, answer).size === count;
  });
  return [...byPid.values()];
}

describe('swoole-node serve', () => {
  it('runs a program in workers alone, as the main module and with its own arguments', async () => {
    const site = siteWith(
      `report('ran', process.pid);
      const facts = { pid: process.pid, isMain: require.main === module, args: process.argv.slice(1), options: process.execArgv, port: process.env.PORT };
      const server = require('node:http').createServer((req, res) => res.end(JSON.stringify(facts)));
      server.listen(0, '127.0.0.1', () => report('listening', server.address().port));`,
      'app.cjs',
    );
    const program = await serveSite(site, 'app.cjs --workers 2 --port 1234 -- start --workers 9');
    const answers = await onEachWorker(program.port, 2);
    const { pid, ...facts } = answers[0];
    assert.deepEqual(facts, {
      isMain: true,
      args: [join(site.folder, 'app.cjs'), 'start', '--workers', '9'],
      options: [],
      port: '1234',
    });
    assert.deepEqual(program.reports('ran').sort(), answers.map((answer) => answer.pid).sort());
    assert.deepEqual(program.reports('listening'), [program.port, program.port]);
    program.signal('SIGTERM');
    await program.exited();
    assert.deepEqual([program.exit.code, program.stderr], [0, '']);
  });

  it('runs TypeScript, also where that is CommonJS and uses this package', async () => {
    for (const name of ['app.mts', 'app.cts', 'app.ts']) {
      const site = siteWith(
        `import { createServer } from 'swoole-node/http';
        import { Atomic } from 'swoole-node';
        enum Start { At = 41 }
        const hits = new Atomic(Start.At);
        createServer((req, res): void => void res.end(String(hits.add()))).listen(0, '127.0.0.1');`,
        name,
      );
      // A CommonJS project, in which this package is installed.
      site.write('package.json', '{}');
      mkdirSync(join(site.folder, 'node_modules'));
      symlinkSync(ROOT, join(site.folder, 'node_modules/swoole-node'));
      assert.equal(await textOf((await serveSite(site, `${name} --workers 1`)).url), '42', name);
    }
  });

  it('serves a default export that is a Fetch handler, unless the program listens itself', async () => {
    const programs = {
      hono: `import { Hono } from 'hono'; export default new Hono().post('/', async (c) => c.text('hono ' + (await c.req.text()).length));`,
      object: `export default { name: 'object', async fetch(request) { return new Response(this.name + ' ' + (await request.text()).length); } };`,
      own: `${HTTP} export default { fetch() {} };
        createServer(async (req, res) => res.end('own ' + Buffer.concat(await req.toArray()).length)).listen(0, 'localhost');`,
    };
    for (const [name, source] of Object.entries(programs)) {
      const { ports } = await serveProgram(source, `${ONE} --host localhost`);
      const answer = await textOf(`http://localhost:${ports[0]}`, {
        method: 'POST',
        body: Buffer.alloc(3_000_000),
      });
      assert.deepEqual([answer, ports.length], [`${name} 3000000`, 1]);
    }
  });

  it('fails no request over reloads, and keeps connections', async () => {
    const source = (version) =>
      withReport(`${HTTP}
      createServer((req, res) => req.resume().on('end', () => setTimeout(() => res.end('${version}'), 2))).listen(0, '127.0.0.1');`);
    const site = siteWith('');
    site.write('app.mjs', source(0));
    const program = await serveSite(site);
    const agent = new Agent({ keepAlive: true });
    afterTest(() => agent.destroy());
    const sockets = new Set();
    const askKept = () =>
      new Promise((resolve, reject) =>
        get(program.url, { agent }, (reply) => resolve(text(reply)))
          .on('error', reject)
          .on('socket', (socket) => sockets.add(socket)),
      );
    let isDone = false;
    const clients = [askKept, askKept, askKept, () => askAnew(program.url)].map(async (ask) => {
      while (!isDone) assert.match((await ask()) as string, /^\d$/);
    });
    const reloads = async () => {
      for (const version of [1, 2, 3]) {
        site.write('app.mjs', source(version));
        await program.reload(version === 2 ? () => site.output('reload') : undefined);
        assert.equal(await askAnew(program.url), String(version));
      }
    };
    await Promise.all([...clients, reloads().finally(() => (isDone = true))]);
    assert.deepEqual([sockets.size, program.stderr], [3, '']);
    assert.match(await site.output('stop'), /has stopped/);
    assertRefused(await site.run('reload'), 2, /--pid-file/);
  });

  it('moves a download to the new worker', async () => {
    const size = 4_000_000;
    const program = await serveProgram(
      `${HTTP}
      createServer((req, res) => (res.end(Buffer.alloc(${size}, 'x')), report('asked'))).listen(0, '127.0.0.1');`,
      ONE,
    );
    const client = await rawClient(program.port);
    client.socket.pause().write(head('GET /'));
    await program.report('asked');
    await program.reload();
    client.socket.resume();
    assert.deepEqual([(await readReply(client)).body.length, program.stderr], [size, '']);
  });

  it('goes on with the old code if the new cannot start, and replaces a worker that crashes', async () => {
    const program = await serveProgram(answering(`req.url === '/crash' ? undefined.crash : 'old'`), ONE);
    await assert.rejects(askAnew(`${program.url}/crash`));
    assert.equal(await askAnew(program.url), '"old"');
    program.site.write(
      'app.mjs',
      `${HTTP} createServer().listen(0, '127.0.0.1', () => { throw new Error('in listening'); });`,
    );
    program.signal('SIGUSR1');
    await program.output(/The reload failed[^]*in listening/);
    assert.equal(await askAnew(program.url), '"old"');
  });

  it('goes on with the old code if the new fails soon after it listens', async () => {
    const program = await serveProgram(answering(`'old'`), `${ONE} --min-uptime 50s`);
    program.site.write('app.mjs', `${answering(`'new'`)} setTimeout(() => process.exit(1), 200);`);
    program.signal('SIGUSR1');
    await program.output(/The reload failed/);
    assert.equal(await askAnew(program.url), '"old"');
  });

  it('serves several servers, waits at a reload for one that listens late, and drops one that is gone', async () => {
    const source = (second: string) => `${HTTP} import { existsSync } from 'node:fs';
      const serve = (name, ...where) => createServer((req, res) => res.end(name + process.pid)).listen(...where);
      serve('first', 0, '127.0.0.1').on('listening', async () => {
        report('first');
        while (existsSync('wait')) await new Promise((resolve) => setTimeout(resolve, 5));
        serve('second', '${second}');
      });`;
    const program = await serveProgram(source('a.sock'), ONE);
    const pathOf = (name) => join(program.site.folder, name);
    const client = await rawClient({
      path: await until(() => existsSync(pathOf('a.sock')) && pathOf('a.sock')),
    });
    const ask = async () => (await client.write(head('GET /')).then(() => readReply(client))).body;
    const before = await ask();
    await program.reload(async () => {
      program.site.write('wait', '');
      program.signal('SIGUSR1');
      await program.report('first', 2);
      assert.deepEqual(
        [await ask(), await askAnew(program.url)],
        [before, before.replace('second', 'first')],
      );
      rmSync(pathOf('wait'));
    });
    assert.notEqual(await ask(), before);
    program.site.write('app.mjs', withReport(source('b.sock')));
    await program.reload();
    assert.deepEqual([existsSync(pathOf('a.sock')), existsSync(pathOf('b.sock'))], [false, true]);
  });

  it('waits for the old port although the new code opens another first, and frees that if it fails', async () => {
    const program = await serveProgram(answering(`'old'`), ONE);
    program.site.write(
      'app.mjs',
      `${HTTP} createServer().listen('new.sock'); setTimeout(() => process.exit(1), 200);`,
    );
    program.signal('SIGUSR1');
    await program.output(/The reload failed/);
    assert.deepEqual(
      [await askAnew(program.url), existsSync(join(program.site.folder, 'new.sock'))],
      ['"old"', false],
    );
    assert.doesNotMatch(program.stderr, /entry file/);
  });

  it('keeps the file of a Unix socket that the program removes before it listens and when it stops', async () => {
    const source = (from: string, options: string) => `import { createServer } from '${from}';
      import { mkdirSync, rmSync } from 'node:fs'; import { rm } from 'node:fs/promises'; import { role } from 'swoole-node';
      mkdirSync('run', { recursive: true });
      process.chdir('run');
      rmSync(process.cwd() + '/app.sock', { force: true });
      process.on('SIGTERM', () => rm('app.sock', { force: true }));
      const server = createServer(${options}, (req, res) => res.end('hello'));
      server.listen('app.sock', () => report(role())).swoole.on('afterReload', () => report('reloaded'));`;
    const served = await serveProgram(source('node:http', '{}'));
    await served.reload();
    const site = siteWith(source('swoole-node/http', '{ swoole: { workerNum: 2 } }'));
    const own = launchFile(join(site.folder, 'app.mjs'), { cwd: site.folder });
    await own.report('master');
    own.signal('SIGUSR1');
    await own.report('reloaded');
    for (const { folder } of [served.site, site]) {
      const client = await rawClient({ path: join(folder, 'run/app.sock') });
      await client.write(head('GET /'));
      assert.equal((await readReply(client)).body, 'hello');
    }
  });

  it('tells a program that looks for a free port that its own is free, and that of another is not', async () => {
    const [taken, own] = [await serveProgram(answering('1'), ONE), await freePort()];
    const program = await serveProgram(`${HTTP} import net from 'node:net';
      const isFree = (port, host) => new Promise((resolve) => {
        const probe = net.createServer(() => {}).on('error', () => resolve(false));
        probe.listen(port, host, () => probe.close(() => resolve(true)));
      });
      const seen = [await isFree(${taken.port}, '127.0.0.1'), await isFree(${own}, '127.0.0.1'), await isFree(${own}, 'localhost')];
      createServer((req, res) => res.end(seen.join())).listen({ port: ${own}, host: '127.0.0.1', exclusive: true });`);
    await program.reload();
    assert.deepEqual(
      [await askAnew(program.url), program.ports, program.stderr],
      ['false,true,true', [own], ''],
    );
  });

  it('replaces a worker whose program has closed its server', async () => {
    const program = await serveProgram(
      `${HTTP}
      const server = createServer((req, res) => res.end(String(server.close() && process.pid))).listen(0, '127.0.0.1');`,
      ONE,
    );
    assert.notEqual(await askAnew(program.url), await askAnew(program.url));
  });

  it('with --watch reloads at a change, and waits for one if the first start fails', async () => {
    // What it writes at each start must not lead to a reload after each.
    const site = siteWith(
      `import './lib/answer.mjs'; import { writeFileSync } from 'node:fs'; writeFileSync('api.json', '{}');`,
    );
    mkdirSync(join(site.folder, 'lib'));
    site.write('lib/answer.mjs', 'not JavaScript at all');
    const program = site.start(`serve ${ONE} --watch`);
    await program.output(/Waiting for a change/);
    program.signal('SIGUSR1');
    await program.output(/Waiting for a change[^]*Waiting for a change/);
    site.write('lib/answer.mjs', answering('1'));
    const [, port] = await program.output(/serves on .*:(\d+)/);
    await program.output(/api\.json has changed[^]*has reloaded/);
    site.write('lib/answer.mjs', answering('2'));
    await program.until(async () => (await askAnew(`http://127.0.0.1:${port}`)) === '2');
    assert.equal(program.stdout.split('api.json').length, 2);
  });

  it('takes settings, and modules to load first', async () => {
    const site = siteWith(answering(`[globalThis.first, globalThis.second, 'x'.repeat(1000)]`));
    site.write('first.cjs', 'globalThis.first = 1;');
    site.write('second.mjs', 'globalThis.second = 2;');
    const { url } = await serveSite(
      site,
      `${ONE} --set http_compression=true --set documentRoot=. --set keepAliveTimeoutMs=9000 -r ./first.cjs --import ./second.mjs`,
    );
    const reply = await fetch(url);
    assert.deepEqual(
      [(await reply.json()).slice(0, 2), reply.headers.get('keep-alive')],
      [[1, 2], 'timeout=9'],
    );
    assert.ok(reply.headers.has('content-encoding'));
    assert.equal(await textOf(`${url}/first.cjs`), 'globalThis.first = 1;');
  });

  it('says what is wrong', async () => {
    const site = siteWith('');
    assertRefused(await site.run('serve absent.js'), 2, /no program .*absent\.js/);
    assertRefused(await site.run('serve app.mjs --set wokerNum=2'), 2, /workerNum/);
    assertRefused(await site.run('serve app.mjs --set inProcess=1'), 2, /no meaning under serve/);
    assertRefused(
      await site.run(`serve ${ONE}`),
      1,
      /neither calls listen\(\).* nor has a default export with a fetch method/,
    );
    const { port } = await serveProgram(answering('1'), ONE);
    const programs = {
      [`${HTTP} createServer().listen(${port}, '127.0.0.1');`]:
        /EADDRINUSE: address already in use 127\.0\.0\.1:\d+/,
      [`import cluster from 'node:cluster'; cluster.fork();`]: /must not call cluster\.fork/,
      [`undefined.field;`]: /app\.mjs:1[^]*error: The worker 0 could not start: Cannot read/,
      [`import { HttpServer } from 'swoole-node'; await new HttpServer('').start();`]:
        /Run this program with node/,
      [`import { Jobs } from 'swoole-node/jobs'; await new Jobs().work();`]: /jobs\.attach\(server\.swoole\)/,
      [`${HTTP} createServer().listen(0, '127.0.0.1').swoole.on('task', () => {});`]: /taskWorkerNum/,
    };
    for (const [source, message] of Object.entries(programs)) {
      site.write('app.mjs', source);
      const program = await site.run(`serve ${ONE}`);
      assert.match(program.stderr, message);
      assert.equal(program.exit.code, 1);
    }
  });
});

describe('Under swoole-node serve', () => {
  it('shared objects are one for all workers, outlive reloads, and can be added by one', async () => {
    const source = (more: string) => `${HTTP} import { Atomic, Channel, Table } from 'swoole-node';
      const cells = Array.from({ length: 300 }, () => new Atomic(10));
      const visits = new Table(16).column('count', 'int').create();
      const mail = new Channel(8192, 'mail');
      ${more}
      createServer((req, res) => {
        mail.push(process.pid);
        const late = new Atomic(0, 'late').add();
        res.end(JSON.stringify({ pid: process.pid, counts: [cells[299].add() - 10, visits.incr('all', 'count'), late, mail.stats().queueNum] }));
      }).listen(0, '127.0.0.1');`;
    const program = await serveProgram(source(''));
    const check = async (least: number) => {
      const counts = (await onEachWorker(program.port, 2)).map((answer) => answer.counts);
      for (const four of counts) assert.deepEqual(four, Array(4).fill(four[0]));
      assert.ok(counts[0][0] > least && counts[0][0] !== counts[1][0]);
    };
    await check(0);
    // The first try of the new code fails, and its mended version declares the new Table otherwise.
    program.site.write(
      'app.mjs',
      source(`new Table(8, 'new').column('a', 'int').create(); throw new Error('broken');`),
    );
    program.signal('SIGUSR1');
    await program.output(/The reload failed/);
    program.site.write('app.mjs', source(`new Table(8, 'new').column('b', 'float').create();`));
    await program.reload();
    await check(2);
  });

  it('tasks and jobs run in task workers, and the embedded queue outlives a reload', async () => {
    const program = await serveProgram(
      `import express from 'express';
      import { role } from 'swoole-node';
      import { Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs();
      const where = jobs.define('where', () => role());
      const apart = jobs.define('apart', () => role(), { isolated: true });
      await jobs.every(20, jobs.define('tick', () => report('tick')), undefined, { id: 'tick' });
      const app = express();
      app.get('/run', async (req, res) =>
        res.json([await server.swoole.taskwait(0), await jobs.wait(await where.dispatch()), await jobs.wait(await apart.dispatch())]));
      app.get('/later', async (req, res) => res.send(await where.dispatch(undefined, { delayMs: 3_600_000 })));
      app.get('/status/:id', async (req, res) => res.send((await jobs.status(req.params.id)).status));
      const server = app.listen(0, '127.0.0.1');
      jobs.attach(server.swoole.on('task', role));`,
      `${ONE} --task-workers 1`,
    );
    assert.deepEqual(await jsonOf(`${program.url}/run`), ['taskWorker', 'taskWorker', 'process']);
    const id = await textOf(`${program.url}/later`);
    await program.report('tick');
    await program.reload();
    assert.equal(await textOf(`${program.url}/status/${id}`), 'delayed');
    program.signal('SIGTERM');
    await program.exited();
    assert.equal(program.exit.code, 0);
  });

  it('node:https is served natively, with its chain from ca, and takes a renewed certificate', async () => {
    const authority = issue(['authority']);
    const [first, second] = [issue(['first.test'], authority), issue(['second.test'], authority)];
    const pem = ({ key, cert }) => JSON.stringify({ key, cert, ca: authority.cert });
    const program = await serveProgram(
      `import { createServer } from 'node:https';
      const server = createServer(${pem(first)}, ({ socket }, res) => {
        server.setSecureContext(${pem(second)});
        res.end([socket.encrypted, socket.servername, socket.getProtocol(), server.swoole.stats().requestCount].join());
      }).listen(0, '127.0.0.1');`,
      ONE,
    );
    for (const [index, servername] of ['first.test', 'second.test'].entries()) {
      const socket = connectSecurely({
        host: '127.0.0.1',
        port: program.port,
        servername,
        ca: authority.cert,
      });
      const client = new RawClient(socket);
      await client.write(head('GET /'));
      assert.equal((await readReply(client)).body, `true,${servername},TLSv1.3,${index + 1}`);
    }
    assert.equal(program.stderr, '');
  });

  it('what the native server cannot serve is left to Node, in every worker and by name', async () => {
    const [authority, rawPort] = [issue(['authority']), await freePort()];
    const { key, cert } = issue(['127.0.0.1'], authority);
    const program =
      await serveProgram(`import http2 from 'node:http2'; import https from 'node:https'; import net from 'node:net';
      const pid = String(process.pid);
      https.createServer({ ...${JSON.stringify({ key, cert })}, minVersion: 'TLSv1.3' }, (req, res) => res.end(pid)).listen(0, '127.0.0.1');
      http2.createServer((req, res) => res.end(pid)).listen(0, '127.0.0.1');
      net.createServer((socket) => socket.end(pid)).listen(${rawPort}, '127.0.0.1').on('listening', () => report('raw'));`);
    const askAll = async () => {
      const secure = new RawClient(
        connectSecurely({ host: '127.0.0.1', port: program.ports[0], ca: authority.cert }),
      );
      await secure.write(head('GET /', 'Connection: close'));
      const session = connectHttp2(`http://127.0.0.1:${program.ports[1]}`);
      afterTest(() => session.destroy());
      const overHttp2 = await text(session.request());
      const raw = await rawClient(rawPort);
      return [(await readReply(secure)).body, overHttp2, await raw.ended()];
    };
    const before = await askAll();
    await program.reload();
    const after = await askAll();
    assert.ok(after.every((pid) => /^\d+$/.test(pid) && !before.includes(pid)));
    assert.match(program.stderr, /does not support minVersion[^]*does not support a server of node:net/);
    assert.doesNotMatch(program.stderr, /maxWaitMs|error/);
    assert.equal(program.reports('raw').length, 4);
  });
});
