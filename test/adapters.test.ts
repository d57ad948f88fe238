import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import express from 'express';
import { Hono } from 'hono';
import { getCookie, setCookie } from 'hono/cookie';
import { serveStatic } from 'hono/serve-static';
import { streamSSE } from 'hono/streaming';
import { fromFetch, fromNode } from 'swoole-node/adapters';
import { curl, head, noise, readChunk, readHead, readReply, serve } from './http/harness.js';
import { issue } from './support/authority.js';
import { launchExample } from './support/example.js';
import { tempFolder } from './support/scratch.js';
import { latch, until } from './support/wait.js';

const LARGE = noise(1_500_000);
const PIECE = Buffer.alloc(65536);
const post = (url, body, type?) =>
  fetch(url, { method: 'POST', body, headers: type ? { 'content-type': type } : {} });
const bytesOf = async (reply: Promise<Response>) => Buffer.from(await (await reply).arrayBuffer());

/** Checks that `/endless` makes a bounded number of pieces for a client that does not read. */
async function checkBackpressure({ send }, pieces: () => number) {
  const client = await send(head('GET /endless'));
  client.socket.pause();
  await until(pieces);
  const other = await send('');
  for (let turn = 0; turn < 50; turn++) await other.write(head('GET /none')).then(() => readReply(other));
  const held = pieces();
  assert.ok(held * PIECE.length < 32 * 1024 * 1024);
  client.socket.resume();
  await client.take((held + 10) * PIECE.length);
  client.socket.destroy();
}

for (const streamRequestBody of [false, true]) {
  describe(`Frameworks with ${streamRequestBody ? 'streamed' : 'buffered'} bodies`, () => {
    it("runs Hono's body parsers", async () => {
      const app = new Hono();
      app.post('/json', async (c) => c.json(await c.req.json(), 201));
      app.post('/echo', (c) => c.body(c.req.raw.body));
      app.post('/form', async (c) => {
        const { name, file } = await c.req.parseBody();
        return c.json([name, (file as File).name, (file as File).size]);
      });
      const { url, errors } = await serve(fromFetch(app.fetch), { streamRequestBody });
      const reply = await post(`${url}/json`, '{"é":1}');
      assert.deepEqual([reply.status, await reply.json()], [201, { é: 1 }]);
      assert.ok((await bytesOf(post(`${url}/echo`, LARGE))).equals(LARGE));
      const form = new FormData();
      form.append('name', 'é');
      form.append('file', new File([LARGE], 'a.bin'));
      assert.deepEqual(await (await post(`${url}/form`, form)).json(), ['é', 'a.bin', LARGE.length]);
      assert.deepEqual(errors, []);
    });

    it("runs Express's body parsers", async () => {
      const app = express().set('env', 'test');
      app.use(express.json(), express.urlencoded({ extended: true }), express.raw({ limit: '2mb' }));
      app.post('/', (req, res) => res.send(req.body));
      app.post('/pipe', (req, res) => req.pipe(res));
      const { url, errors } = await serve(fromNode(app), { streamRequestBody });
      assert.deepEqual(await (await post(url, '{"é":1}', 'application/json')).json(), { é: 1 });
      assert.deepEqual(await (await post(url, new URLSearchParams('a[b]=é'))).json(), { a: { b: 'é' } });
      assert.ok((await bytesOf(post(url, LARGE, 'application/octet-stream'))).equals(LARGE));
      assert.ok((await bytesOf(post(`${url}/pipe`, LARGE))).equals(LARGE));
      assert.equal((await post(url, '{', 'application/json')).status, 400);
      assert.equal((await post(url, ' '.repeat(200_000), 'application/json')).status, 413);
      assert.equal((await post(`${url}/none`, LARGE)).status, 404);
      assert.deepEqual(errors, []);
    });
  });
}

