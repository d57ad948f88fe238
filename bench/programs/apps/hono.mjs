import { Hono } from 'hono';
import { address, receipt, user } from './answers.mjs';

const app = new Hono();
app.get('/users/:id', (c) => c.json(user(c.req.param('id'))));
app.post('/orders', async (c) => c.json(receipt(await c.req.json())));

export default { fetch: app.fetch, port: address.port, hostname: address.host };
