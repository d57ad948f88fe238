import type { Data } from '../core/arguments.js';
import { type Field, FieldKind, toField } from '../http/fields.js';
import { nativeClasses, SELF, standIn } from './fetch-native.js';

type Body = ConstructorParameters<typeof Response>[0];
type Init = ConstructorParameters<typeof Response>[1];

const TEXT = toField('content-type', 'text/plain;charset=UTF-8');
const JSON_TYPE = toField('content-type', 'application/json');
const WITHOUT_BODY = [204, 205, 304];

/** What the streams of light responses were made of. Middleware often moves a body to a new response unread. */
const sources = new WeakMap<object, Data>();

/** The content of a stream that nobody has read from, if that is known without reading it. */
export function bodyInMemory(stream: ReadableStream): Data | undefined {
  const data = stream.locked ? undefined : sources.get(stream);
  if (data !== undefined) void stream.cancel();
  return data;
}

const isBlank = (code: number): boolean => code === 32 || code === 9;

/** Undefined for all that Fetch would convert, join or refuse, which is left to Node's own classes. */
function toFields(headers: unknown): Field[] | undefined {
  const fields: Field[] = [];
  if (headers === undefined) return fields;
  if (typeof headers !== 'object' || headers === null) return undefined;
  try {
    if (Object.getPrototypeOf(headers) !== Object.prototype) {
      if (!(headers instanceof Headers)) return undefined;
      for (const [name, value] of headers) fields.push(toField(name, value));
      return fields;
    }
    if (Symbol.iterator in headers) return undefined;
    for (const name of Object.keys(headers)) {
      const value = (headers as Record<string, unknown>)[name];
      if (
        typeof value !== 'string' ||
        isBlank(value.charCodeAt(0)) ||
        isBlank(value.charCodeAt(value.length - 1))
      )
        return undefined;
      const field = toField(name, value);
      for (const earlier of fields) if (earlier.key === field.key) return undefined;
      fields.push(field);
    }
    return fields;
  } catch {
    return undefined;
  }
}

function hasType(fields: Field[]): boolean {
  for (const { kind } of fields) if (kind === FieldKind.ContentType) return true;
  return false;
}

/** The type that the next response gets for text, unless it is given one. */
let textType = TEXT;

/**
 * Takes the place of the global `Response`. It keeps text or bytes, a status and headers as they were given,
 * and makes Node's own objects only for what is read of it.
 */
export class LightResponse {
  readonly [SELF]: LightResponse = this;
  readonly #status: number;
  readonly #statusText: string = '';
  /** Until somebody asks for `headers`. */
  #fields: Field[] | undefined = undefined;
  #headers: Headers | undefined = undefined;
  /** Until there is a `#holder`. */
  #body: Data | null = null;
  /** Node's own response, which has the body. */
  #holder: Response | undefined = undefined;
  /** The server has taken `#body`. */
  #isSent = false;

  constructor(body: Body = null, init: Init = undefined) {
    const type = textType;
    textType = TEXT;
    const isText = typeof body === 'string';
    const isBytes = body instanceof Uint8Array && body.buffer instanceof ArrayBuffer;
    if (
      (isText || isBytes || body === null) &&
      (init === undefined || (typeof init === 'object' && init !== null))
    ) {
      const { status = 200, statusText = '', headers } = init ?? {};
      const isPlain =
        Number.isInteger(status) &&
        status >= 200 &&
        status <= 599 &&
        statusText === '' &&
        (status === 200 || body === null || !WITHOUT_BODY.includes(status));
      const fields = isPlain ? toFields(headers) : undefined;
      if (fields !== undefined) {
        if (isText && !hasType(fields)) fields.push(type);
        this.#status = status;
        this.#fields = fields;
        // The caller may change its bytes afterwards.
        this.#body = isBytes ? Buffer.from(body) : body;
        return;
      }
    }
    const { Response } = nativeClasses();
    const native = (this.#holder =
      type === TEXT ? new Response(body, init) : Response.json(JSON.parse(body as string), init));
    this.#status = native.status;
    this.#statusText = native.statusText;
    this.#headers = native.headers;
  }

  get type(): string {
    return 'default';
  }

  get url(): string {
    return '';
  }

  get redirected(): boolean {
    return false;
  }

  get status(): number {
    return this[SELF].#status;
  }

  get ok(): boolean {
    return this[SELF].#status >= 200 && this[SELF].#status <= 299;
  }

  get statusText(): string {
    return this[SELF].#statusText;
  }

  get headers(): Headers {
    if (this[SELF].#headers) return this[SELF].#headers;
    const headers = new Headers();
    for (const { key, value } of this[SELF].#fields!) headers.append(key, value as string);
    this[SELF].#fields = undefined;
    return (this[SELF].#headers = headers);
  }

  get body(): Response['body'] {
    return this[SELF].#holder === undefined && this[SELF].#body === null
      ? null
      : this[SELF].#bodyHolder().body;
  }

  get bodyUsed(): boolean {
    return this[SELF].#holder?.bodyUsed ?? this[SELF].#isSent;
  }

  clone(): LightResponse | Response {
    if (!this[SELF]) return nativeClasses().Response.prototype.clone.call(this);

    const copy = new LightResponse(null, {
      status: this[SELF].#status,
      statusText: this[SELF].#statusText,
      headers: this.headers,
    });
    copy.#body = this[SELF].#body;
    copy.#holder = this[SELF].#holder || this[SELF].#isSent ? this[SELF].#bodyHolder().clone() : undefined;
    return copy;
  }

  static json(...args: [value: unknown, init?: Init]): Response {
    const [value, init] = args;
    const text = JSON.stringify(value);
    if (text === undefined) return nativeClasses().Response.json(...args);
    textType = JSON_TYPE;
    return new LightResponse(text, init) as unknown as Response;
  }

  /** What `fetch` gives is a `Response` too. */
  static [Symbol.hasInstance](value: unknown): boolean {
    const Class = this === LightResponse ? nativeClasses().Response : this;
    return Function.prototype[Symbol.hasInstance].call(Class, value);
  }

  static is(value: unknown): value is LightResponse {
    return typeof value === 'object' && value !== null && #status in value;
  }

  /** A list that is the caller's own, or undefined if `headers` must be read. */
  static fieldsOf(response: LightResponse): Field[] | undefined {
    return response.#fields?.slice();
  }

  /** Marks a body that is in memory as used. */
  static takeBody(response: LightResponse): Data | ReadableStream {
    if (response.#holder !== undefined || response.#isSent) return response.body ?? '';
    response.#isSent = response.#body !== null;
    return response.#body ?? '';
  }

  /** Node's own response with the same body, which reads that by this one's type. */
  static nativeOf(response: LightResponse): Response {
    const native = response.#bodyHolder();
    if (native.headers === response.headers) return native;
    for (const name of [...native.headers.keys()]) native.headers.delete(name);
    for (const [name, value] of response.headers) native.headers.append(name, value);
    return native;
  }

  #bodyHolder(): Response {
    if (this.#holder) return this.#holder;
    const body = this.#body;
    const holder = (this.#holder = new (nativeClasses().Response)(body, { status: this.#status }));
    if (this.#isSent) void holder.arrayBuffer();
    else if (body !== null) sources.set(holder.body!, body);
    return holder;
  }
}

export function prepareLightResponses(): void {
  const { Response } = nativeClasses();
  standIn(LightResponse, Response, LightResponse.nativeOf);
  // For the static members that it does not have itself.
  Object.setPrototypeOf(LightResponse, Response);
  Object.defineProperty(Response.prototype, 'constructor', { value: LightResponse });
}
