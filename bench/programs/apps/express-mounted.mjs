// The routes are in a mounted application, which changes the prototypes of `req` and `res` on each request.
import express from 'express';
import { address, announce, receipt, user } from './answers.mjs';

const api = express();
api.get('/users/:id', (req, res) => res.json(user(req.params.id)));
api.post('/orders', express.json(), (req, res) => res.json(receipt(req.body)));
express().use(api).listen(address, announce);
