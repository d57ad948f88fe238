// The small applications in test/applications, unchanged under swoole-node serve.
import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { join } from 'node:path';
import { io } from 'socket.io-client';
import { createServer } from 'swoole-node/http';
import { WebSocketServer } from 'ws';
import { noise } from './http/harness.js';
import { jsonOf, listen, serveSite, siteWith, textOf } from './http/node-server.js';
import { openBrowser } from './support/browser.js';
import { afterTest } from './support/cleanup.js';
import { launch, run } from './support/program.js';
import { ROOT } from './support/scratch.js';
import { PATIENCE_MS, until } from './support/wait.js';
import { wsClient } from './support/websocket.js';

const pathOf = (name: string) => join(ROOT, 'test/applications', name);
const serveApp = (name: string, flags = '--workers 1', env = {}) =>
  serveSite(siteWith(`import ${JSON.stringify(pathOf(`${name}.mjs`))};`), `app.mjs ${flags}`, { env });
const postJson = (value: unknown) => ({
  method: 'POST',
  body: JSON.stringify(value),
  headers: { 'content-type': 'application/json' },
});

describe('Express', () => {
  it('keeps sessions, takes uploads, compresses, and mounts applications', async () => {
    const program = await serveApp('express');
    const { url } = program;
    const login = await fetch(`${url}/login`, {
      method: 'POST',
      body: new URLSearchParams('name=Zoë'),
      redirect: 'manual',
    });
    const headers = { cookie: login.headers.get('set-cookie').split(';')[0] };
    assert.equal(login.status, 303);
    // Often enough for the objects to be made in the way that suits a mounted application.
    for (let count = 0; count < 20; count++)
      assert.equal(await textOf(`${url}/admin/me`, { headers }), '[\n "Zoë",\n "/admin"\n]');
    assert.equal((await jsonOf(`${url}/admin/me`))[0], 'nobody');

    const [form, bytes] = [new FormData(), noise(5_000_000)];
    form.append('title', 'é');
    form.append('file', new File([bytes], 'a.bin'));
    assert.deepEqual(await jsonOf(`${url}/upload`, { method: 'POST', body: form }), [
      'é',
      'a.bin',
      hash('md5', bytes),
    ]);
    const report = await fetch(`${url}/report`, { headers: { 'accept-encoding': 'gzip' } });
    assert.deepEqual(
      [report.headers.get('content-encoding'), (await report.text()).length, program.stderr],
      ['gzip', 500_000, ''],
    );
  });

  it('sends server-sent events as they come, and notices a listener that has left', async () => {
    const { url } = await serveApp('express');
    const reader = (await fetch(`${url}/events`)).body.pipeThrough(new TextDecoderStream()).getReader();
    const publish = (body) => jsonOf(`${url}/events`, { method: 'POST', body });
    for (const text of ['one', 'twö'])
      assert.deepEqual([await publish(text), (await reader.read()).value], [1, `data: ${text}\n\n`]);
    await reader.cancel();
    await until(async () => (await publish('anyone?')) === 0);
  });

  it('gets a req and a res that V8 has not turned into hash tables', async () => {
    const program = await run(`import { setFlagsFromString } from 'node:v8';
      import express from 'express';
      import { createServer } from 'swoole-node/http';
      setFlagsFromString('--allow-natives-syntax');
      const isFast = new Function('object', 'return %HasFastProperties(object)');
      const server = createServer(express().get('/', (req, res) => res.json([req, res].map(isFast)))).listen(0);
      report('fast', await (await fetch('http://127.0.0.1:' + server.address().port)).json());
      server.close();`);
    assert.deepEqual(program.reports('fast'), [[true, true]]);
  });

  it('proxies requests and WebSockets', async () => {
    const target = createServer((req, res) => req.pipe(res));
    new WebSocketServer({ server: target }).on('connection', (socket) =>
      socket.on('message', (data) => socket.send(data)),
    );
    const proxy = await serveApp('proxy', undefined, { TARGET: (await listen(target)).url });
    const body = noise(2_000_000);
    assert.ok(
      body.equals(Buffer.from(await (await fetch(proxy.url, { method: 'POST', body })).arrayBuffer())),
    );
    const client = await wsClient(proxy.url);
    assert.ok(body.equals(await client.ask(body)));
    await proxy.reload();
    assert.equal((await client.closed()).code, 1012);
  });
});

describe('Fastify', () => {
  it('validates, streams, runs its hooks and has WebSockets, also after a reload', async () => {
    const program = await serveApp('fastify');
    const url = `http://localhost:${program.port}`;
    for (let round = 0; round < 2; round++) {
      assert.equal(await textOf(`${url}/lines`, postJson({ count: 20_000 })), 'line\n'.repeat(20_000));
      assert.equal((await fetch(`${url}/lines`, postJson({}))).status, 400);
      assert.equal(await jsonOf(`${url}/answered`), 2);
      assert.equal(await (await wsClient(`${url}/echo`)).ask('é'), 'echo é');
      await assert.rejects(wsClient(`${url}/absent`), /404/);
      await program.reload();
    }
    assert.equal(program.stderr, '');
  });
});

describe('Nest', () => {
  it('serves a controller, and runs its shutdown hooks after the last request', async () => {
    const program = await serveApp('nest');
    assert.deepEqual(await jsonOf(`${program.url}/orders`, postJson({ id: 1 })), { received: { id: 1 } });
    const slow = jsonOf(`${program.url}/orders/slow`);
    await program.output(/A request is running/);
    program.signalGroup('SIGTERM');
    program.signalGroup('SIGWINCH');
    assert.deepEqual(await slow, { isOpen: true });
    await program.exited();
    assert.deepEqual(
      [program.exit.code, program.stderr, program.stdout.includes('The database is closed')],
      [0, '', true],
    );
  });
});

