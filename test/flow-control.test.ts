import assert from 'node:assert/strict';
import { once } from 'node:events';
import { truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server, SOCK_UNIX_STREAM } from 'swoole-node';
import { afterTest } from './support/cleanup.js';
import { noise } from './support/peers.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient, startInProcess } from './support/server.js';
import { until } from './support/wait.js';

const HOST = '127.0.0.1';
const MiB = 1024 * 1024;
const BLOCK = noise(65521);

/** A server in this process with one client, and the events that it raises. */
async function pair(settings = {}, path?: string) {
  const server = new Server(path ?? HOST, 0, settings);
  const events: string[] = [];
  const received: Buffer[] = [];
  server.on('receive', (server, fd, workerId, data) => received.push(data));
  for (const name of ['bufferFull', 'bufferEmpty', 'close'] as const)
    server.on(name, () => events.push(name));
  const logs = await startInProcess(server);
  const join = async () => {
    const known = Math.max(0, ...server.connections);
    const client = await rawClient(path ? { path } : server.port);
    return { client, fd: await until(() => server.connections.find((fd) => fd > known)) };
  };
  /** Sends until that is refused, and gives the number of bytes. */
  const fill = (fd: number) => {
    let size = 0;
    while (server.send(fd, BLOCK)) size += BLOCK.length;
    return size;
  };
  return { server, events, received, logs, join, fill, ...(await join()) };
}