describe('fromFetch', () => {
  it('carries the URL, headers, cookies and statuses of a Hono application', async () => {
    const app = new Hono<{ Bindings: { request } }>();
    app.get('/users/:id', (c) => {
      setCookie(c, 'a', '1');
      setCookie(c, 'b', '2');
      return c.json([c.req.url, c.req.param('id'), getCookie(c, 'y'), c.env.request.server.remote_addr]);
    });
    app.get('/moved', (c) => c.redirect('/there'));
    app.delete('/', (c) => c.body(null, 204));
    const { ask, send, url } = await serve(fromFetch(app.fetch));
    const { headers, body } = await ask('/users/%C3%A9?q=1', { cookie: 'x=1; y=2' });
    assert.deepEqual(JSON.parse(body.toString()), [`${url}/users/%C3%A9?q=1`, 'é', '2', '127.0.0.1']);
    assert.deepEqual(
      [headers['set-cookie'], headers['content-length']],
      [['a=1; Path=/', 'b=2; Path=/'], String(body.length)],
    );
    assert.equal((await ask('/moved')).headers.location, '/there');
    assert.equal((await ask('/', {}, 'DELETE')).status, 204);
    assert.equal((await ask('/users/1', {}, 'HEAD')).status, 200);
    assert.equal((await ask('/none')).status, 404);
    for (const host of ['[', 'a/moved?', 'a\\moved#', 'a?', 'ann@a'])
      assert.equal(
        (await readReply(await send(`GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`))).status,
        400,
        host,
      );
  });

  it("serves files through Hono's serveStatic", async () => {
    const root = tempFolder();
    writeFileSync(join(root, 'large.wasm'), LARGE);
    const getContent = async (path) => (existsSync(path) ? Readable.toWeb(createReadStream(path)) : null);
    const app = new Hono().use(serveStatic({ root, join, getContent }));
    const { ask, errors } = await serve(fromFetch(app.fetch));
    const { headers, body } = await ask('/large.wasm');
    assert.deepEqual([headers['content-type'], body.equals(LARGE)], ['application/wasm', true]);
    assert.deepEqual([(await ask('/absent')).status, errors], [404, []]);
  });

  it('sends events as they come, and tells their source when the client has left', async () => {
    const [next, left] = [latch(), latch()];
    const app = new Hono().get('/', (c) =>
      streamSSE(c, async (stream) => {
        stream.onAbort(left.open);
        await next.opened;
        await stream.writeSSE({ data: 'é' });
        await left.opened;
      }),
    );
    const { send, errors } = await serve(fromFetch(app.fetch));
    const client = await send(head('GET /'));
    assert.equal((await readHead(client)).headers['content-type'], 'text/event-stream');
    next.open();
    assert.equal(await readChunk(client), 'data: é\n\n');
    client.socket.destroy();
    await left.opened;
    assert.deepEqual(errors, []);
  });

  it('pulls a body no faster than the client reads', async () => {
    let pieces = 0;
    const cancelled = latch();
    const endless = new ReadableStream(
      { pull: (queue) => (pieces++, queue.enqueue(PIECE)), cancel: cancelled.open },
      { highWaterMark: 0 },
    );
    const served = await serve(
      fromFetch(({ url }) => new Response(url.endsWith('endless') ? endless : null)),
    );
    await checkBackpressure(served, () => pieces);
    await cancelled.opened;
  });

  it('answers a failure with 500, or cuts off what has begun, and invents no type', async () => {
    const fail = latch();
    const answers = {
      '/throw': () => assert.fail('thrown'),
      '/nothing': () => undefined,
      '/bytes': () => new Response(Buffer.from('<script>')),
      '/midway': () =>
        new Response(new ReadableStream({ pull: () => fail.opened.then(() => assert.fail('midway')) })),
    };
    const { ask, send, errors } = await serve(fromFetch(({ url }) => answers[new URL(url).pathname]()));
    assert.equal((await ask('/throw')).status, 500);
    assert.equal((await ask('/nothing')).status, 500);
    assert.equal((await ask('/bytes')).headers['content-type'], undefined);
    const client = await send(head('GET /midway'));
    await readHead(client);
    fail.open();
    assert.equal(await client.ended(), '');
    assert.match(errors.join('\n'), /thrown\n.*must be a Response.*\n.*midway$/);
  });
});

