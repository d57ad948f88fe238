// Generated sequences of calls on the light Request and Response, and on Node's own. FETCH_ROUNDS runs more.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { fromFetch } from 'swoole-node/adapters';
import { head, readReply, serve } from './http/harness.js';
import { serveProgram, textOf } from './http/node-server.js';
import { run } from './support/program.js';
import { launchServer } from './support/server.js';
import { latch } from './support/wait.js';

const ROUNDS = Number(process.env.FETCH_ROUNDS ?? 400);
const check = (property) => fc.assert(property, { seed: 13, numRuns: ROUNDS, includeErrorInReport: true });

// Node's own class, whether or not an earlier test has had the global one replaced.
fromFetch(() => new Response());
const NativeResponse = Object.getPrototypeOf(Response);
const nativeJson = NativeResponse.json;

const headerName = fc.constantFrom(
  'content-type',
  'X-A',
  'x-a',
  'Cookie',
  'set-cookie',
  'Authorization',
  'absent',
  'bad name',
  '',
  'coo\u212Aie',
);
const headersStep = fc.oneof(
  fc.tuple(fc.constantFrom('get', 'has', 'delete'), headerName),
  fc.tuple(
    fc.constantFrom('set', 'append'),
    headerName,
    fc.constantFrom('text/plain', 'application/x-www-form-urlencoded', 'a\nb'),
  ),
  fc.tuple(fc.constantFrom('entries', 'getSetCookie', 'copy')),
);
const bodyStep = fc.tuple(
  fc.constantFrom(
    'text',
    'json',
    'arrayBuffer',
    'blob',
    'formData',
    'stream',
    'peek',
    'lock',
    'clone',
    'state',
  ),
);

async function describeResult(result) {
  if (result instanceof ArrayBuffer) return Buffer.from(result).toString('hex');
  if (result instanceof Blob) return [result.type, await result.text()];
  return typeof result === 'object' && result?.[Symbol.iterator] ? [...result] : result;
}

const STEPS = {
  entries: (message) => message.headers.entries(),
  copy: (message) => new Headers(message.headers),
  stream: (message) => message.body && new NativeResponse(message.body).text(),
  peek: (message) => message.body instanceof ReadableStream,
  lock: (message) => void message.body?.getReader(),
  clone: async (message) => {
    const copy = message.clone();
    return [stateOf(copy), [...copy.headers], await copy.text()];
  },
  state: (message) => stateOf(message),
  // Requests only.
  construct: async (request) => {
    const copy = new Request(request, { redirect: 'manual' });
    return [stateOf(copy), [...copy.headers], await copy.text()];
  },
  asInit: (request) => stateOf(new Request('http://other/', request)),
};

function stateOf(message) {
  const names = ['method', 'url', 'status', 'statusText', 'ok', 'type', 'redirected', 'redirect', 'bodyUsed'];
  const kinds = [Request, Response].map((Class) => message instanceof Class);
  return [
    ...names.map((name) => message[name]),
    ...kinds,
    String(message),
    message.constructor.name,
    message.headers instanceof Headers,
  ];
}

async function perform(message, steps) {
  const seen = [];
  for (const [step, ...args] of [...steps, ['state']]) {
    try {
      const target = step in message ? message : message.headers;
      seen.push(await describeResult(await (STEPS[step] ? STEPS[step](message) : target[step](...args))));
    } catch (error) {
      seen.push(error.name);
    }
  }
  return seen;
}