describe('flow control on a Server', () => {
  it('reads nothing while a connection is paused, and loses nothing', async () => {
    const { server, received, events, client, fd, join } = await pair();
    assert.ok(server.pause(fd));
    client.socket.end('held');
    const other = await join();
    await other.client.write('free');
    await until(() => received.length > 0);
    assert.deepEqual([received.map(String), events], [['free'], []]);
    assert.ok(server.resume(fd));
    await client.ended();
    assert.deepEqual([received.map(String), events], [['free', 'held'], ['close']]);
    assert.equal(server.resume(fd), false);
  });

  it('keeps the last words of a paused Unix client that has gone', async () => {
    const { server, received, events, client, fd } = await pair(
      { sockType: SOCK_UNIX_STREAM },
      join(tempFolder(), 's'),
    );
    server.pause(fd);
    await client.write('farewell');
    client.socket.destroy();
    await sleep(20);
    server.resume(fd);
    await until(() => events.includes('close'));
    assert.deepEqual(received.map(String), ['farewell']);
  });

  it('refuses whole messages at socketBufferSize, and tells when there is room', async () => {
    const { server, events, client, fd, fill } = await pair({ socketBufferSize: MiB });
    const size = fill(fd);
    const { sendQueuedBytes } = server.getClientInfo(fd) as { sendQueuedBytes: number };
    assert.ok(sendQueuedBytes > MiB - BLOCK.length && sendQueuedBytes <= MiB);
    assert.equal(await server.drain(fd), true);
    await until(() => events.at(-1) === 'bufferEmpty');
    assert.match(events.join(''), /^(bufferFullbufferEmpty)+$/);
    assert.ok(noise(size).equals(await client.take(size)));
  });

  it('takes one message of any size, and closes only after it', async () => {
    const { server, client, fd } = await pair({ socketBufferSize: 1000 });
    const data = noise(20 * MiB);
    assert.ok(server.send(fd, data) && server.close(fd));
    await client.write('input that nobody reads must not reset the connection');
    await client.ended();
    assert.ok(data.equals(client.bytes));
  });

  it('drops the output at a reset, and fails those that wait for it', async () => {
    const { server, client, fd, fill } = await pair();
    const size = fill(fd);
    const drained = server.drain(fd);
    server.close(fd, true);
    assert.equal(await drained, false);
    await client.ended();
    assert.ok(client.size < size);
  });

  it('at maxOutputBufferBytes resets the client that is furthest behind', async () => {
    const { server, logs, client, fd, join } = await pair({ maxOutputBufferBytes: 30 * MiB });
    const other = await join();
    client.socket.pause();
    assert.ok(server.send(fd, Buffer.alloc(30 * MiB)));
    const data = noise(20 * MiB);
    assert.ok(server.send(other.fd, data));
    assert.ok(data.equals(await other.client.take(data.length)));
    assert.deepEqual(server.connections, [other.fd]);
    assert.match(logs[0].message, /maxOutputBufferBytes/);
  });

  it('resets a client at once for one message above maxOutputBufferBytes', async () => {
    const { server, logs, client, fd } = await pair({ maxOutputBufferBytes: 65_536 });
    assert.equal(server.send(fd, Buffer.alloc(65_537)), false);
    assert.equal(await client.ended(), '');
    assert.match(logs[0].message, /one message .* maxOutputBufferBytes/);
  });

  it('sends files in order with other output', async () => {
    const { server, client, fd } = await pair();
    const [path, empty] = ['données', 'empty'].map((name) => join(tempFolder(), name));
    const data = noise(9 * MiB);
    writeFileSync(path, data);
    writeFileSync(empty, '');
    assert.ok(server.send(fd, '<') && server.sendfile(fd, path) && server.send(fd, '|'));
    assert.ok(server.sendfile(fd, empty) && server.sendfile(fd, path, 10, 5) && server.send(fd, '>'));
    assert.throws(() => server.sendfile(fd, `${path}.absent`), { code: 'ENOENT' });
    assert.throws(() => server.sendfile(fd, path, data.length, 1), { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => server.sendfile(fd, tempFolder()), { code: 'ERR_INVALID_ARGUMENT' });
    server.close(fd);
    await client.ended();
    const parts = ['<', data, '|', data.subarray(10, 15), '>'];
    assert.ok(Buffer.concat(parts.map((part) => Buffer.from(part))).equals(client.bytes));
  });

  it('ends the connection when a file shrinks before it is sent', async () => {
    const { server, client, fd } = await pair();
    const path = join(tempFolder(), 'file');
    writeFileSync(path, '');
    truncateSync(path, 256 * MiB);
    assert.ok(server.sendfile(fd, path) && server.send(fd, 'trailer'));
    truncateSync(path, 0);
    assert.ok(!(await client.ended()).includes('trailer'));
  });

  it('paces, pauses and sends files from a process that does not own the connection', async () => {
    const path = join(tempFolder(), 'file');
    writeFileSync(path, 'from a file');
    const program = await launchServer(`
      const server = new Server('${HOST}', 0, { workerNum: 1, taskWorkerNum: 1, socketBufferSize: 500_000 });
      server.on('connect', (server, fd) => server.pause(fd) && server.task(fd));
      server.on('receive', (server, fd, workerId, data) => server.send(fd, data) && server.close(fd));
      server.on('task', async (server, taskId, from, fd) => {
        for (let n = 0; n < 400; n++) {
          while (!server.send(fd, Buffer.alloc(100_000, n))) report('refused'), await server.drain(fd);
        }
        await server.drain(fd);
        server.sendfile(fd, ${JSON.stringify(path)}, 5);
        server.resume(fd);
      });`);
    const client = await rawClient(program.port);
    client.socket.pause().write('!');
    await program.report('refused');
    client.socket.resume();
    await once(client.socket, 'close');
    for (let n = 0; n < 400; n++) assert.ok(Buffer.alloc(100_000, n).equals(await client.take(100_000)));
    assert.equal(client.text, 'a file!');
  });

  it('echoes 1 GiB through a slow reader, intact and with flat memory', async () => {
    const program = await launchServer(`
      const server = new Server('${HOST}', 0, { workerNum: 1 });
      let least = Infinity, most = 0, count = 0;
      server.on('receive', (server, fd, workerId, data) => {
        if (!server.send(fd, data)) report('refused');
        if (count++ % 64 > 0) return;
        const rss = process.memoryUsage.rss();
        [least, most] = [Math.min(least, rss), Math.max(most, rss)];
      });
      server.on('bufferFull', (server, fd) => server.pause(fd) && report('full'));
      server.on('bufferEmpty', (server, fd) => server.resume(fd) && report('empty'));
      server.on('close', () => report('growth', most - least));`);
    const total = 1024 * MiB;
    const pattern = noise(18 * BLOCK.length);
    const expected = (at: number, size: number) =>
      pattern.subarray(at % BLOCK.length, (at % BLOCK.length) + size);
    const isFull = () => program.reports('full').length > program.reports('empty').length;
    let read = 0;
    let isIntact = true;
    let stallAt = 0;
    const callback = (size: number, buffer: Buffer) => {
      isIntact &&= buffer.subarray(0, size).equals(expected(read, size));
      read += size;
      if (read === total) socket.end();
      if (read < stallAt || read > total - 128 * MiB) return true;
      // It reads on when the server has had to stop reading too. Linux 6.18 can drop even the acknowledgements
      // for a socket that is over its buffer, and then its writes go on only if it reads.
      stallAt = read + 128 * MiB;
      const latest = performance.now() + 5000;
      void program.until(() => isFull() || performance.now() > latest).finally(() => socket.resume());
      return false;
    };
    const socket = connect({
      host: HOST,
      port: program.port,
      onread: { buffer: Buffer.alloc(MiB), callback },
    });
    afterTest(() => socket.destroy());
    for (let at = 0; at < total; at += MiB) if (!socket.write(expected(at, MiB))) await once(socket, 'drain');
    const growth = await program.report('growth');
    assert.deepEqual([read, isIntact, program.reports('refused')], [total, true, []]);
    assert.notEqual(program.reports('full').length, 0);
    assert.ok(growth < 384 * MiB, `It grew by ${growth / MiB} MiB.`);
  });
});
