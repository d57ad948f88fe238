import assert from 'node:assert/strict';
import dns from 'node:dns/promises';
import { createRequire } from 'node:module';
import { Client, eventAdd, Server, SOCK_ASYNC, SOCK_TCP, SOCK_UDP } from 'swoole-node';
import { issue } from './support/authority.js';
import { afterTest } from './support/cleanup.js';
import { datagramSocket, HAS_IPV6, localPeer, noise, refusingPort, streamPeer } from './support/peers.js';
import { run } from './support/program.js';
import { RawClient, startInProcess } from './support/server.js';
import { until } from './support/wait.js';

const HOST = '127.0.0.1';
const PATIENCE = 60;
const LINES = { openEofSplit: true, packageEof: '\n' };

/** An asynchronous client that notes the events that are named. */
function watched(names: string[], settings = {}, type: typeof SOCK_TCP | typeof SOCK_UDP = SOCK_TCP) {
  const client = new Client(type, SOCK_ASYNC).set(settings);
  afterTest(() => client.close(true));
  const seen: string[] = [];
  for (const name of names) {
    client.on(name as 'error', (self, detail) => {
      assert.equal(self, client);
      seen.push(detail ? `${name} ${detail.code ?? String(detail)}` : name);
    });
  }
  return { client, seen, saw: (event: string) => until(() => seen.includes(event)) };
}

async function connected(names: string[] = [], settings = {}) {
  const peer = await localPeer();
  const parts = watched(names, settings);
  await parts.client.connect(HOST, peer.port, PATIENCE);
  return { ...parts, peer, socket: await peer.accept() };
}

describe('Client, only when it blocks', () => {
  const connect = (port: number, settings = {}, timeout = PATIENCE) => {
    const client = new Client(SOCK_TCP).set(settings);
    afterTest(() => client.close(true));
    assert.ok(client.connect(HOST, port, timeout));
    return client;
  };

  it('holds the loop while it waits, and has no events', async () => {
    const client = connect((await streamPeer(`setTimeout(() => socket.write('x'), 20);`)).port);
    let ran = false;
    setImmediate(() => (ran = true));
    assert.deepEqual([String(client.recv()), ran], ['x', false]);
    assert.throws(() => (client as never as Client<1>).on('close', () => {}), { code: 'ERR_INVALID_STATE' });
  });

  it('tries each address of a name, IPv4 first', async function () {
    if (!HAS_IPV6) this.skip();
    // No name has two addresses on every machine, so the addon's resolver is replaced.
    const loaded = Object.values(createRequire(import.meta.url).cache);
    const addon = loaded.find(({ id, exports }) => id.endsWith('.node') && exports.lookUpSync).exports;
    const { lookUpSync } = addon;
    afterTest(() => Object.assign(addon, { lookUpSync }));
    addon.lookUpSync = () => `::1 ${HOST} `;
    const refusing = await refusingPort();
    await startInProcess(new Server('::1', refusing).on('receive', () => {}));
    const client = new Client(SOCK_TCP);
    afterTest(() => client.close(true));
    for (const [host, port] of [
      [HOST, (await localPeer()).port],
      ['::1', refusing],
    ] as const) {
      assert.ok(client.connect('two.test', port, PATIENCE), client.error?.message);
      assert.deepEqual(client.getpeername(), { host, port });
      client.close(true);
    }
  });

  it('resets the connection when a send times out, so that no part looks whole', async () => {
    const client = connect((await localPeer()).port, {}, 0.2);
    assert.equal(client.send(Buffer.alloc(64 * 1024 * 1024)), false);
    assert.deepEqual([client.error.code, client.isConnected()], ['ETIMEDOUT', false]);
  });

  it('works with eventAdd: each message is announced, and close ends the watch', async () => {
    const peer = await localPeer();
    const client = connect(peer.port, LINES);
    const lines: string[] = [];
    eventAdd(client, (ready) => lines.push(String(ready.recv())) === 3 && ready.close());
    const other = new RawClient((await peer.accept()).on('end', () => other.socket.end()));
    await other.write('a\nb\nc\n');
    await other.ended();
    assert.deepEqual(lines, ['a\n', 'b\n', 'c\n']);
  });

  it('first writes what this process has queued elsewhere', async () => {
    const { port } = await streamPeer(
      `(globalThis.all ??= []).push(socket); socket.write('!'); socket.on('data', (data) => all[0].write(data));`,
    );
    const blocking = connect(port);
    blocking.recv();
    const { client } = watched([]);
    await client.connect(HOST, port, PATIENCE);
    client.send('x');
    assert.equal(String(blocking.recv()), 'x');
  });

  it('lets its thread be terminated while it waits for ever', async () => {
    const { port } = await localPeer();
    const program = await run(`import { Worker, isMainThread, parentPort } from 'node:worker_threads';
      import { Client, SOCK_ASYNC, SOCK_TCP } from 'swoole-node';
      if (isMainThread) {
        const worker = new Worker(new URL(import.meta.url));
        worker.once('message', async () => report('ended', await worker.terminate()));
      } else {
        const other = new Client(SOCK_TCP, SOCK_ASYNC);
        await other.connect('${HOST}', ${port}, 0);
        other.send(Buffer.alloc(2 ** 24));
        const client = new Client(SOCK_TCP);
        parentPort.postMessage(client.connect('${HOST}', ${port}, 0));
        client.recv();
      }`);
    assert.deepEqual([program.exit.code, program.reports('ended'), program.stderr], [0, [1], '']);
  });
});

