import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { WEBSOCKET_OPCODE_BINARY, WEBSOCKET_OPCODE_PONG, WEBSOCKET_OPCODE_TEXT } from 'swoole-node';
import { seededRandom, until } from './support/wait.js';
import {
  BINARY,
  CLOSE,
  closeFrame,
  CONTINUATION,
  frame,
  PING,
  PONG,
  readFrame,
  startWebSocketServer,
  TEXT,
} from './support/websocket.js';

const MORE = { fin: false };
const COMPRESSED = { bits: 0x40 };
const OFFER = { 'Sec-WebSocket-Extensions': 'permessage-deflate' };
const FLUSHED = { finishFlush: constants.Z_SYNC_FLUSH };
const deflate = (data) => deflateRawSync(data, FLUSHED).subarray(0, -4);

function noise(size, seed = size) {
  const random = seededRandom(seed);
  return Buffer.alloc(size).map(() => random(256));
}

describe('WebSocket messages', () => {
  it('gives text as a string and binary as a Buffer, at every form of length', async () => {
    const { connect, messages } = await startWebSocketServer();
    const client = await connect();
    const sent = [0, 1, 15, 16, 17, 125, 126, 65_535, 65_536, 2 ** 21].flatMap((size) => [
      'x'.repeat(size),
      noise(size),
    ]);
    sent.push('\ufeffκόσμε \0 😀');
    for (const message of sent) assert.deepEqual(await client.ask(message), message);
    assert.deepEqual(messages, sent);
  });

  it('keeps apart the texts that arrive in one read', async () => {
    const { connectRaw, messages } = await startWebSocketServer({}, { message: () => {} });
    const client = await connectRaw();
    const random = seededRandom(1);
    const sent = Array.from(
      { length: 600 },
      (_, n) => `${n}`.repeat(random(random(5) ? 20 : 300)) + ['', '', 'é'][random(3)],
    );
    await client.write(Buffer.concat(sent.map((text) => frame(TEXT, text))));
    await until(() => messages.length === sent.length);
    assert.deepEqual(messages, sent);
  });

  it('refuses to write bytes without a frame', async () => {
    const { server, connect } = await startWebSocketServer();
    const client = await connect();
    const refusal = { code: 'ERR_INVALID_STATE', message: /push\(\)/ };
    assert.throws(() => server.send(client.fd, 'raw'), refusal);
    assert.throws(() => server.sendfile(client.fd, process.execPath), refusal);
    assert.equal(server.send(client.fd + 1, 'to nobody'), false);
    assert.equal(await client.ask('whole'), 'whole');
  });

  it('reads the same messages however they are fragmented, compressed and split', async () => {
    const { connectRaw } = await startWebSocketServer({ websocketCompression: true });
    const client = await connectRaw(OFFER);
    const random = seededRandom(6455);
    for (let round = 0; round < 100; round++) {
      const opcode = random(2) ? TEXT : BINARY;
      const text = Array.from({ length: random(30) }, () => ['a', 'é', '€', '😀'][random(4)]).join('');
      const message = opcode === TEXT ? Buffer.from(text) : noise(random(127), round);
      const bits = random(2) * 0x40;
      const payload = bits ? deflate(message) : message;
      const [a, b] = [random(payload.length + 1), random(payload.length + 1)].sort((x, y) => x - y);
      let stream = Buffer.concat([
        frame(opcode, payload.subarray(0, a), { fin: false, bits }),
        frame(PING, `${round}`),
        frame(CONTINUATION, payload.subarray(a, b), MORE),
        frame(PONG, 'unasked'),
        frame(CONTINUATION, payload.subarray(b)),
      ]);
      for (let size; stream.length > 0; stream = stream.subarray(size)) {
        await client.write(stream.subarray(0, (size = 1 + random(24))));
        await nextTurn();
      }
      assert.equal((await client.expect(PONG)).toString(), `${round}`);
      assert.deepEqual(await client.expect(opcode), message);
    }
  });

  const violations = {
    'an unmasked frame': [1002, Buffer.from([0x81, 1, 65])],
    'a reserved bit': [1002, frame(TEXT, 'a', { bits: 0x20 })],
    'compression that was not agreed': [1002, frame(TEXT, deflate('a'), COMPRESSED)],
    'an unknown data opcode': [1002, frame(3)],
    'an unknown control opcode': [1002, frame(11)],
    'a fragmented ping': [1002, frame(PING, '', MORE)],
    'a ping of 126 bytes': [1002, frame(PING, noise(126))],
    'a continuation of nothing': [1002, frame(CONTINUATION, 'a')],
    'a message within a message': [1002, frame(TEXT, 'a', MORE), frame(TEXT, 'b')],
    'half a close code': [1002, frame(CLOSE, [3])],
    'a close code that may not be sent': [1002, closeFrame(1005)],
    'a close reason that is not UTF-8': [1007, closeFrame(1000, Buffer.of(0xff))],
    'an overlong character': [1007, frame(TEXT, [0xc0, 0xaf])],
    'a surrogate': [1007, frame(TEXT, [0xed, 0xa0, 0x80])],
    'a message that ends within a character': [1007, frame(TEXT, [0x61, 0xe2, 0x82])],
    'bad text, before its message ends': [1007, frame(TEXT, [0xf4, 0x90], MORE)],
    'a frame above packageMaxLength, at its header': [1009, frame(BINARY, noise(1001)).subarray(0, 8)],
    'fragments above packageMaxLength': [
      1009,
      frame(BINARY, noise(600), MORE),
      frame(CONTINUATION, noise(401)),
    ],
    'a length of 2^64 - 1': [1009, Buffer.from([0x82, ...Array(13).fill(0xff)])],
  } as const;
  for (const [name, [code, ...frames]] of Object.entries(violations)) {
    it(`closes with ${code} for ${name}, after answering what came before`, async () => {
      const { connectRaw, closeOf, messages } = await startWebSocketServer({ packageMaxLength: 1000 });
      const client = await connectRaw();
      await client.send(frame(TEXT, 'before'), ...frames);
      assert.equal(await client.nextText(), 'before');
      assert.equal(await client.closeCode(), code);
      assert.equal(await client.ended(), '');
      assert.deepEqual([await closeOf(client.fd), messages], [{ code, reason: '' }, ['before']]);
    });
  }

  it('sends the opcode that it is given', async () => {
    const { server, connectRaw } = await startWebSocketServer();
    const client = await connectRaw();
    server.push(client.fd, Buffer.from('é'), WEBSOCKET_OPCODE_TEXT);
    server.push(client.fd, 'b', WEBSOCKET_OPCODE_BINARY);
    server.push(client.fd, Uint8Array.of(0, 99).subarray(1));
    server.ping(client.fd, 'd');
    server.push(client.fd, 'e', WEBSOCKET_OPCODE_PONG);
    let text = '';
    for (const opcode of [TEXT, BINARY, BINARY, PING, PONG]) text += await client.expect(opcode);
    assert.equal(text, 'ébcde');
  });

  it('refuses calls that would break the protocol', async () => {
    const { server, connect } = await startWebSocketServer();
    const client = await connect();
    const { fd } = client;
    for (const call of [
      () => server.push(fd, {} as never),
      () => server.push(-1, 'a'),
      () => server.push(fd, 'a', CLOSE),
      () => server.push(fd, Buffer.of(0xff), WEBSOCKET_OPCODE_TEXT),
      () => server.ping(fd, 'é'.repeat(63)),
      () => server.disconnect(fd, 1006),
      () => server.disconnect(fd, 1000.5),
      () => server.disconnect(fd, 1000, 'é'.repeat(62)),
      () => server.subscribe(fd, 7 as never),
      () => server.publish('t'.repeat(1025), 'a'),
    ]) {
      assert.throws(call, { code: 'ERR_INVALID_ARGUMENT' }, String(call));
    }
    assert.equal(await client.ask('unharmed'), 'unharmed');
  });

  it('reports a listener that throws, and goes on', async () => {
    const message = async (server, { fd, data }) => server.push(fd, JSON.parse(data));
    const { connect, errors } = await startWebSocketServer({}, { message });
    const client = await connect();
    client.socket.send('{');
    assert.equal(await client.ask('"fine"'), 'fine');
    assert.ok((await until(() => errors[0])) instanceof SyntaxError);
  });

  it('delivers nothing during a pause, and all of it afterwards', async () => {
    const { server, connect, messages } = await startWebSocketServer();
    const [paused, other] = [await connect(), await connect()];
    server.pause(paused.fd);
    await new Promise((resolve) => paused.socket.send('held', resolve));
    await other.ask('passes');
    assert.deepEqual(messages, ['passes']);
    server.resume(paused.fd);
    assert.equal(await paused.next(), 'held');
  });
});

