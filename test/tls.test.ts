import assert from 'node:assert/strict';
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect, type TLSSocket } from 'node:tls';
import { HttpServer, Server, SOCK_UDP } from 'swoole-node';
import { fromFetch } from 'swoole-node/adapters';
import { makeCertificate } from './support/certificate.js';
import { afterTest } from './support/cleanup.js';
import { curl } from './support/curl.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient, RawClient, startInProcess } from './support/server.js';
import { until } from './support/wait.js';
import { startWebSocketServer, wsClient } from './support/websocket.js';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const nameOf = (socket) => (socket as TLSSocket).getPeerCertificate().subject.CN;

function fileWith(content) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

async function tlsClient(port, options = {}) {
  const socket = connect({ host: '127.0.0.1', port, ...options });
  const client = Object.assign(new RawClient(socket), { tls: socket });
  await once(socket, 'secureConnect');
  return client;
}

async function startEcho(settings) {
  const server = new Server('127.0.0.1', 0, settings);
  server.on('receive', (server, fd, workerId, data) => server.send(fd, data));
  await startInProcess(server);
  return server;
}

async function assertEchoes(client) {
  await client.write('hello\n');
  assert.equal(await client.line(), 'hello');
}

async function httpsGet(port, path, options) {
  const [response] = await once(get({ host: '127.0.0.1', port, path, agent: false, ...options }), 'response');
  const name = response.socket.getPeerCertificate().subject?.CN;
  return { name, connection: response.headers.connection, body: await text(response) };
}

describe('TLS', () => {
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    it(`carries bytes and a file whole over ${version}, to a client that reads late`, async () => {
      const { files, cert: ca } = makeCertificate();
      const data = randomBytes(6 * 2 ** 20);
      const path = fileWith(data);
      const server = new Server('127.0.0.1', 0, { ...files, socketBufferSize: 2 ** 25 });
      let received = 0;
      // Before the handshake has ended.
      server.on('connect', (server, fd) => server.send(fd, 'welcome\n'));
      server.on('receive', (server, fd, workerId, piece) => {
        server.send(fd, piece);
        if ((received += piece.length) < data.length) return;
        server.sendfile(fd, path, 1);
        server.close(fd);
      });
      await startInProcess(server);
      const client = await tlsClient(server.port, { ca, minVersion: version, maxVersion: version });
      assert.deepEqual([client.tls.getProtocol(), await client.line()], [version, 'welcome']);
      client.socket.pause().write(data);
      await until(() => received === data.length);
      client.socket.resume();
      await until(() => client.closed);
      assert.equal(digest(client.bytes), digest(Buffer.concat([data, data.subarray(1)])));
      assert.equal(client.error, undefined);
    });
  }

  it('serves HTTPS to curl, and to a client that half-closes', async () => {
    const { files, cert: ca } = makeCertificate();
    const server = new HttpServer('127.0.0.1', 0, files);
    server.on('request', async (request, response) =>
      response.end(`${request.method} ${request.text().length}`),
    );
    await startInProcess(server);
    const upload = ['--data-binary', `@${fileWith('x'.repeat(1_500_000))}`];
    const args = ['--cacert', files.sslCertFile, ...upload];
    assert.equal(await curl(...args, `https://127.0.0.1:${server.port}/`), 'POST 1500000');

    const client = await tlsClient(server.port, { ca });
    client.socket.end('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    assert.match(await client.ended(), /^HTTP\/1.1 200 .*GET 0$/s);
  });

  it('serves WebSockets, with compression and topics', async () => {
    const { files, cert: ca } = makeCertificate();
    const { server, port, opened } = await startWebSocketServer({ ...files, websocketCompression: true });
    const client = await wsClient(`wss://127.0.0.1:${port}`, { ca });
    const large = randomBytes(500_000);
    assert.deepEqual([await client.ask('small'), await client.ask(large)], ['small', large]);
    server.subscribe(opened[0], 'all');
    server.publish('all', 'news');
    assert.equal(await client.next(), 'news');
    client.socket.close(4000);
    assert.equal((await client.closed()).code, 4000);
  });

  it('chooses the certificate by the name that is asked for', async () => {
    const sslSniCerts = Object.fromEntries(
      ['Shop.test', '*.apps.test', 'own.apps.test'].map((name) => [name, makeCertificate(name).files]),
    );
    const { port } = await startEcho({ ...makeCertificate('fallback').files, sslSniCerts });
    for (const [servername, expected] of [
      ['shop.TEST', 'Shop.test'],
      ['a.apps.test', '*.apps.test'],
      ['own.apps.test', 'own.apps.test'],
      ['a.b.apps.test', 'fallback'],
      ['apps.test', 'fallback'],
      ['', 'fallback'],
    ]) {
      for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
        const client = await tlsClient(port, { servername, maxVersion, rejectUnauthorized: false });
        assert.equal(nameOf(client.socket), expected);
        await assertEchoes(client);
      }
    }
  });

  it('refuses old versions, weak ciphers under any name, and plain text', async () => {
    const { files, cert: ca } = makeCertificate();
    const server = await startEcho({ ...files, sslSniCerts: { localhost: files } });
    const old = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' };
    const weak = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-SHA' };
    for (const options of [old, weak, { ...weak, servername: 'localhost' }]) {
      await assert.rejects(tlsClient(server.port, { ca, ...options }), { code: /ALERT|ECONNRESET/ });
    }
    const plain = await rawClient(server.port);
    await plain.write('GET / HTTP/1.1\r\n\r\n');
    assert.doesNotMatch(await plain.ended(), /GET/);
    await until(() => server.connections.length === 0);
    await assertEchoes(await tlsClient(server.port, { ca }));
  });

  it('ends a handshake that takes longer than headerTimeoutMs', async () => {
    const { port } = await startEcho({ ...makeCertificate().files, headerTimeoutMs: 30 });
    const began = performance.now();
    const client = await rawClient(port);
    await client.write(Buffer.of(0x16, 3, 1));
    await client.ended();
    assert.ok(performance.now() - began >= 30);
  });

  it('secures only the ports that are meant', async () => {
    const { files, cert: ca } = makeCertificate();
    const server = new Server('127.0.0.1', 0, files);
    server.on('receive', (server, fd, workerId, data) => server.send(fd, data));
    const [same, plain] = [
      server.listen('127.0.0.1').set({ backlog: 8 }),
      server.listen('127.0.0.1').set({ ssl: false }),
    ];
    await startInProcess(server);
    await assertEchoes(await tlsClient(same.port, { ca }));
    await assertEchoes(await rawClient(plain.port));
  });
});

