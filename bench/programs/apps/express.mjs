import express from 'express';
import { address, announce, receipt, user } from './answers.mjs';

const app = express();
app.get('/users/:id', (req, res) => res.json(user(req.params.id)));
app.post('/orders', express.json(), (req, res) => res.json(receipt(req.body)));
app.listen(address, announce);