describe('WebSocket compression', () => {
  it('works with the ws client, for pushes and publications', async () => {
    const { server, connect } = await startWebSocketServer({ websocketCompression: true });
    const clients = [
      await connect({ perMessageDeflate: { threshold: 0 } }),
      await connect({ perMessageDeflate: { serverMaxWindowBits: 9 } }),
      await connect({ perMessageDeflate: false }),
    ];
    for (const { fd } of clients) server.subscribe(fd, 'all');
    const echoes = Buffer.concat(Array(20).fill(noise(3000)));
    for (const message of ['', 'short', 'é'.repeat(100_000), noise(300_000), echoes]) {
      server.publish('all', message);
      for (const client of clients) {
        assert.deepEqual([await client.next(), await client.ask(message)], [message, message]);
      }
    }
  });

  it('compresses long messages, each by itself, and not short ones', async () => {
    const { server, connectRaw } = await startWebSocketServer({ websocketCompression: true });
    const client = await connectRaw(OFFER);
    const long = 'again '.repeat(1000);
    for (const message of [long, long, 'short']) server.push(client.fd, message);
    for (let count = 0; count < 2; count++) {
      const { compressed, data } = await readFrame(client);
      assert.deepEqual([compressed, data.length < 200], [true, true]);
      assert.equal(inflateRawSync(data, FLUSHED).toString(), long);
    }
    assert.deepEqual(await readFrame(client), {
      opcode: TEXT,
      compressed: false,
      data: Buffer.from('short'),
    });
  });

  it('reads a stored block, a final block and two blocks', async () => {
    const { connectRaw } = await startWebSocketServer({ websocketCompression: true });
    const client = await connectRaw(OFFER);
    // RFC 7692, section 7.2.3.
    for (const hex of ['000500faff48656c6c6f00', 'f348cdc9c9070000', 'f24805000000ffffcac9c90700']) {
      await client.send(frame(TEXT, Buffer.from(hex, 'hex'), COMPRESSED));
      assert.equal(await client.nextText(), 'Hello');
    }
  });

  it('limits the inflated size, and checks what it inflates', async () => {
    const settings = { websocketCompression: true, packageMaxLength: 10_000 };
    const { connectRaw, messages } = await startWebSocketServer(settings, { message() {} });
    for (const [code, ...frames] of [
      [1009, frame(BINARY, deflate(Buffer.alloc(10_001)), COMPRESSED)],
      [1009, frame(BINARY, deflate(Buffer.alloc(5_000_000)), COMPRESSED)],
      [1007, frame(BINARY, [0xff, 0xff], COMPRESSED)],
      [1007, frame(TEXT, deflate(Buffer.of(0xff)), COMPRESSED)],
      [1002, frame(PING, '', COMPRESSED)],
      [1002, frame(TEXT, '', MORE), frame(CONTINUATION, '', COMPRESSED)],
    ] as const) {
      const client = await connectRaw(OFFER);
      await client.send(frame(BINARY, deflate(Buffer.alloc(10_000)), COMPRESSED), ...frames);
      assert.equal(await client.closeCode(), code);
    }
    assert.deepEqual(messages, Array(6).fill(Buffer.alloc(10_000)));
  });

  it('delivers all of a read that inflates to many batches, and then its close', async () => {
    const { connectRaw, messages } = await startWebSocketServer(
      { websocketCompression: true },
      { message() {} },
    );
    const clients = [await connectRaw(OFFER), await connectRaw(OFFER)];
    const marks = [...Array(20).keys()];
    for (const [index, client] of clients.entries()) {
      const frames = marks.map((mark) =>
        frame(BINARY, deflate(Buffer.alloc(200_000 + index, mark)), COMPRESSED),
      );
      client.socket.end(Buffer.concat([...frames, closeFrame(1000)]));
    }
    for (const [index, client] of clients.entries()) {
      assert.equal(await client.closeCode(), 1000);
      const own = messages.filter((message) => message.length === 200_000 + index);
      assert.deepEqual(
        own.map((message) => message.at(-1)),
        marks,
      );
    }
  });
});

