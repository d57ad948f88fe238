import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  Client,
  Server,
  SOCK_ASYNC,
  SOCK_TCP6,
  SOCK_UDP,
  SOCK_UDP6,
  SOCK_UNIX_DGRAM,
  SOCK_UNIX_STREAM,
} from 'swoole-node';
import { afterTest } from './support/cleanup.js';
import { datagramSocket, framed, HAS_IPV6, noise } from './support/peers.js';
import { ON_LINUX } from './support/platform.js';
import { run } from './support/program.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient, startInProcess } from './support/server.js';
import { findProgram } from './support/service.js';
import { until } from './support/wait.js';

const HOST = '127.0.0.1';

const echoServer = (host = HOST, settings = {}) =>
  new Server(host, 0, settings)
    .on('receive', (server, fd, workerId, data) => server.send(fd, data))
    .on('packet', (server, data, from) => server.sendto(from.address, from.port, data, from.serverPort));

async function assertEchoes(to: number | object) {
  const client = await rawClient(to);
  await client.write('ping\n');
  assert.equal(await client.line(), 'ping');
  return client;
}

describe('the sockets of a Server', () => {
  it('serves TCP and UDP over IPv4 and IPv6, and answers from the port that was asked', async () => {
    const server = echoServer('', { sockType: SOCK_UDP });
    const tcp = [server.listen('localhost'), ...(HAS_IPV6 ? [server.listen('::1', 0, SOCK_TCP6)] : [])];
    const udp = [server.listen(HOST, 0, SOCK_UDP), ...(HAS_IPV6 ? [server.listen('::1', 0, SOCK_UDP6)] : [])];
    await startInProcess(server);
    for (const { host, port } of tcp) await assertEchoes({ host: host === '::1' ? host : HOST, port });
    const remotes = server.connections.map((fd) => server.getClientInfo(fd) as { remoteIp: string });
    assert.deepEqual(
      remotes.map((info) => info.remoteIp),
      [HOST, '::1'].slice(0, tcp.length),
    );

    for (const { host, port } of [{ host: HOST, port: server.port }, ...udp]) {
      const client = await datagramSocket(host === HOST ? 'udp4' : 'udp6');
      for (const data of [noise(8000), Buffer.alloc(0)]) {
        client.socket.send(data, port, host);
        assert.deepEqual(await client.next(), { data, port });
      }
    }
    assert.throws(() => server.sendto(HOST, server.port, Buffer.alloc(70_000)), { code: 'EMSGSIZE' });
    assert.throws(() => server.sendto('localhost', server.port, 'x'), { code: 'ERR_INVALID_STATE' });
    const rival = new Server(HOST, udp[0].port, { sockType: SOCK_UDP }).on('packet', () => {});
    await assert.rejects(startInProcess(rival), { code: 'EADDRINUSE' });
  });

  it('replaces a stale Unix socket, but neither a live one nor a file, and removes its own', async () => {
    const [path, file] = ['s.sock', 'file'].map((name) => join(tempFolder(), name));
    await run(`import { createServer } from 'node:net';
      createServer().listen(${JSON.stringify(path)}, () => process.kill(process.pid, 'SIGKILL'));`);
    assert.ok(existsSync(path));
    writeFileSync(file, 'precious');
    const server = echoServer(path, { sockType: SOCK_UNIX_STREAM });
    await startInProcess(server);
    for (const taken of [path, file]) {
      await assert.rejects(startInProcess(echoServer(taken, { sockType: SOCK_UNIX_STREAM })), {
        code: 'EADDRINUSE',
      });
    }
    assert.equal(readFileSync(file, 'utf8'), 'precious');
    await assertEchoes({ path });
    await server.shutdown();
    assert.equal(existsSync(path), false);
  });

  it('answers a Client over a Unix datagram socket', async () => {
    const folder = tempFolder();
    const path = join(folder, 'd.sock');
    await startInProcess(echoServer(path, { sockType: SOCK_UNIX_DGRAM }));
    await assert.rejects(startInProcess(echoServer(path, { sockType: SOCK_UNIX_DGRAM })), {
      code: 'EADDRINUSE',
    });
    for (const settings of [{ bindAddress: join(folder, 'own') }, ...(ON_LINUX ? [{}] : [])]) {
      const client = new Client(SOCK_UNIX_DGRAM, SOCK_ASYNC).set(settings);
      afterTest(() => client.close());
      await client.connect(path, 0, 60);
      client.send('hello');
      assert.equal(String(await client.recv()), 'hello');
    }
  });

  describe('with nc', () => {
    const nc = findProgram('nc');
    before(function () {
      if (!nc) this.skip();
    });

    it('talks over TCP and a Unix socket', async () => {
      const path = join(tempFolder(), 's.sock');
      const server = new Server(HOST, 0, { openEofSplit: true, packageEof: '\n' });
      server.on(
        'receive',
        (server, fd, workerId, line) => server.send(fd, `got ${line}`) && server.close(fd),
      );
      server.listen(path, 0, SOCK_UNIX_STREAM);
      await startInProcess(server);
      for (const args of [
        [HOST, `${server.port}`],
        ['-U', path],
      ]) {
        const talk = promisify(execFile)(nc, args);
        afterTest(() => talk.child.kill());
        let heard = '';
        talk.child.stdout.on('data', (text) => (heard += text).endsWith('\n') && talk.child.stdin.end());
        talk.child.stdin.write('one\n');
        assert.equal((await talk).stdout, 'got one\n');
      }
    });
  });

  it("gives a port its own settings and listeners, or else the server's", async () => {
    const server = new Server(HOST, 0, { openEofSplit: true, packageEof: '\n' });
    const reply = (tag: string) => (server, fd, workerId, data) => server.send(fd, `${tag}${data.length};`);
    server.on('receive', reply('main'));
    const same = server.listen(HOST);
    const own = server.listen(HOST).set({ openLengthCheck: true }).on('receive', reply('own'));
    own.on('connect', (server, fd) => server.send(fd, 'welcome;'));
    await startInProcess(server);
    const [first, second] = [await rawClient(same.port), await rawClient(own.port)];
    await first.write('a\nbc\n');
    await second.write(framed('a\nbc\n'));
    assert.equal(String(await first.take(12)), 'main2;main3;');
    assert.equal(String(await second.take(13)), 'welcome;own9;');
    assert.throws(() => own.set({ backlog: 1 }), { code: 'ERR_INVALID_STATE' });
  });

  it('binds a uid once, and still describes a connection in its close listener', async () => {
    const closes = [];
    const server = echoServer().on('close', (server, fd) =>
      closes.push(server.getClientInfo(fd), server.exists(fd)),
    );
    await startInProcess(server);
    const { socket } = await assertEchoes(server.port);
    const [fd] = server.connections;
    assert.deepEqual([server.bind(fd, 2 ** 32 - 1), server.bind(fd, 7)], [true, false]);
    const info = server.getClientInfo(fd);
    const expected = {
      uid: 2 ** 32 - 1,
      remoteIp: HOST,
      remotePort: socket.localPort,
      serverPort: server.port,
    };
    assert.deepEqual(info, { ...info, ...expected });
    socket.end();
    await until(() => closes.length);
    assert.deepEqual(closes, [{ ...closes[0], ...expected }, false]);
    assert.deepEqual(
      [server.getClientInfo(fd), server.bind(fd, 1), server.send(fd, 'x')],
      [false, false, false],
    );
  });

  it('closes a silent connection, unless it is protected or paused', async () => {
    const server = echoServer(HOST, { heartbeatIdleMs: 50 });
    const treatments = [(fd) => server.protect(fd), (fd) => server.pause(fd), () => {}];
    const fds: number[] = [];
    server.on('connect', (server, fd) => treatments[fds.push(fd) - 1](fd));
    await startInProcess(server);
    const [guarded, paused] = [await rawClient(server.port), await rawClient(server.port)];
    const began = performance.now();
    await (await rawClient(server.port)).ended();
    assert.ok(performance.now() - began >= 49);
    assert.deepEqual(server.connections, fds.slice(0, 2));
    server.protect(fds[0], false);
    server.resume(fds[1]);
    await Promise.all([guarded.ended(), paused.ended()]);
  });

  it('closes connections above maxConnection, and takes them again when there is room', async () => {
    const server = echoServer(HOST, { maxConnection: 2 });
    const logs = await startInProcess(server);
    const first = await assertEchoes(server.port);
    await assertEchoes(server.port);
    assert.equal(await (await rawClient(server.port)).ended(), '');
    assert.match((await until(() => logs[0])).message, /maxConnection/);
    first.socket.end();
    await until(() => server.connections.length === 1);
    await assertEchoes(server.port);
  });

  it("sends every connection of an address to one worker with dispatchMode 'ip'", async () => {
    const program = await launchServer(`
      const server = new Server('${HOST}', 0, { workerNum: 3, dispatch_mode: 4 });
      server.on('receive', (server, fd, workerId) => server.send(fd, workerId + ' ' + server.getClientInfo(fd).remoteIp + '\\n'));`);
    // Only Linux has more than one loopback address.
    const addresses = process.platform === 'linux' ? [1, 2, 3, 4, 5, 6].map((n) => `127.0.0.${n}`) : [HOST];
    const workers = new Set();
    for (const localAddress of addresses) {
      const ask = async () => {
        const client = await rawClient({ port: program.port, localAddress });
        await client.write('?');
        return client.line();
      };
      const answers = await Promise.all(Array.from({ length: 8 }, ask));
      assert.deepEqual(answers, Array(8).fill(`${answers[0][0]} ${localAddress}`));
      workers.add(answers[0][0]);
    }
    assert.ok(addresses.length === 1 || workers.size > 1);
  });
});
