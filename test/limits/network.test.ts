// Limits that a client meets.
import assert from 'node:assert/strict';
import { constants, deflateRawSync } from 'node:zlib';
import { rawClient, type RawClient } from '../support/server.js';
import { KiB, MiB, usageOf } from '../support/usage.js';
import { until } from '../support/wait.js';
import { BINARY, CONTINUATION, frame, frameClient, PING } from '../support/websocket.js';
import { itRefuses } from './capped.js';

const FAR = 1024 * MiB;
const FILLER = Buffer.alloc(64 * KiB, 'a');
const GET = 'GET / HTTP/1.1\r\nHost: limits\r\n';
const POST = 'POST / HTTP/1.1\r\nHost: limits\r\n';

const make = (kind: string, settings: object, listeners: string) =>
  `const server = new ${kind}('127.0.0.1', 0, ${JSON.stringify({ workerNum: 1, ...settings })});\n${listeners}`;

/** Sends `piece` until the server answers or closes. */
async function flood(client: RawClient, piece: Buffer | string) {
  for (let sent = 0; client.size === 0 && !client.closed; sent += piece.length) {
    assert.ok(sent < FAR, 'The server took it all.');
    await client.write(piece);
    await new Promise(setImmediate);
  }
}

/** Sends `piece`, reading nothing, until the server has stopped reading too. */
async function floodUntilHeld(client: RawClient, piece: Buffer | string) {
  client.socket.pause();
  const held = () => new Promise((resolve) => setTimeout(resolve, 1000, 'held'));
  for (let sent = 0; (await Promise.race([client.write(piece), held()])) !== 'held'; sent += piece.length) {
    assert.ok(sent < FAR && !client.closed, 'The server did not hold the client back.');
  }
}

async function connectMany<Client>(count: number, connect: () => Promise<Client>) {
  const clients: Client[] = [];
  while (clients.length < count) clients.push(await connect());
  return clients;
}

describe('limits of connections', () => {
  const tcp = (settings: object, receive = '') =>
    make('Server', settings, `server.on('receive', (server, fd) => { ${receive} });`);

  itRefuses('maxConnection', tcp({ maxConnection: 100 }), 128, async ({ port }) => {
    const clients = await connectMany(2000, () => rawClient(port));
    await until(() => clients.filter((client) => !client.closed).length === 100);
  });
  for (const framing of ['openEofSplit', 'openLengthCheck']) {
    itRefuses(`packageMaxLength, with ${framing}`, tcp({ [framing]: true }), 128, async (server) => {
      await flood(await rawClient(server.port), FILLER);
      await server.output(/packageMaxLength/);
    });
  }
  itRefuses('heartbeatIdleMs', tcp({ heartbeatIdleMs: 500 }), 128, async ({ port }) => {
    for (const client of await connectMany(1000, () => rawClient(port))) await client.ended();
  });

  const sendFar = `const piece = Buffer.alloc(64 * KiB);
    let taken = 0;
    while (taken < 1024 * MiB && server.send(fd, piece)) taken += piece.length;
    report('taken', taken);`;
  async function stalled(port: number) {
    const client = await rawClient(port);
    client.socket.pause();
    await client.write('go');
  }
  itRefuses('socketBufferSize', tcp({}, sendFar), 128, async (server) => {
    await stalled(server.port);
    assert.ok((await server.report('taken')) < 32 * MiB);
  });
  itRefuses('maxOutputBufferBytes', tcp({}, sendFar), 512, async (server) => {
    await connectMany(150, () => stalled(server.port));
    await server.report('taken', 150);
  });
  const sendFiles = `let taken = 0;
    while (taken < 1e6 && server.sendfile(fd, process.execPath)) taken++;
    report('taken', taken);`;
  itRefuses('socketBufferSize, for files', tcp({}, sendFiles), 128, async (server) => {
    await stalled(server.port);
    assert.ok((await server.report('taken')) <= (8 * MiB) / (64 * KiB) + 1);
  });
  // Over TCP the system's buffers would go on taking a little, which starts the time again.
  const sendAndClose = `const path = '\\0swoole-limits-' + server.masterPid;
    server.listen(path, 0, swoole.SOCK_UNIX_STREAM).on('connect', (server, fd) => {
      server.send(fd, Buffer.alloc(32 * MiB));
      server.close(fd);
      report('closed', process.pid);
    });
    const client = new swoole.Client(swoole.SOCK_UNIX_STREAM);
    server.on('start', () => client.connect(path, 0, 0));`;
  itRefuses('30 s for a closed client that reads nothing', tcp({}) + sendAndClose, 128, async (server) => {
    const worker = await server.report('closed');
    const { descriptors } = usageOf(worker);
    await server.until(() => usageOf(worker).descriptors < descriptors);
  });
  const sendDatagrams = `const path = '\\0swoole-limits-' + server.masterPid;
    server.listen(path, 0, swoole.SOCK_UNIX_DGRAM).on('packet', (server, data) => report('packet', data.length));
    server.on('start', () => [128 * KiB, 1].forEach((size) => server.sendto(path, 0, Buffer.alloc(size))));`;
  itRefuses('a datagram of 128 KiB', tcp({}) + sendDatagrams, 128, async (server) => {
    assert.equal(await server.report('packet'), 1);
    await server.output(/128 KiB or more was dropped/);
  });
});