describe('WebSocket closing', () => {
  it("echoes the client's close, and tells close its code and reason", async () => {
    const { server, connect, closeOf, closed } = await startWebSocketServer();
    const [polite, terse, rude] = [await connect(), await connect(), await connect()];
    polite.socket.close(4001, 'adiós');
    terse.socket.close();
    rude.socket.terminate();
    assert.deepEqual(await closeOf(polite.fd), { code: 4001, reason: 'adiós' });
    assert.deepEqual(await closeOf(terse.fd), { code: 1005, reason: '' });
    assert.deepEqual(await closeOf(rude.fd), { code: 1006, reason: '' });
    assert.deepEqual([(await polite.closed()).code, (await terse.closed()).code], [4001, 1005]);
    const { fd } = polite;
    assert.deepEqual([server.push(fd, 'a'), server.isEstablished(fd), closed.length], [false, false, 3]);
  });

  it('disconnects after what was pushed, and delivers nothing more', async () => {
    const message = (server, { fd }) => (server.push(fd, 'last'), server.disconnect(fd, 4000, 'enough'));
    const { connectRaw, closeOf, messages } = await startWebSocketServer({}, { message });
    const client = await connectRaw();
    await client.send(frame(TEXT, 'one'), frame(TEXT, 'two'));
    assert.equal(await client.nextText(), 'last');
    assert.deepEqual(await client.expect(CLOSE), Buffer.from('\x0f\xa0enough', 'latin1'));
    assert.equal(await client.ended(), '');
    assert.deepEqual([await closeOf(client.fd), messages], [{ code: 4000, reason: 'enough' }, ['one']]);
  });

  it('closes with 1000 for close(), and without a frame for a reset', async () => {
    const { server, connect, closeOf } = await startWebSocketServer();
    for (const [reset, code] of [
      [false, 1000],
      [true, 1006],
    ] as const) {
      const client = await connect();
      server.close(client.fd, reset);
      assert.deepEqual([(await client.closed()).code, (await closeOf(client.fd)).code], [code, code]);
    }
  });

  it('closes with 1001 at shutdown, and still delivers what crossed its close frame', async () => {
    const pushed = [];
    const message = (server, { fd }) => pushed.push(server.push(fd, 'too late'));
    const { server, connectRaw, closeOf, messages } = await startWebSocketServer({}, { message });
    const [busy, silent] = [await connectRaw(), await connectRaw()];
    // The pause keeps the message in the socket until the shutdown has begun.
    server.pause(busy.fd);
    await busy.send(frame(TEXT, 'crossed'), closeFrame(1000));
    const stopped = server.shutdown();
    await nextTurn();
    server.resume(busy.fd);
    await stopped;
    for (const client of [busy, silent]) {
      assert.deepEqual([await client.closeCode(), await client.ended()], [1001, '']);
      assert.equal((await closeOf(client.fd)).code, 1001);
    }
    assert.deepEqual([messages, pushed], [['crossed'], [false]]);
  });

  it('pings a silent client, and drops it if it does not answer', async () => {
    const { connectRaw, closeOf } = await startWebSocketServer({ websocketPingIntervalMs: 20 });
    const began = performance.now();
    const client = await connectRaw();
    assert.deepEqual(await closeOf(client.fd), { code: 1006, reason: '' });
    assert.ok(performance.now() - began >= 40);
    await client.expect(PING);
  });

  it('keeps a client that answers its pings', async () => {
    const { connect } = await startWebSocketServer({ websocketPingIntervalMs: 30 });
    // Only an answered ping is followed by another. A stall can make an answer late, and then it tries anew.
    await until(async () => {
      let pings = 0;
      const client = await connect();
      client.socket.on('ping', () => pings++);
      await until(() => pings >= 3 || client.close);
      return pings >= 3;
    });
  });

  it('closes with 1001 after heartbeatIdleMs, unless the connection is protected', async () => {
    const listeners = { connect: (server, fd) => server.connections.length === 1 && server.protect(fd) };
    const { connect } = await startWebSocketServer({ heartbeatIdleMs: 30 }, listeners);
    const [guarded, idle] = [await connect(), await connect()];
    assert.deepEqual(await idle.closed(), { code: 1001, reason: 'idle' });
    assert.equal(await guarded.ask('here'), 'here');
  });
});
