// With helmet, cors, a body parser and twenty routes, of which the last two are measured.
import cors from 'cors';
import express from 'express';
import helmet from 'helmet';
import { address, announce, receipt, user } from './answers.mjs';

const app = express();
app.use(helmet(), cors(), express.json());
for (const name of ['teams', 'products', 'invoices', 'reviews', 'coupons', 'reports']) {
  app.get(`/${name}`, (_req, res) => res.json([]));
  app.get(`/${name}/:id`, (req, res) => res.json({ id: req.params.id }));
  app.post(`/${name}`, (req, res) => res.status(201).json(req.body));
}
app.get('/users/:id', (req, res) => res.json(user(req.params.id)));
app.post('/orders', (req, res) => res.json(receipt(req.body)));
app.listen(address, announce);
