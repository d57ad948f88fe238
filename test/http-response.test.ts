import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { HttpServer, type Response, WebSocketServer } from 'swoole-node';
import { head, noise, readChunk, readHead, readReply, serve } from './http/harness.js';
import { tempFolder } from './support/scratch.js';
import { startInProcess } from './support/server.js';
import { latch, until } from './support/wait.js';

/** A server, with the reply to one request left to the test. */
async function heldReply(settings = {}, ...fields: string[]) {
  const held = latch<Response>();
  const served = await serve((request, response) => held.open(response), settings);
  const client = await served.send(head('GET /', ...fields));
  return { ...served, client, response: await held.opened };
}

describe('Response', () => {
  it('takes its status from statusCode too', async () => {
    const { response, client } = await heldReply();
    assert.equal(response.statusCode, 200);
    assert.throws(() => (response.statusCode = 7), { code: 'ERR_INVALID_ARGUMENT' });
    response.statusCode = 404;
    response.end(`${response.statusCode}`);
    const { line, body } = await readReply(client);
    assert.deepEqual([line, body], ['HTTP/1.1 404 Not Found', '404']);
  });

  it('sends only its own headers, whatever the replies before it had', async () => {
    const { ask } = await serve((request, response) => {
      for (const [name, value] of Object.entries(request.get)) response.header(name, value);
      response.end();
    });
    for (const query of ['a=1&b=2', 'a=2&b=2', 'b=2', 'c=1&b=2', 'a=1&b=2', 'b=2&a=1', 'a=1']) {
      const sent = Object.entries((await ask(`/?${query}`)).headers).filter(([name]) => name.length === 1);
      assert.deepEqual(sent, [...new URLSearchParams(query)]);
    }
  });

  it('answers 500, and says what to do, when the listener returns a Fetch Response', async () => {
    const { ask, errors } = await serve((request, ...rest) => {
      if (request.path === '/ended') rest[0].end();
      const fetched = new globalThis.Response('lost');
      return request.path === '/async' ? Promise.resolve(fetched) : fetched;
    });
    const statuses = [];
    for (const path of ['/', '/async', '/ended']) statuses.push((await ask(path)).status);
    assert.deepEqual(statuses, [500, 500, 200]);
    assert.deepEqual(
      errors.map(({ message }) => /fromFetch/.test(message)),
      [true, true],
    );
  });

  it('sends its status and headers, and ends once', async () => {
    const { response, client } = await heldReply();
    response.status(418, 'Short and stout');
    response.header('X-One', 'old');
    response.header('x-one', 1);
    response.header('X-Many', ['a', 'b']);
    response.header('X-Gone', 'a');
    response.header('X-Gone', null);
    response.header('Date', null);
    assert.equal(response.json({ é: 1 }), true);
    assert.deepEqual(
      [response.end('again'), response.write('a'), response.status(200), response.isWritable()],
      Array(4).fill(false),
    );
    client.socket.end();
    assert.deepEqual((await client.ended()).split('\r\n'), [
      ...['HTTP/1.1 418 Short and stout', 'x-one: 1', 'X-Many: a', 'X-Many: b'],
      ...['Content-Type: application/json; charset=utf-8', 'Content-Length: 8', '', '{"é":1}'],
    ]);
  });

  it('refuses line breaks and other misuse, and stays usable', async () => {
    const { response, client } = await heldReply();
    for (const evil of ['a\r\nX-Evil: 1', 'a\nb', 'a\rb']) {
      const attempts = [
        () => response.header('A', evil),
        () => response.header('A', ['fine', evil]),
        () => response.header(evil, 'a'),
        () => response.status(200, evil),
        () => response.cookie('a', evil),
        () => response.cookie(evil, 'a'),
        () => response.cookie('a', 'a', { path: evil }),
        () => response.cookie('a', 'a', { domain: evil }),
        () => response.rawcookie('a', 'b; Secure'),
        () => response.redirect(evil),
      ];
      for (const attempt of attempts) assert.throws(attempt, { code: 'ERR_INVALID_HEADER' }, String(attempt));
    }
    const misuses = [
      () => response.status(99),
      () => response.end({} as never),
      () => response.redirect('/', 200),
      () => response.cookie('a', 'b', { httponly: true } as never),
      () => response.cookie('a', 'b', { expires: Date.now() }),
      () => response.sendfile('.'),
      () => response.sendfile('package.json', 1e9),
    ];
    for (const misuse of misuses) assert.throws(misuse, { code: 'ERR_INVALID_ARGUMENT' }, String(misuse));
    assert.throws(() => response.sendfile('missing'), { code: 'ENOENT' });
    response.end('fine');
    const { status, headers, body } = await readReply(client);
    assert.deepEqual(
      [status, Object.keys(headers), body],
      [200, ['content-type', 'date', 'content-length'], 'fine'],
    );
  });

  it('sets and deletes cookies, and redirects', async () => {
    const { ask } = await serve((request, response) => {
      response.cookie('a', 'é; b', { path: '/', httpOnly: true, sameSite: 'lax', maxAgeMs: 60_000 });
      response.cookie('swoole', 'x', 86_400, '/p', '', true);
      response.cookie('gone', '');
      response.rawcookie('raw', 'a/b');
      response.header('Set-Cookie', 'own=1');
      response.redirect('/é b?c=%20😀', 303);
    });
    const { status, headers } = await ask();
    assert.deepEqual([status, headers.location], [303, '/%C3%A9%20b?c=%20%F0%9F%98%80']);
    assert.deepEqual(headers['set-cookie'], [
      'a=%C3%A9%3B%20b; Max-Age=60; Path=/; HttpOnly; SameSite=Lax',
      'swoole=x; Path=/p; Expires=Fri, 02 Jan 1970 00:00:00 GMT; Secure',
      'gone=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
      'raw=a/b',
      'own=1',
    ]);
  });

  it('sends each event at once, also with compression on', async () => {
    const { response, client } = await heldReply({ httpCompression: true }, 'Accept-Encoding: gzip');
    response.header('Content-Type', 'text/event-stream');
    response.write('');
    assert.equal((await readHead(client)).headers['content-encoding'], undefined);
    for (const event of ['data: 1\n\n', 'data: é\n\n']) {
      response.write(event);
      assert.equal(await readChunk(client), event);
    }
    assert.throws(() => response.redirect('/'), { code: 'ERR_INVALID_STATE' });
    response.end();
    assert.equal(await readChunk(client), '');
  });

  it('holds a writer back until the client reads, and loses nothing', async () => {
    const { response, client } = await heldReply();
    const piece = 'a'.repeat(50_000);
    let count = 1;
    // The client shares this process, so it cannot read meanwhile.
    while (response.write(piece)) count++;
    assert.equal(await response.drain(), true);
    response.end();
    assert.equal((await readReply(client)).body.length, count * piece.length);
  });

  it('cuts off, and tells, a writer that ignores backpressure', async () => {
    const { response, client, logs } = await heldReply({ socketBufferSize: 200_000 });
    while (response.isWritable()) response.write(Buffer.alloc(50_000));
    assert.ok(!(await client.ended()).endsWith('0\r\n\r\n'));
    await until(() => logs.some(({ message }) => message.includes('await drain()')));
  });

  it('holds a body in pieces to the length that was announced', async () => {
    const exact = await heldReply();
    exact.response.header('Content-Length', 3);
    exact.response.write('é');
    exact.response.end('a');
    assert.equal((await readReply(exact.client)).body, 'éa');
    for (const last of ['', 'abc']) {
      const { response, client } = await heldReply();
      response.header('Content-Length', '3');
      response.write('a');
      assert.throws(() => response.end(last), { code: 'ERR_INVALID_STATE' });
      await client.ended();
    }
  });
});

