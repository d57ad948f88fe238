// createServer of swoole-node/http, in the calling process. What it shares with fromNode is tested on both.
import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import http from 'node:http';
import { createServer as createNetServer, Socket } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { HttpServer } from 'swoole-node';
import { fromNode } from 'swoole-node/adapters';
import { createServer } from 'swoole-node/http';
import { Jobs } from 'swoole-node/jobs';
import { head, noise, readHead, readReply, serve } from './http/harness.js';
import { jsonOf, listen, textOf } from './http/node-server.js';
import { afterTest } from './support/cleanup.js';
import { launch, run } from './support/program.js';
import { tempFolder } from './support/scratch.js';
import { rawClient } from './support/server.js';
import { latch, until } from './support/wait.js';

const hello = (req, res) => res.end('hello');
const IMPORT = `import { createServer } from 'swoole-node/http';`;

async function viaCreateServer(listener, swoole = {}) {
  const errors = [];
  const server = createServer({ swoole }, listener);
  server.swoole.on('error', (_server, error) => errors.push(error));
  return { ...(await listen(server)), errors };
}

for (const [entry, start] of Object.entries({
  createServer: viaCreateServer,
  fromNode: (listener, settings = {}) => serve(fromNode(listener), { streamRequestBody: true, ...settings }),
})) {
  describe(`node:http's objects under ${entry}`, () => {
    it('send the status that was given, 101 too', async () => {
      const { send } = await start((req, res) => res.writeHead(101).end());
      assert.equal((await readHead(await send(head('GET /')))).line, 'HTTP/1.1 101 Switching Protocols');
    });

    it('have one socket for a connection, with what net.Socket has', async () => {
      const sockets = [];
      const { send, port } = await start((req, res) => (sockets.push(req.socket), res.end('hello')));
      const client = await send(head('GET /').repeat(2));
      await until(() => client.text.split('hello').length === 3);
      const [socket, second] = sockets;
      assert.ok(socket === second && socket instanceof Socket && socket.server instanceof http.Server);
      assert.deepEqual(
        [
          socket.remoteAddress,
          socket.remotePort,
          socket.remoteFamily,
          socket.address(),
          socket.readyState,
          socket.pending,
        ],
        [
          '127.0.0.1',
          client.socket.localPort,
          'IPv4',
          { address: '127.0.0.1', family: 'IPv4', port },
          'open',
          false,
        ],
      );
      assert.deepEqual([socket.bytesRead, socket.bytesWritten], [2 * head('GET /').length, client.size]);
      assert.equal(socket.unref().ref().setNoDelay(true).setKeepAlive(true, 1000), socket);
      assert.equal(socket.encrypted, undefined);
      socket.encrypted = true;
      assert.equal(socket.encrypted, true);
    });

    it('close the connection when its socket is ended in any way, after the reply', async () => {
      const { send } = await start((req, res) => {
        if (req.url !== '/resetAndDestroy') res.end('hello');
        req.socket[req.url.slice(1)]();
      });
      for (const method of ['destroy', 'destroySoon', 'end']) {
        const client = await send(head(`GET /${method}`));
        assert.match(await client.ended(), /\r\n\r\nhello$/, method);
        assert.equal(client.error, undefined);
      }
      const reset = await send(head('GET /resetAndDestroy'));
      await reset.ended();
      assert.equal(reset.error?.code, 'ECONNRESET');
    });

    it('reset a connection whose end would make a cut reply look whole', async () => {
      const held = latch<http.ServerResponse>();
      const { send } = await start((req, res) => (res.write('part'), held.open(res)));
      const client = await send('GET / HTTP/1.0\r\n\r\n');
      await client.line('part');
      (await held.opened).destroy();
      await client.ended();
      assert.equal(client.error?.code, 'ECONNRESET');
    });

    it('send no more than the announced length, close, and report a body of another', async () => {
      const bodies = {
        '/text': ['héllo'],
        '/bytes': [Buffer.from('héllo')],
        '/pieces': ['hé', 'llo', '!'],
        '/short': ['hé'],
      };
      const { send, errors } = await start((req, res) => {
        res.writeHead(200, { 'content-length': 5, 'x-latin': 'é' });
        for (const piece of bodies[req.url].slice(0, -1)) res.write(piece);
        res.end(bodies[req.url].at(-1));
      });
      for (const path of Object.keys(bodies)) {
        const client = await send(head(`GET ${path}`));
        await readHead(client);
        assert.deepEqual(
          [await client.ended(), client.error],
          [path === '/short' ? 'hé' : 'héll', undefined],
          path,
        );
      }
      assert.deepEqual(
        errors.map(({ message }) =>
          /"(.*)" has a Content-Length of 5, but a body of (\d)/.exec(message).slice(1).join(),
        ),
        ['/text,6', '/bytes,6', '/pieces,7', '/short,3'],
      );
    });

    it('go on reading a body after the reply, and keep the connection', async () => {
      const bodies = [];
      const { send } = await start((req, res) => {
        if (req.url === '/read') void text(req).then((body) => bodies.push(body));
        res.end(req.url);
      });
      const client = await send('');
      for (const path of ['/read', '/unread', '/read']) {
        await client.write(`${head(`POST ${path}`, 'Content-Length: 4')}ab`);
        assert.equal((await readReply(client)).body, path);
        await client.write('cd');
      }
      await until(() => bodies.length === 2);
      assert.deepEqual(bodies, ['abcd', 'abcd']);
    });

    it('close a connection whose reader has answered and stopped', async () => {
      const listener = (req, res) => req.once('data', () => (req.pause(), res.writeHead(413).end()));
      const { send } = await start(listener, { keepAliveTimeoutMs: 50 });
      const client = await send(head('POST /', 'Content-Length: 9000000'));
      client.socket.write(Buffer.alloc(5_000_000));
      await client.ended();
    });

    it('give each chunk of a body memory of its own', async () => {
      const { send } = await start(async (req, res) =>
        res.end((await req.toArray()).map(({ buffer }) => Buffer.from(buffer)).join('')),
      );
      for (const rest of [
        'Content-Length: 2\r\n\r\nab',
        'Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n',
      ])
        assert.equal((await readReply(await send(`POST / HTTP/1.1\r\nHost: test\r\n${rest}`))).body, 'ab');
    });

    it('finish a compressed reply only when it has been sent', async () => {
      const body = noise(100_000).toString('hex');
      const listener = (req, res) =>
        res.setHeader('Content-Type', 'text/plain').end(body, () => req.socket.end());
      const client = await (
        await start(listener, { httpCompression: true })
      ).send(head('GET /', 'Accept-Encoding: gzip'));
      await readHead(client);
      await client.ended();
      assert.ok(String(gunzipSync(client.bytes)) === body);
    });

    it('keep a body for a reader that has paused and answered', async () => {
      const body = latch<string>();
      const { send } = await start((req, res) => {
        req.on('data', (chunk) => body.open(String(chunk))).pause();
        res.on('close', () => req.resume());
        setImmediate(() => res.end());
      });
      await send(`${head('POST /', 'Content-Length: 4')}abcd`);
      assert.equal(await body.opened, 'abcd');
    });

    it('read an upload no faster than the application does', async () => {
      const held = latch<http.IncomingMessage>();
      const { send, url } = await start((req, res) => (req.method === 'GET' ? res.end() : held.open(req)));
      const size = 64 * 2 ** 20;
      const client = await send(head('POST /', `Content-Length: ${size}`));
      client.socket.write(Buffer.alloc(size));
      const req = await held.opened;
      await until(() => req.readableLength > 0);
      for (let turn = 0; turn < 50; turn++) await textOf(url);
      assert.ok(req.readableLength < 2 ** 20 && client.socket.writableLength > 0);
      let read = 0;
      for await (const chunk of req) read += chunk.length;
      assert.equal(read, size);
    });

    it('answer pipelined requests in order, whichever ends first', async () => {
      const large = noise(1_000_000).toString('hex');
      const held = [];
      const { send } = await start((req, res) => {
        if (held.unshift([req, res]) === 3) for (const [{ url }, one] of held) one.end(url + large);
      });
      const client = await send(['/a', '/b', '/c'].map((path) => head(`GET ${path}`)).join(''));
      for (const path of ['/a', '/b', '/c']) assert.ok((await readReply(client)).body === path + large);
    });

    it('appear on the diagnostics channels', async () => {
      const seen = [];
      for (const name of ['request.start', 'response.finish']) {
        const note = ({ request, response, socket, server }) =>
          seen.push([
            name,
            request.url,
            response.statusCode,
            socket.remoteAddress,
            server instanceof http.Server,
          ]);
        subscribe(`http.server.${name}`, note);
        afterTest(() => unsubscribe(`http.server.${name}`, note));
      }
      await textOf(`${(await start((req, res) => res.writeHead(201).end())).url}/a`);
      await until(() => seen.length === 2);
      assert.deepEqual(seen, [
        ['request.start', '/a', 200, '127.0.0.1', true],
        ['response.finish', '/a', 201, '127.0.0.1', true],
      ]);
    });
  });
}

