import { setImmediate as nextTurn } from 'node:timers/promises';
import { checkFunction } from '../core/arguments.js';
import { invalidArgument } from '../core/errors.js';
import { BadRequest } from '../http/bad-request.js';
import type { RequestListener } from '../http/http-server.js';
import type { Request as ServerRequest } from '../http/request.js';
import type { Response as ServerResponse } from '../http/response.js';

/** `env.request` is the server's own request, which knows the client's address. */
export type FetchHandler = (
  request: Request,
  env: { request: ServerRequest },
) => Response | PromiseLike<Response>;

type Reader = ReadableStreamDefaultReader<Uint8Array>;
type Reading = ReturnType<Reader['read']>;

/** A client that has stopped sending may still be reading. Only a write can tell, so a silent body is given up. */
const SILENCE_MS = 1000;

function toRequest(request: ServerRequest): Request {
  const { method, url, signal } = request;
  const headers: [string, string][] = [];
  request.forEachHeader((name, value) => headers.push([name, value]));
  // The parser has refused any host that could pass for a part of the path.
  const origin = `${request.isSecure ? 'https' : 'http'}://${request.header.host || 'localhost'}`;
  const hasBody = request.hasBody && !request.onlyReads;
  const body = !hasBody ? undefined : request.isStreamed ? request.stream() : request.rawContent();
  try {
    return new Request(origin + (url === '*' ? '/' : url), { method, headers, signal, body, duplex: 'half' });
  } catch (cause) {
    throw new BadRequest('The Fetch API cannot express this host or method.', 400, { cause });
  }
}

async function relay(
  reader: Reader,
  reading: Reading,
  signal: AbortSignal,
  response: ServerResponse,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  let waits = false;
  const giveUp = (): void => {
    response.cutOff();
    reader.cancel().catch(() => {});
  };
  const watch = (): void => {
    if (waits) timer = setTimeout(giveUp, response.isWritable() ? SILENCE_MS : 0);
  };
  signal.addEventListener('abort', watch);
  for (; ; reading = reader.read()) {
    waits = true;
    if (signal.aborted) watch();
    const { done, value } = await reading.finally(() => {
      waits = false;
      clearTimeout(timer);
    });
    if (done) return void response.end();
    if (!response.write(value) && !(await response.drain())) return;
  }
}

async function sendBody(reader: Reader, request: ServerRequest, response: ServerResponse): Promise<void> {
  // A body that is there at once is sent with its length. The head of any other must not wait for it.
  const turn = nextTurn();
  let reading = reader.read();
  const first = await Promise.race([reading, turn]);
  if (first) {
    reading = reader.read();
    if ((await Promise.race([reading, turn]))?.done) return void response.end(first.value);
  }
  if (request.method === 'HEAD') return void response.end();
  if (response.write(first?.value ?? '') || (await response.drain()))
    await relay(reader, reading, request.signal, response);
}

/**
 * Makes a `request` listener of a function from a web `Request` to a web `Response`.
 * @example
 * http.on('request', fromFetch(app.fetch));
 */
export function fromFetch(handler: FetchHandler): RequestListener {
  checkFunction('The handler, such as app.fetch,', handler);
  return async (request, response) => {
    const answer = await handler(toRequest(request), { request });
    if (typeof answer?.headers?.get !== 'function') throw invalidArgument('The answer', 'a Response', answer);
    const reader = answer.body?.getReader() as Reader | undefined;
    try {
      response.status(answer.status, answer.statusText || undefined);
      for (const [name, value] of answer.headers) response.addField(name, value);
      response.defaultField('Content-Type', []);
      if (reader) await sendBody(reader, request, response);
      else response.end();
    } finally {
      // This tells a source whose client has left, and means nothing to one that has ended.
      reader?.cancel().catch(() => {});
    }
  };
}