describe('fromNode', () => {
  it('runs the routes, cookies, errors and static files of an Express application', async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, 'large.bin'), LARGE);
    const events = [];
    const app = express().set('env', 'test').use('/static', express.static(folder));
    app.get('/users/:id', (req, res) => {
      for (const event of ['finish', 'close']) res.on(event, () => events.push(event));
      res.cookie('a', '1').cookie('b', '2').status(201);
      res.json([req.params.id, req.query.q, req.ip, req.protocol, req.hostname, req.headersDistinct['x-a']]);
    });
    app.get('/moved', (req, res) => res.redirect('/there'));
    app.get('/long', (req, res) => res.send('text '.repeat(10_000)));
    app.get('/fail', async () => assert.fail());
    const { ask, url, errors } = await serve(fromNode(app), { httpCompression: true });

    const { status, headers, body } = await ask('/users/%C3%A9?q=1', { 'x-a': ['1', '2'] });
    assert.deepEqual(JSON.parse(body.toString()), ['é', '1', '127.0.0.1', 'http', '127.0.0.1', ['1', '2']]);
    assert.deepEqual([status, headers['set-cookie']], [201, ['a=1; Path=/', 'b=2; Path=/']]);
    await until(() => events.length === 2);
    assert.deepEqual(events, ['finish', 'close']);
    assert.equal((await ask('/moved')).headers.location, '/there');
    assert.equal((await ask('/fail')).status, 500);
    const long = await fetch(`${url}/long`, { headers: { 'accept-encoding': 'gzip' } });
    assert.deepEqual([long.headers.get('content-encoding'), (await long.text()).length], ['gzip', 50_000]);

    const file = await ask('/static/large.bin');
    assert.ok(file.body.equals(LARGE));
    assert.equal((await ask('/static/large.bin', { 'if-none-match': file.headers.etag })).status, 304);
    assert.deepEqual((await ask('/static/large.bin', { range: 'bytes=5-9' })).body, LARGE.subarray(5, 10));
    assert.equal(
      (await ask('/static/large.bin', {}, 'HEAD')).headers['content-length'],
      String(LARGE.length),
    );
    assert.deepEqual(errors, []);
  });

  it('sends hints and events as they come, and closes both objects when the client leaves', async () => {
    const held = latch<[express.Request, express.Response]>();
    const { send, errors } = await serve(fromNode(express().get('/', (req, res) => held.open([req, res]))));
    const client = await send(head('GET /'));
    const [req, res] = await held.opened;
    res.writeEarlyHints({ link: '</a.css>; rel=preload' });
    assert.equal((await readHead(client)).status, 103);
    res.writeHead(200, 'Fine', { 'Content-Type': 'text/event-stream' }).flushHeaders();
    assert.equal((await readHead(client)).line, 'HTTP/1.1 200 Fine');
    res.write('data: é\n\n');
    assert.equal(await readChunk(client), 'data: é\n\n');
    const closed = Promise.all([new Promise((resolve) => req.on('close', resolve)), once(res, 'close')]);
    client.socket.destroy();
    await closed;
    assert.deepEqual(errors, []);
  });

  it('pulls a piped stream no faster than the client reads', async () => {
    let pieces = 0;
    const ended = latch<Error>();
    const endless = new Readable({ read: () => (pieces++, endless.push(PIECE)) });
    const app = express().get('/endless', (req, res) => pipeline(endless, res).catch(ended.open));
    await checkBackpressure(await serve(fromNode(app)), () => pieces);
    assert.match((await ended.opened).message, /Premature close/);
  });

  it('loses nothing of a listener that ignores backpressure', async () => {
    const { ask } = await serve(
      fromNode((req, res) => {
        for (let count = 0; count < 200; count++) res.write(PIECE);
        res.end();
      }),
      { socketBufferSize: 200_000 },
    );
    assert.equal((await ask()).body.length, 200 * PIECE.length);
  });

  it('honours setTimeout, and without a listener for it drops the connection', async () => {
    const app = express();
    app.get('/heard', (req, res) => res.setTimeout(5, () => res.status(503).send(req.socket.remoteFamily)));
    app.get('/unheard', (req) => req.setTimeout(5));
    app.get('/off', (req, res) => setTimeout(() => res.send('late'), 20, res.setTimeout(5).setTimeout(0)));
    const { ask } = await serve(fromNode(app));
    const { status, body } = await ask('/heard');
    assert.deepEqual([status, String(body), String((await ask('/off')).body)], [503, 'IPv4', 'late']);
    await assert.rejects(ask('/unheard'), { code: 'ECONNRESET' });
  });

  it('sends trailers', async () => {
    const { send } = await serve(
      fromNode((req, res) => {
        res.setHeader('Trailer', 'Server-Timing').write('a');
        res.addTrailers({ 'Server-Timing': 'db' });
        res.end('b');
      }),
    );
    const client = await send(head('GET /', 'Connection: close'));
    assert.equal((await readHead(client)).headers.trailer, 'Server-Timing');
    assert.match(await client.ended(), /b\r\n0\r\nServer-Timing: db\r\n\r\n$/);
  });

  it('serves plain listeners: pipelined, HTTP/1.0, throwing and destroying', async () => {
    const { send, ask, errors } = await serve(
      fromNode((req, res) => {
        if (req.url === '/throw') throw new Error('thrown');
        if (req.url === '/destroy') return res.destroy();
        res.write(req.httpVersion);
        res.end(req.url);
      }),
    );
    const client = await send(`${head('GET /a')}${head('GET /throw')}GET /b HTTP/1.0\r\n\r\n`);
    const first = await readReply(client);
    assert.deepEqual([first.body, first.headers['content-type']], ['1.1/a', undefined]);
    assert.equal((await readReply(client)).status, 500);
    assert.match(await client.ended(), /\r\n\r\n1\.0\/b$/);
    await assert.rejects(ask('/destroy'), { code: 'ECONNRESET' });
    assert.deepEqual(
      errors.map(({ message }) => message),
      ['thrown'],
    );
  });
});