describe('Client, only when it is asynchronous', () => {
  it('raises connect, receive and close, and can connect again from a listener', async () => {
    const { client, seen, saw, peer, socket } = await connected(
      ['Connect', 'receive', 'error', 'close'],
      LINES,
    );
    const again = () => client.off('close', again).connect(HOST, peer.port, PATIENCE);
    client.on('close', again);
    socket.end('a\nb\n');
    (await peer.accept()).write('c\n');
    await saw('receive c\n');
    client.close();
    await until(() => seen.length === 7);
    assert.deepEqual(seen, [
      'Connect',
      'receive a\n',
      'receive b\n',
      'close',
      'Connect',
      'receive c\n',
      'close',
    ]);
    await assert.rejects(client.recv(), { code: 'ERR_INVALID_STATE' });
  });

  it('raises error alone for a failed connect, and error then close for a reset', async () => {
    const { client, seen, saw } = watched(['error', 'close']);
    // Not awaited: mocha would fail on an unhandled rejection.
    void client.connect(HOST, await refusingPort(), PATIENCE);
    await saw('error ECONNREFUSED');
    const peer = await localPeer();
    await client.connect(HOST, peer.port, PATIENCE);
    assert.equal(client.errCode, 0);
    (await peer.accept()).resetAndDestroy();
    await saw('close');
    assert.deepEqual(seen, ['error ECONNREFUSED', 'error ECONNRESET', 'close']);
  });

  it('tries each address of a name, IPv4 first', async function () {
    if (!HAS_IPV6) this.skip();
    const { lookup } = dns;
    afterTest(() => Object.assign(dns, { lookup }));
    Object.assign(dns, { lookup: () => Promise.resolve([{ address: '::1' }, { address: HOST }]) });
    const { client } = watched([]);
    await client.connect('two.test', (await localPeer()).port, PATIENCE);
    assert.equal((client.getpeername() as { host: string }).host, HOST);
    client.close(true);
    const port = await refusingPort();
    await startInProcess(new Server('::1', port).on('receive', () => {}));
    await client.connect('two.test', port, PATIENCE);
    assert.deepEqual(client.getpeername(), { host: '::1', port });
  });

  it('stops connecting or reading when it is closed or its signal aborts', async () => {
    const peer = await localPeer();
    const { client, seen } = watched(['connect', 'close'], { sslVerifyPeer: false });
    const first = client.connect(HOST, peer.port, PATIENCE);
    client.close();
    await assert.rejects(first, { code: 'ERR_CLOSED' });
    const controller = new AbortController();
    const second = client.connect(HOST, peer.port, { timeoutMs: 0, signal: controller.signal });
    const other = new RawClient((await peer.accept()).on('end', () => other.socket.end()));
    controller.abort(new Error('enough'));
    await assert.rejects(second, /enough/);
    await other.ended();
    assert.deepEqual(seen, []);

    const open = await connected();
    await assert.rejects(open.client.recv(1, false, { signal: AbortSignal.timeout(1) }), {
      name: 'TimeoutError',
    });
    const reading = open.client.recv();
    open.client.close();
    assert.deepEqual(await reading, Buffer.alloc(0));
  });

  it('is read by for await, which throws a failure', async () => {
    const { client, socket, peer } = await connected([], LINES);
    const readAll = async (lines: string[] = []) => {
      for await (const line of client) lines.push(String(line));
      return lines;
    };
    socket.end('a\nb\n');
    assert.deepEqual(await readAll(), ['a\n', 'b\n']);
    await client.connect(HOST, peer.port, PATIENCE);
    (await peer.accept()).resetAndDestroy();
    await assert.rejects(readAll(), { code: 'ECONNRESET' });
  });

  it('leaves with the peer what nobody reads', async () => {
    const { client, socket } = await connected();
    const data = noise(48 * 1024 * 1024);
    socket.end(data);
    let at = 0;
    for (; at < 100; at++) {
      assert.deepEqual(await client.recv(1), data.subarray(at, at + 1));
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    assert.ok(socket.writableLength > 0);
    for await (const part of client) assert.ok(part.equals(data.subarray(at, (at += part.length))));
    assert.equal(at, data.length);
  });

  it('holds messages and the close back while it is paused', async () => {
    const { client, seen, saw, socket } = await connected(['receive', 'close'], LINES);
    client.on('receive', () => client.pause());
    socket.end('a\nb\n');
    await saw('receive a\n');
    assert.deepEqual(seen, ['receive a\n']);
    client.resume();
    await saw('receive b\n');
    client.resume();
    await saw('close');
    assert.equal(seen.length, 3);
  });

  it('refuses output above socketBufferSize, and writes the rest even after close', async () => {
    const { client, seen, saw, socket } = await connected(['bufferFull', 'bufferEmpty'], {
      socketBufferSize: 200_000,
    });
    const block = noise(65521);
    let blocks = 0;
    const fill = () => {
      while (client.send(block)) blocks++;
    };
    fill();
    assert.equal(client.error.code, 'ENOBUFS');
    const drained = client.drain();
    const other = new RawClient(socket.on('end', () => socket.end()));
    assert.equal(await drained, true);
    await saw('bufferEmpty');
    assert.match(seen.join(''), /^(bufferFullbufferEmpty)+$/);
    fill();
    const cut = client.drain();
    client.close();
    assert.equal(await cut, false);
    await other.ended();
    assert.ok(other.bytes.equals(noise(blocks * block.length)));
  });

  it('raises receive for each datagram', async () => {
    const peer = await datagramSocket();
    const { client, seen, saw } = watched(['connect', 'receive', 'close'], {}, SOCK_UDP);
    await client.connect(HOST, peer.port, PATIENCE);
    client.on('receive', (self, data) => String(data) === 'b' && self.close()).send('hello');
    const { port } = await peer.next();
    for (const text of 'abc') peer.socket.send(text, port, HOST);
    await saw('close');
    assert.deepEqual(seen, ['connect', 'receive a', 'receive b', 'close']);
  });

  it("keeps the process alive until it closes, and trusts Node's extra authorities", async () => {
    const authority = issue(['Test authority']);
    const { cert, key } = issue([HOST], authority);
    const { port } = await streamPeer(`setTimeout(() => socket.end('late'), 30);`, { tls: { cert, key } });
    const program = await run(
      `import { Client, SOCK_ASYNC, SOCK_TCP } from 'swoole-node';
      const client = new Client(SOCK_TCP, SOCK_ASYNC).set({ ssl: true });
      client.on('receive', (client, data) => report('got', String(data))).connect('${HOST}', ${port}, 0);`,
      { env: { NODE_EXTRA_CA_CERTS: authority.certFile } },
    );
    assert.deepEqual([program.reports('got'), program.exit.code], [['late'], 0]);
  });
});
