import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import type { Request, Response, UploadedFile } from 'swoole-node';
import { curl, head, multipart, MULTIPART, noise, readHead, readReply, serve } from './http/harness.js';
import { launch } from './support/program.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient } from './support/server.js';
import { latch, seededRandom, until } from './support/wait.js';

const MiB = 1024 * 1024;
const digest = (bytes) => createHash('md5').update(bytes).digest('hex');
const post = (url, body, type?) =>
  fetch(url, { method: 'POST', body, headers: type ? { 'content-type': type } : {} });
const chunk = (data: string) => `${data.length.toString(16)}\r\n${data}\r\n`;
const UPLOAD_BEGINS = `${head('POST /', `Content-Type: ${MULTIPART}`, 'Content-Length: 9999')}${multipart(['name=a; filename=a', 'a'.repeat(99)]).slice(0, -9)}`;

describe('Request', () => {
  it('decodes the target, headers, query and cookies', async () => {
    const arrived = latch<Request>();
    const { send, port } = await serve((request, response) => (arrived.open(request), response.end()));
    const query = 'a=1&a=2&a=3&b=x+y%2B&%C3%A9=%E2%82%AC&stray=5%&bad=%zz&bare&&__proto__=p&eq=a=b';
    const client = await send(
      head(
        `GET /a%20b?${query}&raw=\xc3\xa9%`,
        'X-A:  1 ',
        'x-a:2',
        'Constructor: c',
        'User-Agent: a',
        'User-Agent: b',
        'Cookie: s=a%20b+c==; q="v"; none; u=\xc3\xa9',
        'Cookie: r=1; r=5%',
      ),
    );
    const request = await arrived.opened;
    assert.deepEqual(
      { ...request.get },
      {
        ...{
          a: ['1', '2', '3'],
          b: 'x y+',
          é: '€',
          stray: '5%',
          bad: '%zz',
          bare: '',
          eq: 'a=b',
          raw: 'é%',
        },
        ['__proto__']: 'p',
      },
    );
    assert.deepEqual({ ...request.cookie }, { s: 'a b+c==', q: 'v', u: 'é', r: ['1', '5%'] });
    const { header, server } = request;
    assert.deepEqual([header['x-a'], header.constructor, header['user-agent']], ['1, 2', 'c', 'a']);
    assert.deepEqual(
      [request.path, server.path_info, server.query_string],
      ['/a%20b', '/a b', `${query}&raw=é%`],
    );
    assert.deepEqual(
      [server.remote_addr, server.remote_port, server.server_port],
      ['127.0.0.1', client.socket.localPort, port],
    );
  });

  it('has empty maps without a prototype for what is absent, and takes a target in absolute form', async () => {
    const arrived = latch<Request>();
    const { send } = await serve((request, response) => (arrived.open(request), response.end()));
    await send(head('GET http://test'));
    const request = await arrived.opened;
    for (const map of ['get', 'post', 'cookie', 'files']) assert.deepEqual(request[map], Object.create(null));
    assert.deepEqual([request.url, request.rawContent().length, await text(request.stream())], ['/', 0, '']);
  });

  it('gives each request its own headers, however often their names repeat', async () => {
    const seen = [];
    const { send } = await serve((request, response) => (seen.push(request.header), response.end()));
    const random = seededRandom(5);
    const fixed = [
      ['Accept', 'X-Id'],
      ['X-Id', 'accept'],
      ['X-Id', 'x-id'],
      ['__proto__', 'constructor'],
      ['constructor', 'head', 'at'],
      ['2', '1'],
      ["a'+at+'", '`$`'],
      // Alike in all that is hashed.
      ['X-Request-Aa-Identifier', 'Xaaaz'],
      ['X-Request-Bb-Identifier', 'Xaaaz'],
      ['X-Request-Aa-Identifier', 'Xabaz'],
      ...[63, 64].map((count) => Array.from({ length: count }, (_, index) => `N${index}`)),
    ];
    const expected = [];
    let requests = '';
    // Runs long enough to be compiled, between more sequences than there are slots.
    const runs = [...fixed, ...fixed].flatMap((names) => [
      ...Array(70).fill(names),
      ...Array.from({ length: 40 }, () => [`X${'-'.repeat(random(40))}${random(10)}`, `Y${random(999)}`]),
    ]);
    for (const [n, names] of runs.entries()) {
      const header = Object.assign(Object.create(null), { host: 'a' });
      requests += 'GET / HTTP/1.1\r\nHost: a\r\n';
      for (const [index, name] of names.entries()) {
        const [key, value] = [name.toLowerCase(), random(9) ? `${n} é${index}` : ''];
        requests += `${name}:${' \t'.slice(random(3))}${value}${' '.repeat(random(2))}\r\n`;
        header[key] = key in header ? `${header[key]}, ${value}` : value;
      }
      requests += '\r\n';
      expected.push(header);
    }
    await send(requests);
    await until(() => seen.length === expected.length);
    assert.deepEqual(seen, expected);
  });

  it('reads the headers of heads above 64 KiB, and where Node may not compile code', async () => {
    const program = launch(
      `import { HttpServer } from 'swoole-node';
       const http = new HttpServer('127.0.0.1', 0, { inProcess: true, maxHeaderBytes: 100_000 });
       http.on('request', (request, response) => response.end(request.header.last));
       await http.start();
       report('port', http.port);`,
      { nodeOptions: ['--disallow-code-generation-from-strings'] },
    );
    const client = await rawClient(await program.report('port'));
    for (let n = 0; n < 80; n++) {
      await client.write(head('GET /', `Padding: ${'x'.repeat(n < 78 ? n : 70_000)}`, `Last: ${n}`));
      assert.equal((await readReply(client)).body, `${n}`);
    }
  });

  it('reads any query or form as the URL standard does', async () => {
    const seen: Request[] = [];
    const { send } = await serve((request, response) => (seen.push(request), response.end()));
    const random = seededRandom(9);
    const pieces = [
      'a',
      'b',
      'id',
      '=',
      '=',
      '&',
      '&',
      '+',
      '?',
      '%',
      '%2',
      '%2B',
      '%26',
      '%c3',
      '%A9',
      'é',
      'k'.repeat(31),
    ];
    const texts = Array.from({ length: 1500 }, () =>
      Array.from({ length: random(12) }, () => pieces[random(pieces.length)]).join(''),
    );
    texts.push(`long=${'%C3%A9+'.repeat(500)}`);
    const post = (text) =>
      head(
        `POST /é?${text}`,
        'Content-Type: application/x-www-form-urlencoded',
        `Content-Length: ${Buffer.byteLength(text)}`,
      ) + text;
    await send(Buffer.from(texts.map(post).join('')).toString('latin1'));
    await until(() => seen.length === texts.length);
    // Backwards, since each part must stay readable in any order.
    for (const text of texts.toReversed()) {
      const request = seen.pop();
      const expected = Object.create(null);
      // Node's parser is exact only for ASCII, and drops a leading question mark.
      for (const [key, value] of new URLSearchParams(`&${text.replaceAll('é', '%C3%A9')}`))
        expected[key] = key in expected ? [expected[key], value].flat() : value;
      assert.equal(request.url, `/é?${text}`);
      // Where the standard gives U+FFFD, reading throws.
      const invalid = Object.keys(expected).filter((key) => `${key}${expected[key]}`.includes('\ufffd'));
      if (invalid.length > 0) assert.throws(() => request.post, { code: 'ERR_BAD_REQUEST' });
      else assert.deepEqual(request.post, expected);
      for (const key of invalid) {
        assert.throws(() => request.get[key], { code: 'ERR_BAD_REQUEST' });
        request.get[key] = expected[key];
      }
      assert.deepEqual(request.get, expected);
    }
  });

  it('shows its method, target and headers when it is logged', async () => {
    const { ask } = await serve((request, response) => response.end(inspect(request)));
    assert.match((await ask('/a?b', { 'X-Id': 7 })).body.toString(), /'GET'.*'\/a\?b'.*'x-id': '7'/s);
  });

  it('reads JSON after a BOM, and answers 400 to what is not JSON without reporting it', async () => {
    const { url, errors } = await serve(async (request, response) => response.json(request.json()));
    assert.deepEqual(await (await post(url, '\ufeff{"é":1}')).json(), { é: 1 });
    assert.equal((await post(url, '{')).status, 400);
    assert.deepEqual(errors, []);
  });

  it('reads URL-encoded forms, up to a number of fields', async () => {
    const { url } = await serve((request, response) => response.json(request.post));
    assert.deepEqual(await (await post(url, new URLSearchParams('名=a b&k=1&k=%26'))).json(), {
      名: 'a b',
      k: ['1', '&'],
    });
    assert.equal(await curl(url, '-d', 'rate=5%&é=é'), '{"rate":"5%","é":"é"}');
    assert.deepEqual(await (await post(url, 'a=b', 'text/plain')).json(), {});
    assert.equal((await post(url, 'a&'.repeat(10_001), 'application/x-www-form-urlencoded')).status, 413);
  });

  it('gives a large body whole, also as a stream', async () => {
    const body = noise(2 * MiB);
    const { url } = await serve(async (request, response) =>
      response.json([digest(request.rawContent()), digest(await buffer(request.stream()))]),
    );
    assert.deepEqual(await (await post(url, body)).json(), [digest(body), digest(body)]);
  });

  it('keeps no slab for the pieces of a body that trickles in among other traffic', async () => {
    const program = await launchServer(
      `const server = new HttpServer('127.0.0.1', 0, { inProcess: true, headerTimeoutMs: 600000 });
      server.on('request', async (request, response) => {
        if (request.path === '/memory') for (const _ of [1, 2]) await gc({ type: 'major', execution: 'async' });
        response.json(request.path === '/memory' ? process.memoryUsage().arrayBuffers : request.text());
      });`,
      { nodeOptions: ['--expose-gc', '--no-concurrent-array-buffer-sweeping'] },
    );
    const [slow, other] = [await rawClient(program.port), await rawClient(program.port)];
    const ask = async (...request: Parameters<typeof head>) => (
      await other.write(head(...request)),
      (await readReply(other)).body
    );
    const before = Number(await ask('GET /memory'));
    await slow.write(head('POST /', 'Content-Length: 201'));
    for (let count = 0; count < 200; count++) {
      await slow.write('a');
      await ask('GET /', `Padding: ${'p'.repeat(30_000)}`);
    }
    // The slabs would be more than 6 MB.
    assert.ok(Number(await ask('GET /memory')) - before < 2 * MiB);
    await slow.write('a');
    assert.equal((await readReply(slow)).body, `"${'a'.repeat(201)}"`);
  });
});

