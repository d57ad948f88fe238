// Schemas, hooks, a stream and @fastify/websocket. For "localhost" Fastify may listen on two addresses.
import { Readable } from 'node:stream';
import websocket from '@fastify/websocket';
import fastify from 'fastify';

const app = fastify();
await app.register(websocket);
let answered = 0;
app.addHook('onResponse', async () => void answered++);
const schema = { body: { type: 'object', required: ['count'], properties: { count: { type: 'integer' } } } };
app.post('/lines', { schema }, async ({ body }) => Readable.from(Array(body.count).fill('line\n')));
app.get('/answered', async () => answered);
app.get('/echo', { websocket: true }, (socket) =>
  socket.on('message', (data) => socket.send(`echo ${data}`)),
);
await app.listen({ port: Number(process.env.PORT) });
