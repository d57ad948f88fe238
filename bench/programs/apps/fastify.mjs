import fastify from 'fastify';
import { address, announce, receipt, user } from './answers.mjs';

const app = fastify();
app.get('/users/:id', async (request) => user(request.params.id));
app.post('/orders', async (request) => receipt(request.body));
await app.listen(address);
announce();