describe('The light Request', () => {
  const request = fc.record({
    method: fc.constantFrom('GET', 'POST', 'POST', 'DELETE', 'get', 'REPORT'),
    target: fc.oneof(
      fc.constantFrom(
        '/',
        '/a/../b',
        '/%2e%2E/x',
        '//a',
        '/a?',
        "/a?b='c'",
        '/a\\b',
        '/a#b',
        'http://other/x',
      ),
      fc
        .string({
          unit: fc.integer({ min: 33, max: 126 }).map((code) => String.fromCharCode(code)),
          maxLength: 4,
        })
        .map((text) => `/${text}`),
    ),
    host: fc.constantFrom('test', 'TEST:80', 'test:8080', '[::1]', '0x7f.1'),
    fields: fc.subarray([
      'X-A: 1',
      'x-a: 2',
      'Cookie: a=1',
      'Cookie: b=2',
      'Authorization: a',
      'Authorization: b',
      'Content-Type: application/x-www-form-urlencoded',
    ]),
    body: fc.constantFrom('', '{"é":1}', '\ufeff{"a":1}', 'a=1&b=2'),
    isChunked: fc.boolean(),
    steps: fc.array(fc.oneof(headersStep, bodyStep, fc.tuple(fc.constantFrom('construct', 'asInit'))), {
      maxLength: 6,
    }),
  });

  for (const streamRequestBody of [false, true]) {
    it(`does what Node's own does, with ${streamRequestBody ? 'streamed' : 'buffered'} bodies`, async () => {
      let next;
      const handler = async (given: Request) => {
        next.seen.open(await perform(given, next.steps));
        return new Response();
      };
      const servers = [];
      for (const overrideGlobals of [false, true])
        servers.push(await serve(fromFetch(handler, { overrideGlobals }), { streamRequestBody }));
      await check(
        fc.asyncProperty(request, async ({ method, target, host, fields, body, isChunked, steps }) => {
          const size = Buffer.byteLength(body);
          const content = isChunked ? `${size ? `${size.toString(16)}\r\n${body}\r\n` : ''}0\r\n\r\n` : body;
          const lines = [
            `${method} ${target} HTTP/1.1`,
            `Host: ${host}`,
            ...fields,
            isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${size}`,
          ];
          const results = [];
          for (const { send } of servers) {
            next = { steps, seen: latch() };
            const client = await send(
              Buffer.from(`${lines.join('\r\n')}\r\n\r\n${content}`).toString('latin1'),
            );
            assert.equal((await readReply(client)).status, 200);
            results.push(await next.seen.opened);
            client.socket.destroy();
          }
          assert.deepEqual(results[1], results[0]);
        }),
      );
    });
  }

  it('has an empty body, not none, for an empty POST', async () => {
    const handler = async (request) =>
      Response.json([request.body !== null, request.body && (await request.text())]);
    for (const overrideGlobals of [false, true]) {
      const { ask } = await serve(fromFetch(handler, { overrideGlobals }));
      assert.equal(String((await ask('/', {}, 'POST')).body), '[true,""]');
      assert.equal(String((await ask('/')).body), '[false,null]');
    }
  });

  it('can be handed to fetch, whose answer can be returned', async () => {
    const upstream = await serve((request, response) => {
      response.header('Content-Encoding', 'gzip');
      response.end(gzipSync(`${request.method} ${request.header['x-a']} ${request.text()}`));
    });
    const ways = {
      '/whole': (request) => fetch(request),
      '/copy': (request) => fetch(new Request(request)),
      '/init': (request) => fetch(upstream.url, request),
      '/parts': ({ method, headers, body }) => fetch(upstream.url, { method, headers, body, duplex: 'half' }),
    };
    const { send, errors } = await serve(
      fromFetch((request) => ways[new URL(request.url).pathname](request)),
    );
    for (const path of Object.keys(ways)) {
      const client = await send(
        `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1:${upstream.port}\r\nX-A: 1\r\nContent-Length: 2\r\n\r\nhi`,
      );
      const { body, headers } = await readReply(client);
      assert.deepEqual([body, headers['content-encoding'], errors], ['POST 1 hi', undefined, []], path);
    }
  });
});

describe('The light Response', () => {
  const body = fc.constantFrom<() => unknown>(
    ...[
      () => null,
      () => undefined,
      () => '',
      () => '{"é":1}',
      () => '\ud800',
      () => Buffer.from('a=1'),
      () => 5,
    ],
    ...[
      () => new Blob(['blob'], { type: 'a/b' }),
      () => new URLSearchParams('a=1'),
      () => new Blob(['stream']).stream(),
    ],
  );
  const headers = fc.constantFrom<() => unknown>(
    ...[
      () => undefined,
      () => ({}),
      () => ({ 'Content-Type': 'application/x-www-form-urlencoded' }),
      () => ({ 'X-A': '1', 'x-a': '2' }),
    ],
    ...[
      () => ({ 'X-A': ' padded ' }),
      () => ({ 'X-A': 1 }),
      () => ({ 'X-A': 'a\nb' }),
      () => ({ 'bad name': '1' }),
      () => ({ 'X-A': 'é' }),
      () => ({ 'X-A': '€' }),
    ],
    ...[
      () => null,
      () => [['Set-Cookie', 'a']],
      () =>
        new Headers([
          ['set-cookie', 'a'],
          ['set-cookie', 'b'],
          ['x-a', '1'],
        ]),
    ],
  );
  const response = fc.record({
    body,
    headers,
    status: fc.constantFrom(undefined, undefined, 201, 204, 404, '202', 101, 600),
    statusText: fc.constantFrom(undefined, undefined, undefined, 'Fine', 'bad\n'),
    way: fc.constantFrom('new', 'new', 'json', 'subclass', 'copy'),
    steps: fc.array(fc.oneof(headersStep, bodyStep), { maxLength: 5 }),
  });

  function make(Class, json, { body, headers, status, statusText, way }) {
    const init = { status, statusText, headers: headers() };
    if (way === 'json') return json(body(), init);
    const made = new (way === 'subclass' ? class Own extends Class {} : Class)(body(), init);
    return way === 'copy' ? new Class(made.body, made) : made;
  }

  it("does what Node's own does, and is sent alike", async () => {
    assert.notEqual(NativeResponse, Response);
    let answer;
    const { send, errors } = await serve(fromFetch(() => answer));
    const outcome = async (Class, json, recipe) => {
      try {
        answer = make(Class, json, recipe);
      } catch (error) {
        return error.name;
      }
      const seen = await perform(answer, recipe.steps);
      const client = await send(head('GET /'));
      const { line, headers, body } = await readReply(client);
      client.socket.destroy();
      // Whether a stream is there at once, and so is sent with its length, is a matter of timing.
      const { date, 'content-length': _, 'transfer-encoding': __, ...rest } = headers;
      return [seen, line, rest, body, errors.splice(0).length];
    };
    await check(
      fc.asyncProperty(response, async (recipe) => {
        const expected = await outcome(NativeResponse, nativeJson, recipe);
        assert.deepEqual(await outcome(Response, Response.json, recipe), expected);
      }),
    );
  });

  it('keeps its bytes and headers as they were when it was made', async () => {
    const [bytes, headers] = [Buffer.from('ab'), { 'x-a': '1' }];
    const made = new Response(bytes, { headers });
    bytes.fill(0);
    headers['x-a'] = '2';
    assert.deepEqual([await made.text(), made.headers.get('x-a')], ['ab', '1']);
  });

  it("has methods that also work on Node's own", async () => {
    const { clone, text } = Response.prototype;
    assert.equal(await text.call(clone.call(new NativeResponse('a'))), 'a');
  });

  it('keeps its length through middleware that makes it anew', async () => {
    const app = new Hono().use(cors()).get('/', (c) => c.json({ é: 1 }));
    const { headers, body } = await (await serve(fromFetch(app.fetch))).ask();
    assert.deepEqual(
      [headers['access-control-allow-origin'], headers['content-length'], String(body)],
      ['*', '8', '{"é":1}'],
    );
  });
});

describe('The globals', () => {
  it('that a module has kept from before still take the request, also through a Proxy', async () => {
    const module = `const { fetch } = globalThis;
      class Own extends Request {}
      async function handler(request) {
        if (request.headers.has('via')) return new Response('inner');
        request.headers.set('via', 'outer');
        const proxy = new Proxy(request, { get: (target, key) => target[key] });
        return new Response([new Own(request).method, proxy.method, await (await fetch(request)).text()].join());
      }`;
    const own = await launchServer(`import { fromFetch } from 'swoole-node/adapters'; ${module}
      const server = new HttpServer('127.0.0.1', 0, { inProcess: true }).on('request', fromFetch(handler));`);
    const served = await serveProgram(
      `${module} export default { fetch: handler };`,
      'app.mjs --workers 1 --host 127.0.0.1',
    );
    assert.deepEqual([await textOf(own.url), await textOf(served.url)], ['GET,GET,inner', 'GET,GET,inner']);
  });

  it('are left alone with overrideGlobals: false', async () => {
    const program = await run(`import { fromFetch } from 'swoole-node/adapters';
      const globals = () => [Request, Response, fetch];
      const before = globals();
      const same = () => globals().map((one, index) => one === before[index]);
      fromFetch(() => new Response(), { overrideGlobals: false });
      report('same', same());
      fromFetch(() => new Response());
      report('same', same());`);
    assert.deepEqual(program.reports('same'), [
      [true, true, true],
      [false, false, false],
    ]);
  });
});
