import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';

// It finds the server through `req.socket.server` at the first request, and then listens for upgrades there.
express()
  .use(createProxyMiddleware({ target: process.env.TARGET, ws: true }))
  .listen(process.env.PORT, '127.0.0.1');