describe('TLS certificate files', () => {
  it('sends the chain, and reads a key that is encrypted or in the same file', async () => {
    const root = makeCertificate('root');
    const middle = makeCertificate('middle', { issuer: root.files });
    const own = makeCertificate('localhost', { issuer: middle.files, passphrase: 'sésame' });
    const { port } = await startEcho({
      sslCertFile: fileWith(`${own.key}${own.cert}\ufeff${middle.cert}`),
      sslPassphrase: 'sésame',
    });
    await assertEchoes(await tlsClient(port, { ca: root.cert }));
  });

  it('reads files as editors save them', async () => {
    const { cert, key } = makeCertificate();
    for (const save of [
      (pem) => `\ufeff${pem.replaceAll('\n', '\r\n')}`,
      (pem) => Buffer.from(`\ufeff${pem}`, 'utf16le'),
      (pem) => `  ${pem.replaceAll('\n', '\r  ')}`,
      (pem) => `Bag Attributes\n\n${pem.trimEnd()}`,
    ]) {
      const { port } = await startEcho({
        sslCertFile: fileWith(save(cert)),
        sslKeyFile: fileWith(save(key)),
      });
      await assertEchoes(await tlsClient(port, { ca: cert }));
    }
  });

  it('says what is wrong with them, and does not start', async () => {
    const { files, cert } = makeCertificate();
    const locked = makeCertificate('localhost', { passphrase: 'right' });
    for (const [settings, message] of [
      [{ ...files, sslCertFile: join(tempFolder(), 'missing') }, /sslCertFile cannot be read/],
      [{ ...files, sslCertFile: files.sslKeyFile }, /no usable PEM certificate/],
      [{ ...files, sslCertFile: fileWith(new X509Certificate(cert).raw) }, /no usable PEM certificate/],
      [{ ...files, sslCertFile: fileWith(cert + cert.slice(0, 200)) }, /damaged chain/],
      [{ sslCertFile: files.sslCertFile }, /no PEM key/],
      [{ sslKeyFile: files.sslKeyFile }, /needs sslCertFile/],
      [locked.files, /sslPassphrase/],
      [{ ...locked.files, sslPassphrase: 'wrong' }, /sslPassphrase/],
      [{ ...locked.files, sslPassphrase: 'right', sslCertFile: files.sslCertFile }, /does not belong/],
      [{ ...files, sslSniCerts: { 'shop.test': locked.files } }, /shop\.test.*sslPassphrase/],
      [{ ...files, sockType: SOCK_UDP }, /stream socket/],
    ] as const) {
      const server = new Server('127.0.0.1', 0, { ...settings, inProcess: true });
      server.on('receive', () => {}).on('packet', () => {});
      await assert.rejects(server.start(), { code: 'ERR_TLS_CONFIG', message });
    }
  });
});

describe('TLS under an adapter', () => {
  it('gives the scheme of the port that was asked', async () => {
    const { files, cert: ca } = makeCertificate();
    const server = new HttpServer('127.0.0.1', 0, files);
    server.on(
      'request',
      fromFetch((request) => new Response(new URL(request.url).protocol)),
    );
    const plain = server.listen('127.0.0.1').set({ ssl: false });
    await startInProcess(server);
    assert.equal((await httpsGet(server.port, '/', { ca })).body, 'https:');
    const client = await rawClient(plain.port);
    await client.write('GET / HTTP/1.0\r\n\r\n');
    assert.match(await client.ended(), /\r\nhttp:$/);
  });
});

