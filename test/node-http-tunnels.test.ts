// Connections that an application of node:http takes over: upgrades and CONNECT.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectSecurely, TLSSocket } from 'node:tls';
import fc from 'fast-check';
import { fromNode } from 'swoole-node/adapters';
import { createServer } from 'swoole-node/http';
import { WebSocketServer } from 'ws';
import { head, noise, readHead, readReply, serve } from './http/harness.js';
import { listen, serveProgram, textOf } from './http/node-server.js';
import { issue } from './support/authority.js';
import { rawClient } from './support/server.js';
import { latch, seededRandom, until } from './support/wait.js';
import { wsClient } from './support/websocket.js';

const UPGRADE = head('GET /', 'Connection: Upgrade', 'Upgrade: test');
const CONNECT = 'CONNECT example.test:443 HTTP/1.1\r\n\r\n';

async function openTunnel(options = {}) {
  const opened = latch<[Socket, Buffer]>();
  const server = createServer((req, res) => res.end('plain')).on('upgrade', (req, socket, rest) =>
    opened.open([socket as Socket, rest]),
  );
  const served = await listen(server);
  const client = await served.send(`${UPGRADE}early`, options);
  const [socket, rest] = await opened.opened;
  return { ...served, client, socket, rest };
}

describe('upgrade and connect', () => {
  it('hand over what followed the head, and a socket that closes each direction by itself', async () => {
    const large = noise(3_000_000);
    const first = await openTunnel({ allowHalfOpen: true });
    assert.equal(String(first.rest), 'early');
    first.socket.end(large);
    await once(first.client.socket, 'end');
    first.client.socket.end('after your end');
    assert.ok(first.client.bytes.equals(large));
    assert.equal(String(await buffer(first.socket)), 'after your end');
    await until(() => first.socket.closed);

    const second = await openTunnel({ allowHalfOpen: true });
    second.client.socket.end('before your end');
    await once(second.socket.resume(), 'end');
    second.socket.end(large);
    await second.client.ended();
    assert.deepEqual([second.client.bytes.equals(large), second.client.error], [true, undefined]);
  });

  it('have backpressure both ways', async () => {
    const { client, socket, url } = await openTunnel();
    const size = 64 * 2 ** 20;
    client.socket.pause().write(Buffer.alloc(size));
    assert.equal(socket.write(Buffer.alloc(size)), false);
    const drained = once(socket, 'drain');
    await until(() => socket.readableLength > 0);
    for (let turn = 0; turn < 50; turn++) await textOf(url);
    assert.ok(
      socket.readableLength < 2 ** 20 && client.socket.writableLength > 0 && socket.writableNeedDrain,
    );
    let read = 0;
    socket.on('data', (chunk) => (read += chunk.length));
    client.socket.resume();
    await Promise.all([drained, until(() => read === size && client.size === size)]);
  });

  it('deliver a write whose callback destroys the socket, and can be read after a pause', async () => {
    const { client, socket } = await openTunnel();
    socket
      .on('data', () => {})
      .pause()
      .removeAllListeners('data');
    await client.write('hello');
    assert.equal(String(await until(() => socket.read())), 'hello');
    socket.write(Buffer.alloc(20_000_000), () => socket.destroy());
    await client.ended();
    assert.deepEqual([client.size, client.error], [20_000_000, undefined]);
  });

  it('are not made of an offer that the application passes over, though it watches the socket', async () => {
    const server = createServer((req, res) => req.pipe(res)).on('connection', (socket) =>
      socket.on('data', () => {}),
    );
    const client = await (
      await listen(server)
    ).send(
      head('POST /', 'Connection: Upgrade', 'Upgrade: h2c', 'Expect: 100-continue', 'Content-Length: 2'),
    );
    await readHead(client);
    await client.write('ab');
    assert.equal((await readReply(client)).body, 'ab');
  });

  it("tell of the client's reset, and outlast closeAllConnections()", async () => {
    const { client, socket, server } = await openTunnel();
    server.closeAllConnections();
    socket.write('still here');
    await client.line('here');
    client.socket.resetAndDestroy();
    assert.equal((await once(socket, 'error'))[0].code, 'ECONNRESET');
  });

  it('without a listener make an ordinary request of an upgrade, and close at CONNECT', async () => {
    const { send } = await listen(createServer((req, res) => res.end(req.url)));
    const client = await send(UPGRADE + head('GET /next'));
    assert.deepEqual([(await readReply(client)).body, (await readReply(client)).body], ['/', '/next']);
    assert.equal(await (await send(CONNECT)).ended(), '');
  });

  it('let a proxy start TLS within a tunnel', async () => {
    const { key, cert } = issue(['example.test']);
    const server = createServer().on('connect', (req, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      new TLSSocket(socket as Socket, { isServer: true, key, cert }).end(req.url);
    });
    const client = await (await listen(server)).send(CONNECT);
    await readHead(client);
    const secure = connectSecurely({ socket: client.socket, rejectUnauthorized: false });
    assert.equal(String(await buffer(secure)), 'example.test:443');
  });

  it('work with ws: attached, from within a request listener, and through req.socket.server under fromNode', async () => {
    const echo = (socket) => socket.on('message', (data) => socket.send(String(data)));
    const attached = createServer();
    new WebSocketServer({ server: attached }).on('connection', echo);
    const loose = new WebSocketServer({ noServer: true });
    const within = createServer((req) => loose.handleUpgrade(req, req.socket, Buffer.alloc(0), echo));
    const adapted = await serve(
      fromNode(
        (req, res) => (new WebSocketServer({ server: req.socket.server }).on('connection', echo), res.end()),
      ),
    );
    await adapted.ask();
    for (const { port } of [await listen(attached), await listen(within), adapted]) {
      const { socket } = await wsClient(`ws://127.0.0.1:${port}`);
      socket.send('é'.repeat(100_000));
      assert.equal(String((await once(socket, 'message'))[0]), 'é'.repeat(100_000));
      socket.close(4000);
      assert.equal((await once(socket, 'close'))[0], 4000);
    }
  });
});

