// A chat whose rooms span all workers.
import express from 'express';
import { Server } from 'socket.io';
import { createAdapter } from 'swoole-node/socket.io';

const PAGE = `<!doctype html><p id="worker"></p><ul></ul><script src="/socket.io/socket.io.js"></script><script>
  const socket = io({ transports: [new URLSearchParams(location.search).get('transport')], reconnectionDelay: 10 });
  socket.on('connect', async () => (worker.textContent = await socket.emitWithAck('join', 'lobby')));
  socket.on('said', (text) => (document.querySelector('ul').appendChild(document.createElement('li')).textContent = text));
</script>`;

class Price {
  #cents = 250;
  toJSON() {
    return this.#cents / 100;
  }
}

const server = express()
  .get('/', (_req, res) => res.send(PAGE))
  .listen(process.env.PORT, '127.0.0.1');
const io = new Server(server, { adapter: createAdapter() });
io.on('connection', (socket) => {
  socket.on('join', (room, done) => (socket.join(room), done(process.pid)));
  socket.on('say', (room, text) => io.to(room).emit('said', text));
  socket.on('offer', (room) =>
    io.to(room).emit('said', { price: new Price(), bytes: Buffer.from('ab'), skipped() {} }),
  );
  socket.on('count', async (room, done) => done((await io.in(room).fetchSockets()).length));
  socket.on('poll', async (room, done) => done(await io.to(room).timeout(60_000).emitWithAck('vote')));
});