for (const [mode, uploadMaxFilesize] of [
  ['buffered', 0],
  ['spooled', 64 * MiB],
] as const) {
  describe(`Multipart forms, ${mode}`, () => {
    const describeFile = ({ tmp_name, ...file }: UploadedFile) => ({
      ...file,
      digest: digest(readFileSync(tmp_name)),
    });
    const describeForm = ({ post, files }: Request, response: Response) =>
      response.json({
        post,
        files: Object.fromEntries(
          Object.entries(files).map(([name, some]) => [name, [some].flat().map(describeFile)]),
        ),
      });
    const file = (name, content, type = 'application/octet-stream') => ({
      name,
      type,
      size: content.length,
      error: 0,
      digest: digest(content),
    });
    async function serveForms(listener = describeForm as (request: Request, response: Response) => unknown) {
      const folder = tempFolder();
      const emptied = () => until(() => readdirSync(folder).length === 0);
      return { folder, emptied, ...(await serve(listener, { uploadMaxFilesize, uploadTmpDir: folder })) };
    }

    it('reads what fetch and curl send', async () => {
      const { url, emptied } = await serveForms();
      const photo = noise(MiB);
      const form = new FormData();
      form.append('名"', 'é\r\n');
      form.append('k', '1');
      form.append('k', '');
      form.append('f', new File([photo], 'ré"su;mé.png', { type: 'image/png' }));
      form.append('f', new File([], 'empty'));
      assert.deepEqual(await (await post(url, form)).json(), {
        post: { '名"': 'é\r\n', k: ['1', ''] },
        files: { f: [file('ré"su;mé.png', photo, 'image/png'), file('empty', '')] },
      });
      const path = join(tempFolder(), '写真.bin');
      writeFileSync(path, photo);
      assert.deepEqual(JSON.parse(await curl(url, '-F', 'a=é', '-F', `up=@${path}`)), {
        post: { a: 'é' },
        files: { up: [file('写真.bin', photo)] },
      });
      await emptied();
    });

    it('reads a form alike wherever it is cut, and keeps folders out of names', async () => {
      const { send } = await serveForms();
      const near = '\r\n--\r\n-B\r--B\r\n';
      const body = `preamble\r\n${multipart(
        ['name="unused"; filename=""', ''],
        ['name="a\\"b"', near],
        ['name=f; filename="../../etc/passwd"', near],
        ['name=f; filename="C:\\dir\\a.txt"', ''],
        ["name=f; filename=a; filename*=UTF-8''%E2%82%AC", 'x'],
      )}epilogue`;
      const random = seededRandom(5);
      const client = await send('');
      for (let longest = 1; longest < 100; longest += 7) {
        let pieces = head('POST /', `Content-Type: ${MULTIPART}`, 'Transfer-Encoding: chunked');
        for (let at = 0; at < body.length;) pieces += chunk(body.slice(at, (at += 1 + random(longest))));
        await client.write(pieces + chunk(''));
        assert.deepEqual(JSON.parse((await readReply(client)).body), {
          post: { 'a"b': near },
          files: { f: [file('passwd', near), file('a.txt', ''), file('€', 'x')] },
        });
      }
    });

    it('refuses a malformed form, and leaves no file', async () => {
      const { url, emptied, errors } = await serveForms((request, response) => response.json(request.files));
      const whole = multipart(['name=a; filename=a', 'content']);
      assert.equal((await post(url, whole.slice(0, -6), MULTIPART)).status, 400);
      assert.equal((await post(url, whole, 'multipart/form-data')).status, 400);
      assert.equal((await post(url, multipart(['filename=a', '']), MULTIPART)).status, 400);
      assert.equal((await post(url, multipart([`name=${'a'.repeat(9000)}`, '']), MULTIPART)).status, 400);
      assert.equal(
        (await post(url, multipart(...Array(1001).fill(['name=a; filename=a', ''])), MULTIPART)).status,
        413,
      );
      await emptied();
      assert.deepEqual(errors, []);
    });

    it('keeps a file private until the reply ends or the client leaves, and a moved one for good', async () => {
      const held: [UploadedFile, Response][] = [];
      const { send, emptied } = await serveForms((request, response) =>
        held.push([request.files.a as UploadedFile, response]),
      );
      const body = multipart(['name=a; filename=a', 'content']);
      const upload = head('POST /', `Content-Type: ${MULTIPART}`, `Content-Length: ${body.length}`) + body;
      const client = await send(upload);
      const [first, response] = await until(() => held[0]);
      assert.equal(statSync(first.tmp_name).mode & 0o077, 0);
      const kept = join(tempFolder(), 'kept');
      response.end();
      renameSync(first.tmp_name, kept);
      await client.write(upload);
      const [second] = await until(() => held[1]);
      assert.equal(readFileSync(second.tmp_name, 'utf8'), 'content');
      client.socket.resetAndDestroy();
      await emptied();
      assert.equal(readFileSync(kept, 'utf8'), 'content');
    });
  });
}

