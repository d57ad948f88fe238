// Applications as their users write them, started with `swoole-node serve` and with their usual runtime.
import { bun, node, served } from '../harness/commands.js';
import { launchServer, type Load, loadScenario } from '../harness/load.js';
import { OURS } from '../harness/scenario.js';
import { receipt, user } from '../programs/apps/answers.mjs';

const ID = '##########';
const FIELDS = [
  'Host: 127.0.0.1',
  'User-Agent: bench/1.0',
  'Accept: application/json',
  'Accept-Encoding: gzip, br',
  'Connection: keep-alive',
];
const ORDER = {
  id: ID,
  items: Array.from({ length: 16 }, (_, index) => ({
    sku: `SKU-${1000 + index}`,
    title: 'Notebook',
    count: 2,
    price: 4.95,
  })),
};

function http(line: string, fields: string[], body: string, answer: object): Load {
  const request = `${[`${line} HTTP/1.1`, ...FIELDS, ...fields].join('\r\n')}\r\n\r\n${body}`;
  return { mode: 'http', request, reply: JSON.stringify(answer), leastWarmupSeconds: 3 };
}

const order = JSON.stringify(ORDER);
const GET = http(`GET /users/${ID}`, [], '', user(ID));
const POST = http(
  'POST /orders',
  ['Content-Type: application/json', `Content-Length: ${order.length}`],
  order,
  receipt(ORDER),
);

function rows(
  name: string,
  title: string,
  others: Record<string, () => string[]>,
  program = `apps/${name}.mjs`,
) {
  const peers = { [OURS]: () => served(program), ...others };
  return [
    loadScenario(`app-${name}`, `${title}, a GET with a JSON reply`, peers, launchServer, GET),
    loadScenario(`app-${name}-post`, `${title}, a POST of 1 KB of JSON`, peers, launchServer, POST),
  ];
}

const onNodeHttp = (name: string, title: string) =>
  rows(name, title, { 'node:http': () => node(`apps/${name}.mjs`) });

export const apps = [
  ...onNodeHttp('express', 'Express'),
  ...onNodeHttp('express-full', 'Express with middleware and 20 routes'),
  ...onNodeHttp('express-mounted', 'A mounted Express application'),
  ...onNodeHttp('fastify', 'Fastify'),
  ...onNodeHttp('koa', 'Koa'),
  ...rows('hono', 'Hono', {
    '@hono/node-server': () => node('apps/hono-node.mjs'),
    bun: () => bun('apps/hono-bun.mjs'),
  }),
];
