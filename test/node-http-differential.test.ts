// Generated listeners answer generated requests on node:http and on the native server. The bytes on the wire,
// and all that the listener could see, must be the same. NODE_HTTP_ROUNDS runs more of them.
import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import http from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import fc from 'fast-check';
import { fromNode } from 'swoole-node/adapters';
import { createServer } from 'swoole-node/http';
import { noise, serve } from './http/harness.js';
import { listen } from './http/node-server.js';
import { cleanUp } from './support/cleanup.js';
import { until } from './support/wait.js';

const ROUNDS = Number(process.env.NODE_HTTP_ROUNDS ?? 250);
/** By name, so that a counterexample stays short. */
const LARGE = { 'many bytes': Buffer.from(noise(150_000).toString('hex')), 'long text': 'é'.repeat(70_000) };
const expand = (args: unknown[]) => args.map((one) => LARGE[one as string] ?? structuredClone(one));
const digest = (run: string) => `<${run.length} bytes, ${hash('md5', run)}>`;

const name = fc.constantFrom(
  'X-A',
  'x-a',
  'Content-Type',
  'Set-Cookie',
  'Date',
  'ETag',
  'Trailer',
  'bad name',
);
const value = fc.constantFrom('1', 'é', 7, ['a', 'b'], '', 'line\nbreak', undefined);
const status = fc.constantFrom(200, 201, 204, 304, 404, 500, 99);
const chunk = fc.constantFrom<unknown[]>(
  ...[
    [''],
    ['text'],
    ['héllo'],
    ['é', 'latin1'],
    ['6869', 'hex'],
    [Buffer.from('bytes')],
    [new Uint8Array([1, 2])],
  ],
  ...[['many bytes'], ['long text'], [42]],
);
const call = (method: string, ...args: fc.Arbitrary<unknown>[]) =>
  fc.tuple(fc.constant(method), fc.tuple(...args));
const step = fc.oneof(
  call('setHeader', name, value),
  call('appendHeader', name, value),
  call('removeHeader', fc.oneof(name, fc.constantFrom('Content-Length', 'Connection'))),
  call('setHeader', fc.constant('Connection'), fc.constantFrom('close', 'keep-alive')),
  call('writeHead', status),
  call(
    'writeHead',
    status,
    fc.constantFrom('Fine', 'bad\r\n'),
    fc.constantFrom({ 'X-B': ['1', '2'] }, ['X-B', '1'], undefined),
  ),
  call('addTrailers', fc.constant({ 'X-Sum': '1' })),
  call('writeEarlyHints', fc.constant({ link: '</a.css>; rel=preload' })),
  ...['flushHeaders', 'cork', 'uncork', 'getHeaders', 'nextTick', 'nextTurn', 'readBody', 'wrap'].map(
    (method) => call(method),
  ),
  call('status', status),
  { weight: 4, arbitrary: fc.tuple(fc.constant('write'), chunk) },
);
const request = fc.record({
  method: fc.constantFrom('GET', 'GET', 'HEAD', 'POST', 'DELETE'),
  target: fc.constantFrom('/', '/a%20b?c=d&c=e', 'http://test/absolute'),
  version: fc.constantFrom('1.1', '1.1', '1.1', '1.0'),
  fields: fc.subarray([
    'Accept: a',
    'accept:b  ',
    'Cookie: a=1',
    'Cookie: b=2',
    'Set-Cookie: c',
    'User-Agent: one',
    'User-Agent: two',
    'X-Latin: \xe9',
    'Constructor: x',
    'Connection: keep-alive',
    'Expect: 100-continue',
    'Upgrade: other',
  ]),
  body: fc.constantFrom('none', 'none', 'short', 'long', 'chunked'),
  steps: fc.array(step, { maxLength: 7 }),
  end: fc.oneof(fc.constant([]), chunk),
});

function toBytes({ method, target, version, fields, body }) {
  const isChunked = body === 'chunked' && version === '1.1';
  const content = { none: '', long: 'x'.repeat(200_000) }[body] ?? 'a body';
  const framing = isChunked
    ? ['Transfer-Encoding: chunked']
    : content
      ? [`Content-Length: ${content.length}`]
      : [];
  const head = [`${method} ${target} HTTP/${version}`, 'Host: test', ...fields, ...framing, '', ''].join(
    '\r\n',
  );
  return head + (isChunked ? '2\r\nab\r\n1;x=y\r\nc\r\n0\r\nX-Sum: 3\r\n\r\n' : content);
}

/** As compression and sessions do. */
function wrap(res, seen) {
  for (const method of ['writeHead', 'write', 'end']) {
    const original = res[method];
    res[method] = function (...args) {
      seen.push(`wrapped ${method}`);
      return original.apply(this, args);
    };
  }
}