describe('uploadMaxFilesize', () => {
  it('takes files past packageMaxLength up to itself, but not fields or other bodies', async () => {
    const folder = tempFolder();
    const { url, send } = await serve(
      (request, response) => {
        assert.throws(() => request.rawContent(), { code: 'ERR_INVALID_STATE' });
        response.end(digest(readFileSync((request.files.a as UploadedFile).tmp_name)));
      },
      { uploadMaxFilesize: 9 * MiB, packageMaxLength: 1000, uploadTmpDir: folder },
    );
    const content = noise(8 * MiB);
    const form = new FormData();
    form.append('a', new File([content], 'a'));
    assert.equal(await (await post(url, form)).text(), digest(content));
    assert.equal((await post(url, multipart(['name=a', 'a'.repeat(1001)]), MULTIPART)).status, 413);
    assert.equal((await post(url, 'a'.repeat(1001))).status, 413);
    const type = `Content-Type: ${MULTIPART}`;
    assert.equal(
      (await readReply(await send(head('POST /', type, `Content-Length: ${9 * MiB + 1}`)))).status,
      413,
    );
    const endless = chunk(multipart(['name=a; filename=a', 'a'.repeat(9 * MiB)]));
    assert.equal(
      (await readReply(await send(head('POST /', type, 'Transfer-Encoding: chunked') + endless))).status,
      413,
    );
    await until(() => readdirSync(folder).length === 0);
  });

  it('removes the file of a client that leaves midway, and reports a disk that fails', async () => {
    const folder = tempFolder();
    const { send, errors } = await serve(() => assert.fail(), {
      uploadMaxFilesize: MiB,
      uploadTmpDir: folder,
    });
    const leaving = await send(UPLOAD_BEGINS);
    await until(() => readdirSync(folder).length === 1);
    leaving.socket.destroy();
    await until(() => readdirSync(folder).length === 0);
    assert.equal(errors.length, 0);

    const client = await send(UPLOAD_BEGINS);
    rmSync(join(folder, await until(() => readdirSync(folder)[0])));
    await client.write('a'.repeat(99));
    assert.equal((await readReply(client)).status, 500);
    assert.deepEqual(
      errors.map(({ code }) => code),
      ['ENOENT'],
    );
  });

  it('leaves no file after a worker exits or is killed, and spares those of the living', async () => {
    const folder = tempFolder();
    const neighbour = await serve(() => {}, {
      uploadMaxFilesize: MiB,
      uploadTmpDir: folder,
      headerTimeoutMs: 600_000,
    });
    await neighbour.send(UPLOAD_BEGINS);
    const living = await until(() => readdirSync(folder)[0]);
    const source = (inProcess) => `
      const settings = { workerNum: 1, uploadMaxFilesize: 1e6, uploadTmpDir: ${JSON.stringify(folder)} };
      const server = new HttpServer('127.0.0.1', 0, { ...settings, inProcess: ${inProcess} });
      server.on('request', () => (${inProcess} ? process.exit() : process.kill(process.pid, 'SIGKILL')));`;
    for (const inProcess of [true, false]) {
      const program = await launchServer(source(inProcess));
      await (await rawClient(program.port)).write(UPLOAD_BEGINS);
      await until(() => readdirSync(folder).length === 2);
      await (await rawClient(program.port)).write(head('GET /'));
      await until(() => readdirSync(folder).length === 1);
      assert.deepEqual(readdirSync(folder), [living]);
    }
  });
});

