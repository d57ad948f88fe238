import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest } from './support/cleanup.js';
import { noise } from './support/peers.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient } from './support/server.js';
import { frame, frameClient, PING, TEXT } from './support/websocket.js';

const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;

/** More than the system's buffers take. */
const CONTENT = noise(24 << 20);

function largeFile() {
  const file = join(tempFolder(), 'large.bin');
  writeFileSync(file, CONTENT);
  return file;
}

describe('what moves at a reload', () => {
  it('a download from sendfile(), also where the connection is to close after it', async () => {
    const file = largeFile();
    const program = await launchServer(`
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 });
      server.on('request', (request, response) => {
        if (request.path === '/small') return response.end('small');
        if (request.path === '/file') response.sendfile(${JSON.stringify(file)});
        else response.end(process.getBuiltinModule('node:fs').readFileSync(${JSON.stringify(file)}));
        report('answered');
      });`);
    const requests = [get('/file'), get('/file', 'Connection: close\r\n'), 'GET /bytes HTTP/1.0\r\n\r\n'];
    const clients = await Promise.all(requests.map(() => rawClient(program.port)));
    clients.forEach((client, index) => client.socket.pause().write(requests[index]));
    await program.report('answered', 3);
    // It is the open file that moves, as a deploy may delete its name.
    rmSync(file);
    await program.reload();
    await program.reload();
    for (const client of clients) {
      client.socket.resume();
      assert.match(await client.line('\r\n\r\n'), /^HTTP\/1.1 200/);
      assert.ok((await client.take(CONTENT.length)).equals(CONTENT));
    }
    await clients[0].write(get('/small'));
    await clients[0].line('small');
    assert.deepEqual([await clients[1].ended(), await clients[2].ended(), program.stderr], ['', '', '']);
  });

  it('ranges of files between other output, in order', async () => {
    const file = JSON.stringify(largeFile());
    const program = await launchServer(`
      const server = new Server('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 });
      server.on('receive', (server, fd) => {
        server.sendfile(fd, ${file}, 7);
        for (let n = 1; n <= 50; n++) { server.send(fd, n + ':'); server.sendfile(fd, ${file}, n * 100, n); }
        server.close(fd);
        report('queued');
      });`);
    const client = await rawClient(program.port);
    client.socket.pause().write('go');
    await program.report('queued');
    await program.reload();
    client.socket.resume();
    await client.ended();
    const pieces = [CONTENT.subarray(7)];
    for (let n = 1; n <= 50; n++) pieces.push(Buffer.from(`${n}:`), CONTENT.subarray(n * 100, n * 101));
    assert.ok(client.bytes.equals(Buffer.concat(pieces)));
  });

  it('the messages for its worker id, while an open reply keeps the old worker', async () => {
    const program = await launchServer(`
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1, maxWaitMs: 600_000 });
      server.on('request', (request, response) => response.write('open'));
      server.on('workerStart', () => {
        report('started', process.pid);
        server.retiring.onabort = () => report('retiring');
      });
      server.on('pipeMessage', (server, from, n) => report('message', [process.pid, from, n]));
      if (swoole.role() === 'master') process.on('SIGHUP', () => [1, 2, 3].forEach((n) => server.sendMessage(n, 0)));`);
    const client = await rawClient(program.port);
    await client.write(get('/'));
    await client.line('open');
    program.signal('SIGUSR1');
    await program.report('retiring');
    program.signal('SIGHUP');
    await program.report('message', 3);
    const successor = await program.report('started', 2);
    assert.deepEqual(
      [program.reports('message'), client.closed],
      [[1, 2, 3].map((n) => [successor, -1, n]), false],
    );
  });
});

describe('timeouts while workers are replaced again and again', () => {
  /** The next reload begins as soon as one has ended, which is sooner than any of these timeouts. */
  async function reloadingServer(source) {
    const program = await launchServer(`${source}
      server.on('start', () => void server.reload()).on('afterReload', () => void server.reload());`);
    await program.report('reloaded');
    return program;
  }

  function keepSending(client, bytes) {
    const timer = setInterval(() => client.socket.write(bytes), 20);
    afterTest(() => clearInterval(timer));
  }

  it('still end heads that are late, and clients that are idle, silent or do not read', async () => {
    const program = await reloadingServer(`const ms = 2500;
      const server = new WebSocketServer('127.0.0.1', 0, {
        workerNum: 1, headerTimeoutMs: ms, keepAliveTimeoutMs: ms, sendTimeoutMs: ms, websocketPingIntervalMs: ms,
      });
      server.on('message', () => {}).on('close', (server, fd, id, info) => report('close', info.code));
      server.on('request', (request, response) => {
        if (request.path === '/large') report('fd', request.fd);
        response.end(request.path === '/large' ? Buffer.alloc(24 << 20) : 'done');
      });
      const raw = server.listen('127.0.0.1').set({ heartbeatIdleMs: ms }).on('receive', () => {}).on('close', () => {});
      server.on('start', () => report('raw', raw.port)).on('afterReload', () => report('open', server.connections));`);
    const [halfSent, dribbling, mute, idle, notReading] = await Promise.all(
      Array.from({ length: 5 }, () => rawClient(program.port)),
    );
    const silentRaw = await rawClient(await program.report('raw'));
    await halfSent.write('GET / HTTP/1.1\r\nHo');
    await dribbling.write('GET / HTTP/1.1\r\nHost: a');
    keepSending(dribbling, 'a');
    await idle.write(get('/'));
    notReading.socket.pause().write(get('/large'));
    const [silent, inFrame] = await Promise.all([frameClient(program.port), frameClient(program.port)]);
    await inFrame.write(frame(TEXT, 'unfinished').subarray(0, 3));

    for (const client of [halfSent, dribbling]) assert.match(await client.line(), /^HTTP\/1.1 408/);
    assert.match(await idle.ended(), /done$/);
    assert.deepEqual([await mute.ended(), await silentRaw.ended()], ['', '']);
    for (const client of [silent, inFrame]) {
      await client.expect(PING);
      assert.equal(await client.ended(), '', 'one ping, and then the end');
    }
    await program.until(() => program.reports('open').at(-1).length === 0);
    assert.deepEqual([program.reports('close'), program.stderr], [[1006, 1006], '']);
  });
});
