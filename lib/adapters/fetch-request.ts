import { BadRequest } from '../http/bad-request.js';
import { isToken } from '../http/fields.js';
import type { Request as ServerRequest } from '../http/request.js';
import { nativeClasses, SELF, standIn } from './fetch-native.js';

/** A target that the URL parser leaves as it is, unless it has a {@link DOT_SEGMENT}. */
const PLAIN_TARGET = /^\/[\w!$%&()*+,\-./:;=?@~[\]]*$/;
const DOT_SEGMENT = /\/(\.|%2e)/i;
/** Fetch changes the case of some other methods, and refuses others. */
const USUAL_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];

const inexpressible = (cause: unknown): BadRequest =>
  new BadRequest('The Fetch API cannot express this host or method.', 400, { cause });

/** The value of the one field with this name, which is in lower case. Null if there is none, undefined if several. */
function findField(fields: string[], name: string): string | null | undefined {
  let value: string | null = null;
  for (let at = 0; at < fields.length; at += 2) {
    if (fields[at].length !== name.length || fields[at].toLowerCase() !== name) continue;
    if (value !== null) return undefined;
    value = fields[at + 1];
  }
  return value;
}

function toPairs(fields: string[]): [string, string][] {
  return fields.flatMap((name, at) => (at % 2 === 0 ? [[name, fields[at + 1]] as [string, string]] : []));
}

/** A server mostly has one name, and to parse it costs more than all else about a light request. */
let last = { host: '', isSecure: false, origin: '' };

function urlOf(request: ServerRequest, fields: string[]): string {
  const { isSecure } = request.handler;
  const host = findField(fields, 'host') || 'localhost';
  const target = request.url;
  try {
    // The parser has refused any host that could pass for a part of the path.
    if (host !== last.host || isSecure !== last.isSecure)
      last = { host, isSecure, origin: new URL(`${isSecure ? 'https' : 'http'}://${host}`).origin };
    if (PLAIN_TARGET.test(target) && !DOT_SEGMENT.test(target)) return last.origin + target;
    return new URL(last.origin + (target === '*' ? '/' : target)).href;
  } catch (cause) {
    throw inexpressible(cause);
  }
}

function newNative(
  request: ServerRequest,
  url: string,
  headers: Headers | [string, string][],
  isUsed = false,
): Request {
  const { method, signal } = request;
  const onlyReads = /^(GET|HEAD)$/i.test(method);
  const body = onlyReads
    ? undefined
    : isUsed
      ? new Uint8Array()
      : request.intake
        ? request.stream()
        : request.wholeBody();
  try {
    return new (nativeClasses().Request)(url, { method, headers, signal, body, duplex: 'half' });
  } catch (cause) {
    throw inexpressible(cause);
  }
}

export function toNativeRequest(request: ServerRequest): Request {
  const fields = request.rawHeaders();
  return newNative(request, urlOf(request, fields), toPairs(fields));
}

/** Answers `get` and `has` from the fields as they came. For all else it makes Node's own Headers. */
class LightHeaders {
  readonly [SELF]: LightHeaders = this;
  readonly #fields: string[];
  #native: Headers | undefined = undefined;

  constructor(fields: string[]) {
    this.#fields = fields;
  }

  get(...args: [name: string]): string | null {
    const [name] = args;
    const value =
      this[SELF].#native === undefined && typeof name === 'string'
        ? findField(this[SELF].#fields, name.toLowerCase())
        : undefined;
    // Node's own joins repeated fields, and throws for what is no name.
    return value !== undefined && isToken(name) ? value : LightHeaders.nativeOf(this[SELF]).get(...args);
  }

  has(...args: [name: string]): boolean {
    return this.get(...args) !== null;
  }

  static nativeOf(headers: LightHeaders): Headers {
    return (headers.#native ??= new Headers(toPairs(headers.#fields)));
  }

  /** From now on it shows the headers of the request that was made from it. */
  static follow(headers: LightHeaders, native: Headers): void {
    headers.#native = native;
  }
}

/** As Fetch decodes a body: UTF-8, without a byte-order mark. */
function toText(bytes: Buffer): string {
  const text = bytes.toString();
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

/** A request that makes Node's own only when it is asked for more than most handlers need. */
export class LightRequest {
  readonly [SELF]: LightRequest = this;
  readonly #request: ServerRequest;
  readonly #method: string;
  readonly #url: string;
  readonly #headers: LightHeaders;
  #native: Request | undefined = undefined;
  /** The body was read without Node's request. */
  #isUsed = false;

  constructor(request: ServerRequest, method: string) {
    const fields = request.rawHeaders();
    this.#request = request;
    this.#method = method;
    this.#url = urlOf(request, fields);
    this.#headers = new LightHeaders(fields);
  }

  get method(): string {
    return this[SELF].#method;
  }

  get url(): string {
    return this[SELF].#url;
  }

  get headers(): Headers {
    return this[SELF].#headers as unknown as Headers;
  }

  get signal(): AbortSignal {
    return this[SELF].#request.signal;
  }

  get body(): Request['body'] {
    return this[SELF].#onlyReads ? null : LightRequest.nativeOf(this[SELF]).body;
  }

  get bodyUsed(): boolean {
    return this[SELF].#native?.bodyUsed ?? this[SELF].#isUsed;
  }

  text(): Promise<string> {
    return this[SELF].#read(toText) ?? LightRequest.nativeOf(this[SELF]).text();
  }

  json(): Promise<unknown> {
    return (
      this[SELF].#read((bytes): unknown => JSON.parse(toText(bytes))) ??
      LightRequest.nativeOf(this[SELF]).json()
    );
  }

  arrayBuffer(): Promise<ArrayBuffer> {
    return (
      this[SELF].#read((bytes) => new Uint8Array(bytes).buffer) ??
      LightRequest.nativeOf(this[SELF]).arrayBuffer()
    );
  }

  static is(value: unknown): value is LightRequest {
    return typeof value === 'object' && value !== null && #request in value;
  }

  static nativeOf(light: LightRequest): Request {
    if (light.#native) return light.#native;
    const native = newNative(
      light.#request,
      light.#url,
      LightHeaders.nativeOf(light.#headers),
      light.#isUsed,
    );
    LightHeaders.follow(light.#headers, native.headers);
    if (light.#isUsed) void native.arrayBuffer();
    return (light.#native = native);
  }

  get #onlyReads(): boolean {
    return this.#method === 'GET' || this.#method === 'HEAD';
  }

  /** Undefined where Node's own request is to give the result, or the error. */
  #read<Value>(convert: (bytes: Buffer) => Value): Promise<Value> | undefined {
    if (this.#native !== undefined || this.#isUsed || this.#onlyReads) return undefined;
    const request = this.#request;
    this.#isUsed = true;
    if (request.intake)
      return request
        .stream()
        .toArray()
        .then((chunks: Buffer[]) => convert(Buffer.concat(chunks)));
    try {
      return Promise.resolve(convert(request.wholeBody()));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }
}

export function toLightRequest(request: ServerRequest): Request {
  // The list's own string is one that V8 compares without reading it.
  const method = USUAL_METHODS[USUAL_METHODS.indexOf(request.method)];
  return method === undefined
    ? toNativeRequest(request)
    : (new LightRequest(request, method) as unknown as Request);
}

export function prepareLightRequests(): void {
  const { Request } = nativeClasses();
  standIn(LightHeaders, Headers, LightHeaders.nativeOf);
  standIn(LightRequest, Request, LightRequest.nativeOf, new Request('http://localhost/'));
}
