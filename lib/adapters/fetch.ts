import { checkFunction, isThenable } from '../core/arguments.js';
import { invalidArgument } from '../core/errors.js';
import { flag, readSettings } from '../core/settings.js';
import { type Field, NO_TYPE, toField } from '../http/fields.js';
import { DONE } from '../http/handler.js';
import type { RequestListener } from '../http/http-server.js';
import type { Request as ServerRequest } from '../http/request.js';
import type { Response as ServerResponse } from '../http/response.js';
import { sendStream } from './fetch-body.js';
import { overrideGlobals, takesLightRequests } from './fetch-globals.js';
import { toLightRequest, toNativeRequest } from './fetch-request.js';
import { bodyInMemory, LightResponse } from './fetch-response.js';

/** `env.request` is the server's own request, which knows the client's address. */
export type FetchHandler = (
  request: Request,
  env: { request: ServerRequest },
) => Response | PromiseLike<Response>;

/** The options of {@link fromFetch}. */
export interface FetchOptions {
  /**
   * Replaces the global `Request`, `Response` and `fetch` with ones that behave alike, and that make Node's own
   * objects only on demand. False leaves them alone, at a cost in speed. By default they are replaced, but
   * from Node 24 on the handler gets a light request only if this is given as true: there a `fetch` or `Request`
   * that a module has kept from before cannot take one.
   */
  overrideGlobals?: boolean;
}

const DECODED_CODINGS = /^((x-)?gzip|deflate|br|zstd)(\s*,\s*((x-)?gzip|deflate|br|zstd))*$/i;

/** `fetch` decodes a body, but keeps the headers that describe it as it came. */
function isDecoded({ type, body, headers }: Response): boolean {
  const coding = type !== 'default' && body && headers.get('content-encoding');
  if (!coding || !DECODED_CODINGS.test(coding)) return false;
  return !/zstd/i.test(coding) || 'createZstdDecompress' in process.getBuiltinModule('node:zlib');
}

function fieldsOf(answer: Response): Field[] {
  const fields = [...answer.headers].map(([name, value]) => toField(name, value));
  const isStale = ({ key }: Field): boolean => key === 'content-encoding' || key === 'content-length';
  return isDecoded(answer) ? fields.filter((field) => !isStale(field)) : fields;
}

function send(answer: Response, request: ServerRequest, response: ServerResponse): Promise<void> | void {
  const isLight = LightResponse.is(answer);
  if (!isLight && typeof answer?.headers?.get !== 'function')
    throw invalidArgument('The answer', 'a Response', answer);
  const fields = (isLight && LightResponse.fieldsOf(answer)) || fieldsOf(answer);
  response.status(answer.status, answer.statusText || undefined);
  fields.push(NO_TYPE);
  response.addFields(fields);
  const body = isLight ? LightResponse.takeBody(answer) : (answer.body ?? '');
  if (typeof body === 'string' || body instanceof Uint8Array) return void response.end(body);
  const known = answer.bodyUsed ? undefined : bodyInMemory(body);
  return known === undefined ? sendStream(body, request, response) : void response.end(known);
}

/**
 * Makes a `request` listener of a function from a web `Request` to a web `Response`.
 * @example
 * http.on('request', fromFetch(app.fetch));
 */
export function fromFetch(handler: FetchHandler, options: FetchOptions = {}): RequestListener {
  checkFunction('The handler, such as app.fetch,', handler);
  const given = readSettings<FetchOptions>({ rules: { overrideGlobals: flag } }, options).overrideGlobals;
  if (given !== false) overrideGlobals();
  const toRequest = (given ?? takesLightRequests()) ? toLightRequest : toNativeRequest;
  return (request, response) => {
    try {
      const answer = handler(toRequest(request), { request });
      if (!isThenable(answer)) return send(answer, request, response) ?? DONE;
      return Promise.resolve(answer).then((later) => send(later, request, response));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  };
}