describe('limits of HTTP', () => {
  const http = (settings = {}, handle = 'response.json([request.get, request.post, request.files].length)') =>
    make('HttpServer', settings, `server.on('request', async (request, response) => { ${handle} });`);

  function answers(status: number, title: string, start: string, piece?: Buffer | string, settings = {}) {
    itRefuses(title, http(settings), 128, async ({ port, url }) => {
      const client = await rawClient(port);
      await client.write(start);
      if (piece) await flood(client, piece);
      assert.match(await client.line(), new RegExp(`^HTTP/1.1 ${status} `));
      assert.equal((await fetch(url)).status, 200);
    });
  }
  const chunk = `10000\r\n${FILLER}\r\n`;
  const chunked = 'Transfer-Encoding: chunked\r\n\r\n';
  const multipart = `${POST}Content-Type: multipart/form-data; boundary=b\r\n`;
  const part = (more = '') => `--b\r\nContent-Disposition: form-data; name="a"${more}\r\n\r\n`;
  const inChunk = (text: string) => `${text.length.toString(16)}\r\n${text}\r\n`;
  const sized = (body: string) => `Content-Length: ${body.length}\r\n\r\n${body}`;
  const uploads = { uploadMaxFilesize: 16 * MiB };

  answers(431, 'maxHeaderBytes, for a target', 'GET /', FILLER);
  answers(431, 'maxHeaderBytes, for one header', `${GET}A: `, FILLER);
  answers(431, 'maxHeaderBytes, for many headers', GET, 'A: b\r\n'.repeat(10_000));
  answers(431, 'maxHeaderBytes, for trailers', `${POST}${chunked}0\r\n`, 'A: b\r\n'.repeat(10_000));
  answers(413, 'packageMaxLength, for a stated length', `${POST}Content-Length: ${FAR}\r\n\r\n`, FILLER);
  answers(413, 'packageMaxLength, for chunks', POST + chunked, chunk);
  answers(413, 'packageMaxLength, for chunks of one byte', POST + chunked, '1\r\na\r\n'.repeat(10_000));
  answers(413, 'packageMaxLength, for a field of an upload', multipart + chunked + inChunk(part()), chunk, {
    uploadMaxFilesize: FAR,
  });
  answers(413, 'uploadMaxFilesize', multipart + chunked + inChunk(part('; filename="f"')), chunk, uploads);
  answers(413, 'fields in a query', `GET /?${'a&'.repeat(30_000)} HTTP/1.1\r\nHost: limits\r\n\r\n`);
  answers(
    413,
    'fields in a form',
    `${POST}Content-Type: application/x-www-form-urlencoded\r\n${sized('a=1&'.repeat(500_000))}`,
  );
  answers(
    413,
    'files in a form',
    multipart + sized(`${`${part('; filename="f"')}x\r\n`.repeat(20_000)}--b--`),
  );
  answers(408, 'headerTimeoutMs, for a head', GET, undefined, { headerTimeoutMs: 1000 });
  answers(408, 'headerTimeoutMs, for a body', POST + chunked, undefined, { headerTimeoutMs: 1000 });

  itRefuses('keepAliveTimeoutMs', http({ keepAliveTimeoutMs: 500 }), 128, async ({ port }) => {
    const client = await rawClient(port);
    await client.write(`${GET}\r\n`);
    assert.match(await client.ended(), /^HTTP\/1.1 200 /);
  });
  itRefuses('unanswered requests', http({}, `report('request')`), 128, async (server) => {
    await floodUntilHeld(await rawClient(server.port), `${GET}\r\n`.repeat(2000));
    await server.report('request', 32);
    assert.equal(server.reports('request').length, 32);
  });
  itRefuses(
    'replies that are not read',
    http({}, 'response.end(Buffer.alloc(64 * KiB))'),
    128,
    async ({ port }) => floodUntilHeld(await rawClient(port), `${GET}\r\n`.repeat(2000)),
  );
  itRefuses(
    'a streamed body that is not read',
    http({ streamRequestBody: true }, ''),
    128,
    async ({ port }) => {
      const client = await rawClient(port);
      await client.write(POST + chunked);
      await floodUntilHeld(client, chunk);
    },
  );
  for (const [limit, wait] of [
    ['sendTimeoutMs', '|| (await response.drain())'],
    ['socketBufferSize, for a writer that does not wait', '|| response.isWritable()'],
  ]) {
    const write = `const piece = Buffer.alloc(64 * KiB); while (response.write(piece) ${wait}); report('stopped');`;
    itRefuses(limit, http({ sendTimeoutMs: 1000 }, write), 128, async (server) => {
      const client = await rawClient(server.port);
      client.socket.pause();
      await client.write(`${GET}\r\n`);
      await server.report('stopped');
    });
  }
});