describe('fromNode behind a listener that awaits', () => {
  it('answers pipelined requests that reach it out of order', async () => {
    const large = 'x'.repeat(1_000_000);
    const [second, rest] = [latch(), fromNode((req, res) => res.end(req.url + large))];
    const { send } = await serve(async (request, response) => {
      if (request.path === '/a') await second.opened;
      rest(request, response);
      second.open();
    });
    const client = await send(head('GET /a') + head('GET /b'));
    for (const path of ['/a', '/b']) assert.ok((await readReply(client)).body === path + large);
  });

  it('gives the body that has arrived meanwhile', async () => {
    const rest = fromNode(async (req, res) => res.end(await text(req)));
    const listener = async (request, response) => (await nextTurn(), rest(request, response));
    const { send } = await serve(listener, { streamRequestBody: true });
    const client = await send(`${head('POST /', 'Transfer-Encoding: chunked')}2\r\nab\r\n0\r\n\r\n`);
    assert.equal((await readReply(client)).body, 'ab');
  });

  it('leaves the connection alone if that listener has answered meanwhile', async () => {
    const held = latch<http.ServerResponse>();
    const rest = fromNode((req, res) => (req.url === '/a' ? held.open(res) : res.end('late')));
    const { send } = await serve((request, response) => {
      if (request.path === '/b') response.end('own');
      rest(request, response);
    });
    const client = await send(head('GET /a') + head('GET /b'));
    await held.opened.then((res) => setImmediate(() => res.end('first')));
    assert.deepEqual([(await readReply(client)).body, (await readReply(client)).body], ['first', 'own']);
  });

  it('closes the objects of a client that has left meanwhile', async () => {
    const closed = latch();
    const rest = fromNode((req, res) => res.on('close', closed.open));
    const { send, server } = await serve(async (request, response) => {
      server.close(request.fd, true);
      await until(() => !response.isWritable());
      rest(request, response);
    });
    await send(head('GET /'));
    await closed.opened;
  });
});