describe('Files', () => {
  const LARGE = noise(6 * 1024 * 1024);
  const SCRIPT = 'console.log(1);\n'.repeat(20_000);

  function site() {
    const outer = tempFolder();
    const root = join(outer, 'www');
    for (const folder of ['docs', 'bare', '.well-known', '../www-private'])
      mkdirSync(join(root, folder), { recursive: true });
    const files = {
      ...{
        'digits.txt': '0123456789',
        'é 5%.CSS': 'css',
        empty: '',
        'app.js': SCRIPT,
        'docs/index.html': 'index',
      },
      ...{ '.well-known/a': 'known', '.env': 'secret', '../secret': 'secret', '../www-private/a': 'secret' },
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(root, name), content);
    symlinkSync('../secret', join(root, 'out'));
    symlinkSync('../www-private', join(root, 'sibling'));
    symlinkSync('loop', join(root, 'loop'));
    symlinkSync('digits.txt', join(root, 'in'));
    return root;
  }

  it('sends files and parts of them, in their turn', async () => {
    const root = site();
    writeFileSync(join(root, 'large'), LARGE);
    const { send, ask } = await serve(async ({ path, get }, response) => {
      if ('late' in get) await new Promise(setImmediate);
      if ('status' in get) response.status(404);
      response.sendfile(join(root, path), Number(get.offset ?? 0), Number(get.length ?? 0));
    });
    const lines = ['/digits.txt?late', '/digits.txt?offset=2&length=3', '/empty', '/digits.txt?offset=8'];
    const client = await send(head('HEAD /large') + lines.map((line) => head(`GET ${line}`)).join(''));
    assert.equal((await readHead(client)).headers['content-length'], String(LARGE.length));
    for (const body of ['0123456789', '234', '', '89']) assert.equal((await readReply(client)).body, body);
    assert.ok((await ask('/large')).body.equals(LARGE));
    assert.equal((await ask('/digits.txt', { range: 'bytes=1-2' })).body.toString(), '12');
    assert.equal((await ask('/digits.txt?status', { range: 'bytes=1-2' })).status, 404);
  });

  it('knows the types of media and office files', async () => {
    const documentRoot = tempFolder();
    const { ask } = await serve(() => {}, { documentRoot });
    const office = 'application/vnd.openxmlformats-officedocument';
    const types = {
      ...{ docx: `${office}.wordprocessingml.document`, xlsx: `${office}.spreadsheetml.sheet` },
      ...{ odt: 'application/vnd.oasis.opendocument.text', xls: 'application/vnd.ms-excel' },
      ...{ mp4: 'video/mp4', mkv: 'video/x-matroska', avi: 'video/x-msvideo', flac: 'audio/flac' },
      ...{ m3u8: 'application/vnd.apple.mpegurl', ico: 'image/x-icon', '7z': 'application/x-7z-compressed' },
      ...{ mjs: 'text/javascript; charset=utf-8', constructor: 'application/octet-stream' },
    };
    for (const [extension, type] of Object.entries(types)) {
      writeFileSync(join(documentRoot, `a.${extension}`), '');
      assert.equal((await ask(`/a.${extension}`)).headers['content-type'], type);
    }
  });

  it('serves documentRoot with types and indexes, and leaves the rest to the listener', async () => {
    const { ask } = await serve((request, response) => response.end('listener'), { documentRoot: site() });
    const expected = {
      '/digits.txt?v=1': ['text/plain; charset=utf-8', '0123456789'],
      '/%C3%A9%205%25.CSS': ['text/css; charset=utf-8', 'css'],
      '/docs/': ['text/html; charset=utf-8', 'index'],
      '/in': ['application/octet-stream', '0123456789'],
      '/.well-known/a': ['application/octet-stream', 'known'],
    };
    for (const [path, typeAndBody] of Object.entries(expected)) {
      const { headers, body } = await ask(path);
      assert.deepEqual([headers['content-type'], body.toString()], typeAndBody);
    }
    assert.equal((await ask('//docs?a=1')).headers.location, '/docs/?a=1');
    assert.equal((await ask('/digits.txt', {}, 'POST')).body.toString(), 'listener');
  });

  it('has no way out of documentRoot', async () => {
    const root = site();
    execFileSync('mkfifo', [join(root, 'fifo')]);
    const { ask, errors } = await serve(undefined, { documentRoot: root });
    const paths = [
      ...[
        '/../secret',
        '/%2e%2e/secret',
        '/docs/..%2f..%2fsecret',
        '/..\\secret',
        `/${join(root, '../secret')}`,
      ],
      ...[
        '/out',
        '/sibling/a',
        '/loop',
        '/.env',
        '/%2Eenv',
        '/digits.txt%00',
        '/digits.txt/',
        '/digits.txt/a',
      ],
      ...['/fifo', '/bare/', '/', '/%', `/${'a'.repeat(5000)}`],
    ];
    for (const path of paths) assert.equal((await ask(path)).status, 404, path);
    assert.deepEqual(errors, []);
  });

  it('honours conditions and ranges', async () => {
    const root = site();
    const { ask } = await serve(undefined, { documentRoot: root });
    const { etag, 'last-modified': modified } = (await ask('/digits.txt')).headers;
    const [all, past] = ['0123456789', new Date(0).toUTCString()];
    const cases: [object, number, string, string?][] = [
      [{ 'if-none-match': `"a", W/${etag}` }, 304, ''],
      [{ 'if-none-match': '"a"', 'if-modified-since': modified }, 200, all],
      [{ 'if-modified-since': modified }, 304, ''],
      [{ 'if-modified-since': past }, 200, all],
      [{ 'if-match': '"a"' }, 412, ''],
      [{ 'if-match': etag }, 200, all],
      [{ 'if-unmodified-since': past }, 412, ''],
      [{ range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
      [{ range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
      [{ range: 'bytes=-3' }, 206, '789', 'bytes 7-9/10'],
      [{ range: 'bytes=9-', 'if-range': etag }, 206, '9', 'bytes 9-9/10'],
      [{ range: 'bytes=9-', 'if-range': '"a"' }, 200, all],
      [{ range: 'bytes=10-' }, 416, '', 'bytes */10'],
      [{ range: 'bytes=-0' }, 416, '', 'bytes */10'],
      [{ range: 'bytes=4-2' }, 200, all],
      [{ range: 'bytes=0-1,3-4' }, 200, all],
    ];
    for (const [fields, status, body, range] of cases) {
      const reply = await ask('/digits.txt', fields);
      assert.deepEqual(
        [reply.status, String(reply.body), reply.headers['content-range']],
        [status, body, range],
        JSON.stringify(fields),
      );
    }
    writeFileSync(join(root, 'digits.txt'), 'changed');
    assert.equal((await ask('/digits.txt', { 'if-none-match': etag })).status, 200);
  });

  it('compresses the text of documentRoot, unless a range is asked for', async () => {
    const { ask } = await serve(undefined, { documentRoot: site(), httpCompression: true });
    const gzip = { 'accept-encoding': 'gzip' };
    const { body, headers } = await ask('/app.js', gzip);
    assert.deepEqual([gunzipSync(body).toString(), headers.vary], [SCRIPT, 'Accept-Encoding']);
    assert.match(headers.etag, /^W\//);
    assert.equal((await ask('/app.js', { ...gzip, 'if-none-match': headers.etag })).status, 304);
    assert.equal((await ask('/app.js', gzip, 'HEAD')).headers['content-encoding'], 'gzip');
    assert.equal((await ask('/app.js', { ...gzip, range: 'bytes=0-6' })).body.toString(), 'console');
  });

  it('does not start with a documentRoot or an uploadTmpDir that is no folder', async () => {
    for (const settings of [
      { documentRoot: 'missing' },
      { documentRoot: 'package.json' },
      { uploadTmpDir: 'missing' },
    ]) {
      const http = new HttpServer('127.0.0.1', 0, settings).on('request', () => {});
      const websocket = new WebSocketServer('127.0.0.1', 0, settings).on('message', () => {});
      for (const server of [http, websocket])
        await assert.rejects(startInProcess(server), {
          code: 'ERR_INVALID_SETTING',
          message: /must name a folder/,
        });
    }
  });
});

describe('httpCompression', () => {
  const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync, none: (bytes) => bytes };
  const answer = ({ get: { size = '1000', ...fields } }, response) => {
    for (const [name, value] of Object.entries(fields)) response.header(name, value);
    const body = Buffer.alloc(Number(size), 'text ');
    response.end(body);
    body.fill(0);
  };

  it('follows Accept-Encoding, for small and large bodies', async () => {
    const { ask } = await serve(answer as never, { httpCompression: true });
    const choices = {
      'gzip, br': 'br',
      GZIP: 'gzip',
      'br;q=0.5, gzip': 'gzip',
      'br; q=0, *': 'gzip',
      'gzip;q=0': 'none',
      '': 'none',
    };
    for (const [accepted, coding] of Object.entries(choices)) {
      for (const size of [1000, 500_000]) {
        const { headers, body } = await ask(`/?size=${size}`, { 'accept-encoding': accepted });
        assert.deepEqual([headers['content-encoding'] ?? 'none', headers.vary], [coding, 'Accept-Encoding']);
        assert.ok(DECODERS[coding](body).equals(Buffer.alloc(size, 'text ')));
      }
    }
  });

  it('leaves alone what is short, not text, encoded already or not to be changed, and all when it is off', async () => {
    const { ask } = await serve(answer as never, { httpCompression: true });
    const br = { 'accept-encoding': 'br' };
    for (const query of [
      'size=100',
      'content-type=image/png',
      'content-encoding=own',
      'cache-control=no-transform',
    ])
      assert.notEqual((await ask(`/?${query}`, br)).headers['content-encoding'], 'br', query);
    const { headers } = await ask('/?content-type=application/ld%2Bjson&vary=Origin&etag="a"', br);
    assert.deepEqual(
      [headers['content-encoding'], headers.vary, headers.etag],
      ['br', 'Origin, Accept-Encoding', 'W/"a"'],
    );
    assert.equal((await (await serve(answer as never)).ask('/', br)).body.length, 1000);
  });

  it('compresses a large body off the loop, and still sends it first, also through a shutdown', async () => {
    const held: Response[] = [];
    const { send, server } = await serve((request, response) => held.push(response), {
      httpCompression: true,
      maxWaitMs: 60_000,
    });
    const client = await send(head('GET /', 'Accept-Encoding: gzip') + head('GET /'));
    await until(() => held.length === 2);
    const body = noise(500_000).toString('hex');
    assert.deepEqual([held[0].end(body), held[0].isWritable(), held[0].end('again')], [true, false, false]);
    held[1].end('second');
    const stopped = server.shutdown();
    const { headers } = await readHead(client);
    assert.equal(gunzipSync(await client.take(Number(headers['content-length']))).toString(), body);
    assert.equal((await readReply(client)).body, 'second');
    await stopped;
  });
});