describe('limits of WebSockets', () => {
  const webSocket = (settings = {}, open = '') =>
    make(
      'WebSocketServer',
      settings,
      `server.on('message', () => {});
       server.on('close', (server, fd, workerId, { code }) => report('closed', code));
       server.on('open', async (server, { fd }) => { ${open} });`,
    );

  itRefuses('packageMaxLength, for one frame', webSocket(), 128, async ({ port }) => {
    const client = await frameClient(port);
    await client.write(Buffer.from('82ff000001000000000000000000', 'hex'));
    await flood(client, FILLER);
    assert.equal(await client.closeCode(), 1009);
  });
  itRefuses('packageMaxLength, for fragments', webSocket(), 128, async ({ port }) => {
    const client = await frameClient(port);
    await client.send(frame(BINARY, '', { fin: false }));
    await flood(client, frame(CONTINUATION, FILLER, { fin: false }));
    assert.equal(await client.closeCode(), 1009);
  });
  itRefuses(
    'packageMaxLength, once inflated',
    webSocket({ websocketCompression: true }),
    128,
    async ({ port }) => {
      const client = await frameClient(port, { 'Sec-WebSocket-Extensions': 'permessage-deflate' });
      const mebibyte = deflateRawSync(Buffer.alloc(MiB), { finishFlush: constants.Z_SYNC_FLUSH });
      await client.send(
        frame(BINARY, Buffer.concat(Array(1024).fill(mebibyte)).subarray(0, -4), { bits: 0x40 }),
      );
      assert.equal(await client.closeCode(), 1009);
    },
  );
  itRefuses('pongs that are not read', webSocket(), 128, async ({ port }) =>
    floodUntilHeld(await frameClient(port), Buffer.concat(Array(500).fill(frame(PING, 'a'.repeat(125))))),
  );
  itRefuses('websocketPingIntervalMs', webSocket({ websocketPingIntervalMs: 500 }), 128, async (server) => {
    await frameClient(server.port);
    assert.equal(await server.report('closed'), 1006);
  });

  itRefuses(
    'publications for a worker that is stuck',
    `${webSocket({ maxMessageBytes: MiB }, `report('stuck'); for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`)}
     server.on('start', () => process.on('SIGHUP', () => {
       const piece = Buffer.alloc(KiB);
       let taken = 0;
       while (taken < 1024 * MiB && server.publish('t', piece)) taken += piece.length;
       report('taken', taken);
     }));`,
    128,
    async (server) => {
      // The worker may be stuck before its reply has left.
      frameClient(server.port).catch(() => {});
      await server.report('stuck');
      server.signal('SIGHUP');
      assert.ok((await server.report('taken')) < 32 * MiB);
    },
  );

  function refusesCall(title: string, body: string, expected: unknown) {
    const open = `try { report('outcome', (() => { ${body} })()); } catch (error) { report('outcome', error.code); }`;
    // The client's first message says that it has stopped reading.
    const source = make('WebSocketServer', {}, `server.on('message', (server, { fd }) => { ${open} });`);
    itRefuses(title, source, 128, async (server) => {
      const client = await frameClient(server.port);
      client.socket.pause();
      await client.send(frame(BINARY));
      assert.deepEqual(await server.report('outcome'), expected);
    });
  }
  refusesCall(
    'topics of a connection',
    `let n = 0; for (let i = 0; i < 1e6; i++) n += server.subscribe(fd, 't' + i); return n;`,
    100_000,
  );
  refusesCall('the length of a topic', `server.subscribe(fd, 't'.repeat(MiB));`, 'ERR_INVALID_ARGUMENT');
  refusesCall('the length of a ping', 'server.ping(fd, HUGE);', 'ERR_INVALID_ARGUMENT');
  refusesCall('a push above maxOutputBufferBytes', 'return server.push(fd, HUGE);', false);
  refusesCall(
    'socketBufferSize, for pushes',
    `const piece = Buffer.alloc(KiB); for (let i = 0; i < 1e6; i++) server.push(fd, piece); return [server.push(fd, piece), server.isEstablished(fd)];`,
    [false, true],
  );
  refusesCall(
    'socketBufferSize, for publications',
    `server.subscribe(fd, 't'); const piece = Buffer.alloc(KiB); for (let i = 0; i < 1e6; i++) server.publish('t', piece); return server.isEstablished(fd);`,
    false,
  );
});