describe('createServer', () => {
  it("is node:http's server, with its defaults, and has its address at once on both IP versions", async () => {
    const server = createServer((req, res) => res.end(req.socket.localAddress));
    afterTest(() => server.close());
    const control = http.createServer();
    for (const name of ['keepAliveTimeout', 'headersTimeout', 'requestTimeout', 'timeout', 'listening'])
      assert.equal(server[name], control[name]);
    assert.ok(server instanceof http.Server && server.swoole instanceof HttpServer);
    const { address, port } = server.listen(0).address() as { address: string; port: number };
    assert.deepEqual([server.listening, server.swoole.port], [true, port]);
    assert.match(await textOf(`http://127.0.0.1:${port}`), /^(::ffff:)?127\.0\.0\.1$/);
    // A machine may have no IPv6, or no such address on its loopback.
    const probe = createNetServer()
      .on('error', () => {})
      .listen(0, '::1');
    const hasIpv6 = await once(probe, 'listening').then(
      () => Boolean(probe.close()),
      () => false,
    );
    if (hasIpv6) assert.deepEqual([address, await textOf(`http://[::1]:${port}`)], ['::', '::1']);
    assert.equal(server.swoole.stats().requestCount, hasIpv6 ? 2 : 1);
  });

  it("fails to listen with node:http's error, and can listen again after that and after a close", async () => {
    const { port } = await listen(createServer());
    const errors = [];
    const server = createServer(hello);
    for (const one of [http.createServer(), server])
      errors.push((await once(one.listen(port, '127.0.0.1'), 'error'))[0]);
    assert.deepEqual([errors[1].message, { ...errors[1] }], [errors[0].message, { ...errors[0] }]);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const own = (server.address() as { port: number }).port;
    server.close().listen(own, '127.0.0.1');
    afterTest(() => server.close());
    assert.equal(await textOf(`http://127.0.0.1:${own}`), 'hello');
  });

  it('listens on a Unix socket, and removes its file', async () => {
    const path = join(tempFolder(), 'http.sock');
    const server = createServer((req, res) => res.end(String(req.socket.remoteAddress)));
    await once(server.listen({ path, writableAll: true }), 'listening');
    assert.deepEqual([server.address(), statSync(path).mode & 0o222], [path, 0o222]);
    const client = await rawClient({ path });
    await client.write(head('GET /'));
    assert.equal((await readReply(client)).body, 'undefined');
    await once(server.close(), 'close');
    assert.equal(existsSync(path), false);
  });

  it('at close() refuses new clients, drops idle ones and waits for replies', async () => {
    const held = latch<http.ServerResponse>();
    const { server, send, port } = await listen(
      createServer((req, res) => (req.url === '/hold' ? held.open(res) : res.end())),
    );
    const [idle, busy] = [await send(head('GET /')), await send(head('GET /hold', 'Connection: close'))];
    await readReply(idle);
    const res = await held.opened;
    assert.equal(await new Promise((resolve) => server.getConnections((_error, count) => resolve(count))), 2);
    let isClosed = false;
    server.close(() => (isClosed = true));
    await assert.rejects(rawClient(port), { code: 'ECONNREFUSED' });
    await idle.ended();
    assert.equal(isClosed, false);
    res.end('late');
    assert.equal((await readReply(busy)).body, 'late');
    await until(() => isClosed);
  });

  it('emits close only when the system has all the output, so that the program can exit then', async () => {
    // Small writes, each after the callback of the one before, until the client's and the server's buffers are full.
    const path = join(tempFolder(), 'http.sock');
    const program = launch(`${IMPORT}
      const server = createServer(async (req, res) => {
        let size = 0;
        for (; server.swoole.getClientInfo(server.swoole.connections[0]).sendQueuedBytes === 0; size += 1000)
          await new Promise((resolve) => res.write('x'.repeat(1000), () => setImmediate(resolve)));
        res.end(() => report('ended', size));
        server.close(() => process.exit());
      }).listen(${JSON.stringify(path)}, () => report('listening'));`);
    await program.report('listening');
    const client = await rawClient({ path });
    client.socket.pause().write('GET / HTTP/1.0\r\n\r\n');
    const size = await program.report('ended');
    await sleep(100);
    client.socket.resume();
    await readHead(client);
    assert.equal((await client.ended()).length, size);
  });

  it('follows timeouts that are set after listen()', async () => {
    const { server, send } = await listen(createServer(hello));
    Object.assign(server, { keepAliveTimeout: 1, headersTimeout: 50 });
    const [idle, slow] = [await send(head('GET /')), await send('GET / HT')];
    assert.equal((await readReply(idle)).headers['keep-alive'], 'timeout=0');
    await idle.ended();
    assert.equal((await readHead(slow)).status, 408);
    Object.assign(server, { headersTimeout: 0, requestTimeout: 50 }).removeAllListeners('request');
    // Nobody reads this one, and so it is paused.
    const unread = await send(head('POST /', 'Content-Length: 9000000'));
    unread.socket.write(Buffer.alloc(5_000_000));
    await unread.ended();
    assert.equal((await readHead(await send(head('POST /', 'Content-Length: 1')))).status, 408);
  });

  it('emits clientError, and answers as node:http without a listener', async () => {
    const { server, send } = await listen(createServer({ maxHeaderSize: 1000 }, hello));
    const requests = [
      head('GET /', 'Bad Name: 1'),
      head('constructor /'),
      head('GET /', `X: ${'x'.repeat(1000)}`),
      head('GET /', `X: ${'x'.repeat(9000)}`),
    ];
    const statuses = [];
    for (const request of [...requests, 'GET / HTTP/1.1\r\n\r\n'])
      statuses.push((await readHead(await send(request))).status);
    assert.deepEqual(statuses, [400, 400, 431, 431, 400]);
    server.on('clientError', (error, socket) => socket.end(`HTTP/1.1 418 ${error.code}\r\n\r\n`));
    const client = await send(head('GET /') + requests[2] + head('GET /'));
    assert.equal((await readReply(client)).body, 'hello');
    assert.equal(await client.ended(), 'HTTP/1.1 418 HPE_HEADER_OVERFLOW\r\n\r\n');
    server.removeAllListeners('clientError').on('clientError', () => {});
    const ignored = await send(requests[0]);
    ignored.socket.end();
    await ignored.ended();
  });

  it('emits checkContinue, checkExpectation and dropRequest', async () => {
    const { server, send } = await listen(createServer((req, res) => req.pipe(res)));
    const upload = head('POST /', 'Expect: 100-continue', 'Content-Length: 2');
    const invited = await send(upload);
    assert.equal((await readHead(invited)).status, 100);
    await invited.write('ab');
    assert.equal((await readReply(invited)).body, 'ab');
    assert.equal((await readHead(await send(head('GET /', 'Expect: more')))).status, 417);
    server
      .on('checkContinue', (req, res) => res.writeHead(413).end())
      .on('checkExpectation', (req, res) => res.writeHead(202).end());
    assert.match(await (await send(upload)).ended(), /^HTTP\/1.1 413/);
    assert.equal((await readHead(await send(head('GET /', 'Expect: more')))).status, 202);
    server.maxRequestsPerSocket = 1;
    const [dropped] = await Promise.all([
      once(server, 'dropRequest'),
      send(head('GET /one') + head('GET /two')),
    ]);
    assert.equal(dropped[0].url, '/two');
  });

  it('takes classes of its own, and sockets that the program emits', async () => {
    class Greeted extends http.IncomingMessage {
      greeting = 'hello';
    }
    const { server, url } = await listen(
      createServer({ IncomingMessage: Greeted }, (req, res) => res.end(req.greeting)),
    );
    const front = createNetServer((socket) => server.emit('connection', socket)).listen(0, '127.0.0.1');
    afterTest(() => front.close());
    await once(front, 'listening');
    assert.deepEqual(
      [await textOf(url), await textOf(`http://127.0.0.1:${front.address().port}`)],
      ['hello', 'hello'],
    );
  });

  it('has the settings, tasks and jobs of the server beneath', async () => {
    const jobs = new Jobs();
    const double = jobs.define('double', (n: number) => n * 2);
    const server = createServer({ swoole: { taskWorkerNum: 1, httpCompression: true } }, async (req, res) => {
      const results = [await server.swoole.taskwait('a'), await jobs.wait(await double.dispatch(21))];
      res.setHeader('Content-Type', 'application/json').end(JSON.stringify(results).padEnd(1000));
    });
    jobs.attach(server.swoole.on('task', (_server, _id, _from, data) => `${data}!`));
    const reply = await fetch((await listen(server)).url, { headers: { 'accept-encoding': 'gzip' } });
    assert.deepEqual([reply.headers.get('content-encoding'), await reply.json()], ['gzip', ['a!', 42]]);
  });

  it('leaves to Node what it cannot serve, and says so, or refuses that beside settings', async () => {
    const warnings = [];
    const logger = { info() {}, error() {}, warn: (_fields, message) => warnings.push(message) };
    const { url } = await listen(createServer({ insecureHTTPParser: true, swoole: { logger } }, hello));
    assert.equal(await textOf(url), 'hello');
    assert.match(warnings.join(), /does not support insecureHTTPParser, so Node's own/);
    const [error] = await once(
      createServer({ insecureHTTPParser: true, swoole: { workerNum: 2 } }).listen(0),
      'error',
    );
    assert.match(error.message, /insecureHTTPParser.*option swoole/);
  });

  it('leaves the process, its signals and its uncaught exceptions to the program', async () => {
    const program = await run(`${IMPORT}
      createServer().listen(0).unref();
      const server = createServer(() => { throw new Error('thrown'); });
      process.on('uncaughtException', (error) => {
        report('seen', [error.message, process.listenerCount('SIGTERM'), process.title.includes('swoole')]);
        server.close().closeAllConnections();
      });
      server.listen(0, '127.0.0.1', () => fetch('http://127.0.0.1:' + server.address().port).catch(() => {}));`);
    assert.deepEqual([program.reports('seen'), program.exit.code], [[['thrown', 0, false]], 0]);
  });

  it('with workerNum serves from workers, reloads, and stops at close() in the master', async () => {
    const program = launch(`${IMPORT}
      import { Atomic, role } from 'swoole-node';
      const server = createServer({ swoole: { workerNum: 2, taskWorkerNum: 1 } }, async (req, res) =>
        res.end(JSON.stringify({ pid: process.pid, hits: hits.add(), task: await server.swoole.taskwait(0) })));
      server.listen(0, '127.0.0.1', () => report(role(), server.address().port));
      const hits = new Atomic();
      server.swoole.on('task', role).on('afterReload', () => report('reloaded'));
      if (role() === 'master') process.stdin.once('data', () => server.close(() => report('closed', process.stdin.pause() && 1)));`);
    const port = await program.report('master');
    assert.deepEqual([program.reports('worker'), program.reports('taskWorker')], [[port, port], [port]]);
    const before = await jsonOf(`http://127.0.0.1:${port}`);
    program.signal('SIGUSR1');
    await program.report('reloaded');
    const after = await jsonOf(`http://127.0.0.1:${port}`);
    assert.deepEqual(
      [before.task, after.hits, new Set([program.pid, before.pid, after.pid]).size],
      ['taskWorker', 2, 3],
    );
    program.child.stdin.end('close');
    await program.exited();
    assert.deepEqual([program.reports('closed'), program.exit.code, program.stderr], [[1], 0, '']);
  });
});