describe('Socket.IO', () => {
  async function joinRoom(url: string, room: string, options: object = { transports: ['websocket'] }) {
    const socket = io(url, { forceNew: true, ...options });
    afterTest(() => socket.disconnect());
    const heard = [];
    socket.on('said', (said) => heard.push(said)).on('vote', (answer) => answer(room));
    return { socket, heard, pid: await socket.emitWithAck('join', room) };
  }

  it('has rooms, acknowledgements and lists of sockets across workers', async () => {
    const program = await serveApp('socket-io', '--workers 2');
    const { url } = program;
    const members = [];
    while (new Set(members.map(({ pid }) => pid)).size < 2) members.push(await joinRoom(url, 'lobby'));
    const outsider = await joinRoom(url, 'other');
    for (let count = 0; count < 100; count++) outsider.socket.emit('say', 'lobby', count);
    outsider.socket.emit('offer', 'lobby');
    await until(() => members.every(({ heard }) => heard.length === 101));
    for (const { heard } of members)
      assert.deepEqual(heard, [...Array(100).keys(), { price: 2.5, bytes: Buffer.from('ab') }]);
    assert.equal(await outsider.socket.emitWithAck('count', 'lobby'), members.length);
    assert.deepEqual(
      await outsider.socket.emitWithAck('poll', 'lobby'),
      members.map(() => 'lobby'),
    );
    assert.deepEqual([outsider.heard, program.stderr], [[], '']);

    // The application would fail at the timeout of a call that waited for the dead worker.
    process.kill(members.find(({ pid }) => pid !== outsider.pid).pid, 'SIGKILL');
    await program.output(/was killed/);
    assert.equal(await outsider.socket.timeout(PATIENCE_MS).emitWithAck('count', 'other'), 1);
    await fetch(`${url}/socket.io/?EIO=4&transport=polling&sid=unknown`);
    await program.output(/Set dispatchMode to 'ip'/);
  });

  it('polls, and upgrades from that, with dispatchMode=ip', async () => {
    const program = await serveApp('socket-io', '--workers 2 --set dispatchMode=ip --set maxWaitMs=20000');
    const { url } = program;
    const members = await Promise.all(
      [{ transports: ['polling'] }, { transports: ['polling'] }, {}].map((options) =>
        joinRoom(url, 'lobby', options),
      ),
    );
    await until(() => members[2].socket.io.engine.transport.name === 'websocket');
    for (let count = 0; count < 20; count++) members[0].socket.emit('say', 'lobby', count);
    await until(() => members.every(({ heard }) => heard.length === 20));
    // An open poll lasts longer than maxWaitMs, and must not keep the old worker.
    await program.reload();
    await until(() => members.every(({ socket }) => socket.connected));
    assert.equal(program.stderr, '');
  });

  it('works between browser tabs on different workers, which reconnect at a reload', async function () {
    const [program, browser] = await Promise.all([serveApp('socket-io', '--workers 2'), openBrowser(this)]);
    const tabs = [];
    const workers = () => Promise.all(tabs.map((tab) => until(() => tab.textContent('#worker'))));
    while (new Set(await workers()).size < 2) {
      tabs.push(await browser.newPage());
      await tabs.at(-1).goto(`${program.url}/?transport=websocket`);
    }
    const sayAndHear = async (text: string) => {
      await tabs[0].evaluate(`socket.emit('say', 'lobby', '${text}')`);
      for (const tab of tabs) await tab.getByText(text).waitFor();
    };
    await sayAndHear('before');
    const before = await workers();
    await program.reload();
    await until(async () => (await workers()).every((pid) => !before.includes(pid)));
    await sayAndHear('after');
    assert.equal(program.stderr, '');
  });
});

describe("OpenTelemetry's http instrumentation", () => {
  const LISTENER = `async (req, res) => (await null, res.writeHead(201).end(activeTraceId()))`;
  const preload = ['--require', pathOf('tracing.cjs')];
  const launchTraced = async (source: string) => {
    const program = launch(source, { nodeOptions: preload });
    return Object.assign(program, { url: `http://127.0.0.1:${await program.report('port')}` });
  };
  const ways = {
    serve: () =>
      serveSite(
        siteWith(`require('node:http').createServer(${LISTENER}).listen(0, '127.0.0.1');`, 'app.cjs'),
        'app.cjs --workers 1',
        { nodeOptions: preload },
      ),
    createServer: () =>
      launchTraced(`import { createServer } from 'swoole-node/http';
      const server = createServer(${LISTENER}).listen(0, '127.0.0.1', () => report('port', server.address().port));`),
    fromNode: () =>
      launchTraced(`import { HttpServer } from 'swoole-node'; import { fromNode } from 'swoole-node/adapters';
      const server = new HttpServer('127.0.0.1', 0, { workerNum: 1 }).on('request', fromNode(${LISTENER}));
      await server.start();
      report('port', server.port);`),
  };
  for (const [name, start] of Object.entries(ways)) {
    it(`sees every request under ${name}`, async () => {
      const program = await start();
      const given = 'a'.repeat(32);
      const traceIds = [
        await textOf(`${program.url}/a`, { headers: { traceparent: `00-${given}-${'b'.repeat(16)}-01` } }),
        await textOf(`${program.url}/b`),
      ];
      await program.report('span', 2);
      assert.deepEqual(
        program.reports('span'),
        ['/a', '/b'].map((path, index) => ({ path, status: 201, traceId: traceIds[index] })),
      );
      assert.deepEqual(
        traceIds.map((id) => id === given),
        [true, false],
      );
    });
  }
});