describe('A tunnel whose worker leaves', () => {
  const PROGRAM = `import { createServer } from 'node:http';
    import { WebSocketServer } from 'ws';
    const server = createServer().listen(0, '127.0.0.1');
    new WebSocketServer({ server }).on('connection', (socket) => socket.on('close', (code) => report('closed', code)));
    server.on('connect', (req, socket) => socket.pipe(socket));`;

  it('ends a WebSocket with 1012 at a reload and 1001 at a stop, and any other with an ordinary close', async () => {
    const program = await serveProgram(PROGRAM, 'app.mjs --workers 1');
    const [{ socket }, tunnel] = [
      await wsClient(`ws://127.0.0.1:${program.port}`),
      await rawClient(program.port),
    ];
    await tunnel.write(`${CONNECT}`);
    await tunnel.write('ping');
    const [[code]] = await Promise.all([once(socket, 'close'), program.reload()]);
    await tunnel.ended();
    assert.deepEqual([code, await program.report('closed'), tunnel.error], [1012, 1012, undefined]);
    const later = await wsClient(`ws://127.0.0.1:${program.port}`);
    program.signal('SIGTERM');
    assert.equal((await once(later.socket, 'close'))[0], 1001);
    await program.exited();
    assert.equal(program.stderr, '');
  });

  it('puts the close frame between two frames, however those are written', async () => {
    const frameOf = (size: number) => {
      const length =
        size < 126
          ? [size]
          : size < 65536
            ? [126, size >> 8, size & 255]
            : [127, 0, 0, 0, 0, 0, size >> 16, (size >> 8) & 255, size & 255];
      return Buffer.concat([Buffer.from([0x82, ...length]), Buffer.alloc(size, 0x88)]);
    };
    const sizes = fc.array(fc.constantFrom(0, 1, 125, 126, 65535, 65536), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(sizes, fc.nat(), async (list, seed) => {
      const random = seededRandom(seed);
      const opened = latch<Socket>();
      const { server, send } = await listen(
        createServer().on('upgrade', (req, socket) => opened.open(socket as Socket)),
      );
      const client = await send(head('GET /', 'Connection: Upgrade', 'Upgrade: WebSocket'));
      const socket = await opened.opened;
      const frames = list.map(frameOf);
      const bytes = Buffer.concat([Buffer.from('HTTP/1.1 101 Switching Protocols\r\n\r\n'), ...frames]);
      const cut = bytes.length - 1 - random(frames.at(-1).length - 1);
      for (let at = 0, next; at < cut; at = next)
        socket.write(bytes.subarray(at, (next = Math.min(cut, at + 1 + random(random(2) ? 5 : 50_000)))));
      await until(() => client.size === cut);
      // With the last frame half written, nothing may be added for as long as that stays so.
      const stopped = server.swoole.shutdown();
      await sleep(50);
      socket.write(bytes.subarray(cut));
      assert.ok(
        (await client.take(bytes.length + 4)).equals(Buffer.concat([bytes, Buffer.from([0x88, 2, 3, 233])])),
      );
      client.socket.end();
      socket.destroy();
      await stopped;
    });
    await fc.assert(property, { seed: 13, numRuns: 15, includeErrorInReport: true });
  });
});