describe('streamRequestBody', () => {
  const settings = { streamRequestBody: true, packageMaxLength: 1000 };

  it('runs the listener at the head, and reads the client no faster than the listener reads', async () => {
    const arrived = latch<[Request, Response]>();
    const { send, server } = await serve(
      (...both) => (both[0].path === '/' ? arrived.open(both) : both[1].end()),
      settings,
    );
    const body = Buffer.concat(Array(48).fill(noise(MiB)));
    const client = await send(head('PUT /', `Content-Length: ${body.length}`));
    const [request, response] = await arrived.opened;
    let written = false;
    void client.write(body).then(() => (written = true));
    // Each exchange is a turn in which the body could have been read.
    const other = await rawClient(server.port);
    for (let turn = 0; turn < 100; turn++) await other.write(head('GET /other')).then(() => readReply(other));
    const hash = createHash('md5');
    assert.equal(written, false);
    for await (const piece of request.stream()) {
      assert.ok(piece.length < MiB);
      hash.update(piece);
    }
    response.end(hash.digest('hex'));
    assert.equal((await readReply(client)).body, digest(body));
    await client.write(head('GET /next'));
    assert.equal((await readReply(client)).status, 200);
  });

  it('streams small and pipelined bodies alike', async () => {
    const { send, errors } = await serve(async (request, response) => {
      if (request.method === 'PUT') assert.throws(() => request.json(), { code: 'ERR_INVALID_STATE' });
      response.end(await text(request.stream()));
    }, settings);
    const client = await send(
      `${head('PUT /', 'Content-Length: 2')}ab${head('PUT /', 'Transfer-Encoding: chunked')}${['c', 'd', ''].map(chunk).join('')}${head('GET /')}`,
    );
    for (const body of ['ab', 'cd', '']) assert.equal((await readReply(client)).body, body);
    assert.deepEqual(errors, []);
  });

  it('invites a body only when it is read, and closes after refusing one', async () => {
    const { send } = await serve(
      async (request, response) =>
        request.path === '/no' ? response.redirect('/') : response.end(await text(request.stream())),
      settings,
    );
    const expecting = (path) => head(`PUT ${path}`, 'Expect: 100-continue', 'Content-Length: 2');
    const client = await send(expecting('/'));
    assert.equal((await readHead(client)).status, 100);
    await client.write(`ab${expecting('/no')}`);
    assert.equal((await readReply(client)).body, 'ab');
    assert.equal((await readReply(client)).status, 302);
    assert.equal(await client.ended(), '');
  });

  it('fails the stream of a client that leaves, whether it is read or not', async () => {
    const held: Request[] = [];
    const { send, errors } = await serve((request) => held.push(request), settings);
    const begun = `${head('PUT /', 'Content-Length: 9')}ab`;
    const clients = [await send(begun), await send(begun)];
    await until(() => held.length === 2);
    const failed = assert.rejects(text(held[0].stream()), { code: 'ERR_BAD_REQUEST' });
    for (const { socket } of clients) socket.destroy();
    await failed;
    await until(() => held[1].signal.aborted);
    assert.deepEqual(errors, []);
  });
});
