import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { makeCertificate } from './support/certificate.js';
import { afterTest } from './support/cleanup.js';
import { launchServer } from './support/server.js';
import { until } from './support/wait.js';
import { frame, handshake, PONG } from './support/websocket.js';

const SIZE = 2 << 20;
const BYTES_PER_MS = 500;

/** Each port sends SIZE bytes of `x` and closes. The system takes all of them at once. */
const source = (files) => `
  const body = Buffer.alloc(${SIZE}, 'x');
  const server = new WebSocketServer('127.0.0.1', 0, { workerNum: 1 }).on('message', () => {});
  server.on('open', (server, { fd }) => { server.push(fd, body); server.disconnect(fd); report('closed'); });
  const answer = (server, fd) => { server.send(fd, body); server.close(fd); report('closed'); };
  const raw = server.listen('127.0.0.1').on('receive', answer);
  const tls = server.listen('127.0.0.1').set(${JSON.stringify(files)}).on('receive', answer);
  server.on('start', () => report('ports', [raw.port, tls.port]));`;

/** Reads for longer than a closed connection lingers in any case, and keeps sending meanwhile. */
async function readSlowly(socket, greeting, heartbeat) {
  afterTest(() => socket.destroy());
  const outcome = { received: 0, end: undefined };
  socket.on('data', (chunk) => {
    outcome.received += chunk.filter((byte) => byte === 120).length;
    socket.pause();
    setTimeout(() => socket.resume(), chunk.length / BYTES_PER_MS);
  });
  socket.on('error', (error) => (outcome.end ??= error.code)).on('end', () => (outcome.end ??= 'end'));
  socket.write(greeting);
  await once(socket, 'data');
  const timer = setInterval(() => socket.writable && socket.write(heartbeat), 300);
  await until(() => outcome.end).finally(() => clearInterval(timer));
  // The reply to the WebSocket's handshake has one too.
  return [Math.min(outcome.received, SIZE), outcome.end];
}

describe('a closed connection whose client reads slowly and keeps sending', () => {
  for (const [when, signal] of [
    ['while the server runs', undefined],
    ['through a reload', 'SIGUSR1'],
    ['through a shutdown', 'SIGTERM'],
  ] as const) {
    it(`gets all its output ${when}, on a raw, a TLS and a WebSocket port`, async () => {
      const { files, cert } = makeCertificate();
      const program = await launchServer(source(files));
      const [raw, tls] = await program.report('ports');
      const outcomes = Promise.all([
        readSlowly(connect(raw, '127.0.0.1'), 'go', '.'),
        readSlowly(connectTls(tls, '127.0.0.1', { ca: cert }), 'go', '.'),
        readSlowly(connect(program.port, '127.0.0.1'), handshake(), frame(PONG)),
      ]);
      await program.report('closed', 3);
      if (signal) program.signal(signal);
      assert.deepEqual(await outcomes, Array(3).fill([SIZE, 'end']));
      if (signal === 'SIGTERM') assert.equal((await program.exited()).code, 0);
      assert.equal(program.stderr, '');
    });
  }
});