describe('Both adapters', () => {
  it('work over TLS, and tell the application so', async () => {
    const { certFile, keyFile } = issue(['127.0.0.1']);
    const file = join(tempFolder(), 'body');
    const text = LARGE.toString('hex', 0, 200_000);
    writeFileSync(file, text);
    const hono = new Hono().post('/', async (c) =>
      c.text(new URL(c.req.url).protocol + (await c.req.text())),
    );
    const app = express().post('/', express.text({ type: '*/*', limit: '1mb' }), (req, res) => {
      res.write(`${req.protocol}:`);
      res.end(req.body);
    });
    for (const listener of [fromFetch(hono.fetch), fromNode(app)]) {
      const { port } = await serve(listener, { sslCertFile: certFile, sslKeyFile: keyFile });
      const reply = await curl('--insecure', '--data-binary', `@${file}`, `https://127.0.0.1:${port}/`);
      assert.ok(reply === `https:${text}`, reply.slice(0, 80));
    }
  });

  it('send the fields that a listener in front of them has set, and give it a promise', async () => {
    const later = () => new Promise(setImmediate);
    const headers = { 'set-cookie': 'b=2', 'content-type': 'text/plain' };
    const body = 'é'.repeat(200);
    const adapters = [
      fromFetch(() => new Response(body, { headers })),
      fromFetch(async () => (await later(), new Response(body, { headers }))),
      fromNode((req, res) => void res.setHeaders(new Headers(headers)).end(body)),
      fromNode(async (req, res) => (await later(), res.setHeaders(new Headers(headers)).end(body))),
    ];
    for (const adapter of adapters) {
      for (const httpCompression of [false, true]) {
        const listener = (request, response) => {
          response.header('X-Frame-Options', 'DENY');
          response.cookie('a', '1');
          return (adapter(request, response) as Promise<void>).then(() => response.status(404));
        };
        const reply = await fetch((await serve(listener, { httpCompression })).url);
        assert.deepEqual(
          [
            reply.status,
            reply.headers.get('x-frame-options'),
            reply.headers.getSetCookie(),
            await reply.text(),
          ],
          [200, 'DENY', ['a=1', 'b=2'], body],
        );
      }
    }
  });

  it('say so when they get the wrong thing', async () => {
    const app = new Hono();
    assert.throws(() => fromFetch(app as never), { message: /^The handler, such as app\.fetch, .{0,250}$/ });
    const { ask, errors } = await serve(fromNode(app.fetch as never));
    assert.equal((await ask()).status, 500);
    assert.match(errors[0].message, /Use fromFetch/);
  });
});

describe('The framework examples', () => {
  for (const name of ['hono', 'express']) {
    it(`${name} answers from a worker`, async () => {
      const { url, pid } = await launchExample(name);
      const greeting = await (await fetch(`${url}/hello/Ann`)).json();
      assert.equal(greeting.hello, 'Ann');
      assert.ok(greeting.pid > 0 && greeting.pid !== pid);
      assert.deepEqual(await (await post(`${url}/echo`, '{"a":1}', 'application/json')).json(), { a: 1 });
    });
  }
});