async function perform(req, res, { steps, end }, seen: unknown[]) {
  const { method, url, httpVersion, headers, rawHeaders, headersDistinct, upgrade, complete } = req;
  seen.push({ method, url, httpVersion, headers, rawHeaders, headersDistinct, upgrade, complete });
  const closed = new Promise((resolve) => res.on('close', resolve));
  for (const event of ['prefinish', 'finish', 'close'])
    res.on(event, () => seen.push([event, res.writableFinished]));
  res.on('error', (error) => seen.push(error.code));
  const attempt = (method, args) => {
    try {
      const result = res[method](...expand(args));
      // What write() gives is a matter of buffer sizes.
      seen.push([
        method,
        result === res || method === 'write' ? 'done' : result,
        res.headersSent,
        res.writableEnded,
      ]);
    } catch (error) {
      seen.push([method, error.code]);
    }
  };
  const readBody = async () => {
    if (!req.readableEnded)
      seen.push([Buffer.concat(await req.toArray()).length, req.complete, req.trailers]);
  };
  for (const [method, args] of steps) {
    if (method === 'nextTick') await new Promise(process.nextTick);
    else if (method === 'nextTurn') await nextTurn();
    else if (method === 'readBody') await readBody();
    else if (method === 'wrap') wrap(res, seen);
    else if (method === 'status') res.statusCode = args[0];
    else attempt(method, args);
  }
  // What becomes of a body that nobody reads, when the connection closes, is a race on both servers.
  if (req.headers['content-length'] > 1000) await readBody();
  attempt('end', end);
  if (!res.writableEnded && !res.headersSent) {
    for (const name of res.getHeaderNames()) res.removeHeader(name);
    // Node would announce the length of the body that it has just refused.
    attempt('writeHead', [500, 'Failed', { 'Content-Length': 0 }]);
  }
  if (!res.writableEnded) res.end();
  await closed;
}

/** Sends the requests one at a time, until the server closes the connection. */
async function converse(start, requests, through) {
  const traces = [];
  let done = 0;
  let closes = false;
  const { send } = await start(
    through((req, res) => {
      if (req.url === '/last') return void res.setHeader('Connection', 'close').end();
      const seen = [];
      void perform(req, res, requests[traces.push(seen) - 1], seen).then(() => {
        closes = res._last;
        done++;
      });
    }),
  );
  const client = await send('');
  for (const [index, one] of requests.entries()) {
    await client.write(Buffer.from(toBytes(one), 'latin1'));
    await until(() => done > index || client.closed);
    // One more request would make node:http reset the connection, and cut its last reply short.
    if (closes) break;
    closes = one.version === '1.0' && !one.fields.includes('Connection: keep-alive');
    if (closes && client.socket.end()) break;
  }
  if (!closes) await client.write('GET /last HTTP/1.1\r\nHost: test\r\n\r\n');
  await until(() => client.closed && done === traces.length);
  const wire = client.bytes
    .toString('latin1')
    .replaceAll(/^Date: \w+,.*GMT/gm, 'Date: today')
    .replaceAll(/[\da-f\xc3\xa9]{1000,}/g, digest);
  await cleanUp();
  return { traces, wire };
}

const onNode =
  (options = {}) =>
  (listener) =>
    listen(http.createServer(options, listener));
const STARTS = {
  createServer: [(listener) => listen(createServer(listener)), onNode()],
  // It announces no time for an idle connection.
  fromNode: [
    (listener) => serve(fromNode(listener), { streamRequestBody: true }),
    onNode({ keepAliveTimeout: 0 }),
  ],
};
const FRAMEWORKS = {
  'a bare listener': (listener) => listener,
  'a mounted Express application': (listener) => express().use(express().use(listener)),
};

describe('Against node:http', () => {
  for (const [entry, [ours, nodes]] of Object.entries(STARTS)) {
    for (const [framework, through] of Object.entries(FRAMEWORKS)) {
      it(`${entry} does the same for ${framework}`, async function () {
        this.timeout(120_000 + ROUNDS * 100);
        const property = fc.asyncProperty(
          fc.array(request, { minLength: 1, maxLength: 3 }),
          async (requests) => {
            const expected = await converse(nodes, requests, through);
            assert.deepEqual(await converse(ours, requests, through), expected);
          },
        );
        await fc.assert(property, { seed: 13, numRuns: Math.ceil(ROUNDS / 4), includeErrorInReport: true });
      });
    }
  }

  it('gives the same headers once a sequence of names has become usual', async () => {
    const fields = [
      'Host: test\r\nA: 1\r\nUser-Agent:  x ',
      'Host: test\r\nA: 1\r\na: 2',
      'Host: test\r\nA: 1\r\nSet-Cookie: x',
      'Host: test\r\n__proto__: 1\r\nConstructor: 2',
    ];
    const [expected, actual] = [[], []];
    for (const [seen, create] of [
      [expected, http.createServer],
      [actual, createServer],
    ] as const) {
      const { send } = await listen(
        create((req, res) => res.end(void seen.push([req.headers, req.rawHeaders]))),
      );
      await send(fields.map((lines) => `GET / HTTP/1.1\r\n${lines}\r\n\r\n`.repeat(100)).join(''));
      await until(() => seen.length === 400);
    }
    assert.deepEqual(actual, expected);
  });
});
