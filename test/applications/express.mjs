// Sessions, uploads, compression, a mounted application and server-sent events.
import { createHash } from 'node:crypto';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import multer from 'multer';

const app = express();
app.use(compression());
app.use(session({ secret: 'test', resave: false, saveUninitialized: false }));
app.post('/login', express.urlencoded(), (req, res) => {
  req.session.name = req.body.name;
  res.redirect(303, '/admin/me');
});
app.post('/upload', multer().single('file'), ({ body, file }, res) => {
  res.json([body.title, file.originalname, createHash('md5').update(file.buffer).digest('hex')]);
});
app.get('/report', (_req, res) => res.type('text').send('line\n'.repeat(100_000)));

const listeners = new Set();
app.get('/events', (_req, res) => {
  listeners.add(res.on('close', () => listeners.delete(res)));
  res.type('text/event-stream').flushHeaders();
});
app.post('/events', express.text(), (req, res) => {
  for (const listener of listeners) {
    listener.write(`data: ${req.body}\n\n`);
    listener.flush();
  }
  res.json(listeners.size);
});

const admin = express().set('json spaces', 1);
admin.response.greet = function (name) {
  this.json([name, this.req.baseUrl]);
};
admin.get('/me', (req, res) => res.greet(req.session.name ?? 'nobody'));
app.use('/admin', admin);

app.listen(process.env.PORT, '127.0.0.1');