describe('TLS at a reload', () => {
  const launchSecure = (files, settings = {}) =>
    launchServer(`
      const server = new WebSocketServer('127.0.0.1', 0, ${JSON.stringify({ workerNum: 1, ...files, ...settings })});
      const released = new Promise((resolve) => process.on('SIGURG', resolve));
      const hold = () => (report('held', process.pid), released);
      server.on('request', async ({ path }, response) => {
        if (path === '/held') await hold();
        response.end(String(process.pid));
      });
      server.on('message', async (server, { fd, data }) => {
        if (data === 'held') await hold();
        server.push(fd, data);
      });
      server.on('close', (server, fd, workerId, { code }) => report('close', code));
      const raw = server.listen('127.0.0.1');
      raw.on('receive', (server, fd, workerId, data) => server.send(fd, data)).on('close', () => {});
      const plain = server.listen('127.0.0.1').set({ ssl: false });
      server.on('adopt', () => report('adopt'));
      server.on('start', () => report('ports', { raw: raw.port, plain: plain.port }));`);

  it('reads the certificate anew, and keeps the old one if the new is broken', async () => {
    const [first, second] = [makeCertificate('first'), makeCertificate('second')];
    const program = await launchSecure(first.files);
    const served = async () => (await httpsGet(program.port, '/', { ca: [first.cert, second.cert] })).name;
    writeFileSync(first.files.sslCertFile, second.cert);
    program.signal('SIGUSR1');
    assert.match(await program.report('reloadError'), /does not belong/);
    assert.equal(await served(), 'first');
    writeFileSync(first.files.sslKeyFile, second.key);
    await program.reload();
    assert.equal(await served(), 'second');
  });

  it('answers what has begun, serves on meanwhile, and then closes cleanly', async () => {
    const { files, cert: ca } = makeCertificate();
    const program = await launchSecure(files);
    const agent = new Agent({ keepAlive: true, ca });
    afterTest(() => agent.destroy());
    const ports = await program.report('ports');
    const raw = await tlsClient(ports.raw, { ca });
    await assertEchoes(raw);
    const websocket = await wsClient(`wss://127.0.0.1:${program.port}`, { ca });
    websocket.socket.send('held');
    const request = httpsGet(program.port, '/held', { agent });
    const oldPid = await program.report('held', 2);
    // A connection that can move shows when the old worker has begun to leave.
    await wsClient(`ws://127.0.0.1:${ports.plain}`);
    const reloaded = program.reload();
    await program.report('adopt');
    assert.equal(await websocket.ask('meanwhile'), 'meanwhile');

    process.kill(oldPid, 'SIGURG');
    assert.deepEqual(await request, { name: 'localhost', connection: 'close', body: `${oldPid}` });
    assert.deepEqual([await websocket.next(), (await websocket.closed()).code], ['held', 1012]);
    assert.deepEqual([await raw.ended(), raw.error], ['', undefined]);
    await reloaded;
    assert.equal(await program.report('close'), 1012);
    assert.notEqual((await httpsGet(program.port, '/', { agent })).body, `${oldPid}`);
  });

  it('closes a WebSocket with 1012 also when maxWaitMs runs out', async () => {
    const { files, cert: ca } = makeCertificate();
    const program = await launchSecure(files, { maxWaitMs: 50 });
    const websocket = await wsClient(`wss://127.0.0.1:${program.port}`, { ca });
    websocket.socket.send('held');
    await program.report('held');
    const began = performance.now();
    await program.reload();
    // A worker that stalls for two seconds more is killed.
    const { code } = await websocket.closed();
    assert.ok(code === 1012 || performance.now() - began >= 2000, `closed with ${code}`);
  });

  it('fails no request of clients that keep their connections, or that do not', async () => {
    const { files, cert: ca } = makeCertificate();
    const program = await launchSecure(files, { workerNum: 2 });
    let reloading = true;
    const clients = [true, true, false].map(async (keepAlive) => {
      const agent = new Agent({ keepAlive, ca });
      afterTest(() => agent.destroy());
      const answers = new Set();
      for (let last = false, previous = performance.now(); !last;) {
        last = !reloading;
        const began = performance.now();
        try {
          answers.add((await httpsGet(program.port, '/', { agent })).body);
        } catch (error) {
          // A leaving worker closes a connection that is idle for two seconds, as a stall of this test makes it.
          if (performance.now() - previous < 2000) throw error;
          last = false;
        }
        previous = began;
      }
      agent.destroy();
      return answers;
    });
    const reloads = program.reload().then(() => program.reload());
    const [, ...answers] = await Promise.all([reloads.finally(() => (reloading = false)), ...clients]);
    for (const pids of answers) assert.match([...pids].join(), /^\d+(,\d+)*$/);
    assert.equal(program.stderr, '');
  });
});
