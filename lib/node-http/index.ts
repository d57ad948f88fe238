export { createServer, type CreateServerOptions, type SwooleHttpServer } from './create-server.js';
