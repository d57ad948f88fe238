import type { Readable } from 'node:stream';
import type { Block } from '../core/block.js';
import { SwooleError } from '../core/errors.js';
import type { NativeEvent } from '../core/loop.js';
import { native as serverNative } from '../server/native.js';
import { BadRequest } from './bad-request.js';
import { parseCookies } from './cookies.js';
import { type FileStore, MultipartForm, type UploadedFiles } from './form.js';
import type { HttpHandler } from './handler.js';
import type { StreamedIntake } from './intake.js';
import { isMultipart } from './multipart.js';
import { type Parameters, parseForm, parseParameters, percentDecode } from './parameters.js';
import { TempFiles } from './temp-files.js';
import { listFields, readHeaders } from './request-headers.js';
import { MATCH_OFFSET, PEER_BYTES, RequestFlag } from './wire.js';

/** Swoole's `$request->server`. */
export interface RequestInfo {
  request_method: string;
  /** As it was sent, without the query. */
  request_uri: string;
  /** The same, decoded. */
  path_info: string;
  query_string?: string;
  server_protocol: 'HTTP/1.0' | 'HTTP/1.1';
  request_time: number;
  request_time_float: number;
  remote_addr: string;
  remote_port: number;
  server_addr: string;
  server_port: number;
}

/** What most requests never need. */
interface Extras {
  /** Set if it did not come with the head. */
  body?: Buffer;
  /** With `streamRequestBody`, unless the body came with the head. */
  intake?: StreamedIntake;
  /** With `uploadMaxFilesize`: the body has gone into `post` and `files`. */
  isUploaded?: boolean;
  trailers?: string[];
  stream?: Readable;
  post?: Parameters;
  cookie?: Parameters;
  files?: UploadedFiles;
  tempFiles?: TempFiles;
  server?: RequestInfo;
  controller?: AbortController;
}

const QUESTION_MARK = 63;

const NO_BODY = {
  streamRequestBody: 'With streamRequestBody, read the body from request.stream().',
  uploadMaxFilesize:
    'With uploadMaxFilesize, a multipart body is in request.post and request.files only. To parse large ones yourself, set streamRequestBody instead.',
};

/** One HTTP request. Each part is decoded when it is first read, and stays valid for as long as it is held. */
export class Request {
  /** The connection. */
  readonly fd: number;
  /** @internal */
  flags: number;
  readonly #handler: HttpHandler;
  readonly #block: Block;
  /** Of the head, in the block. */
  readonly #start: number;
  readonly #headEnd: number;
  readonly #end: number;
  #head: string | undefined = undefined;
  #header: Record<string, string | undefined> | undefined = undefined;
  #get: Parameters | undefined = undefined;
  #extras: Extras | undefined = undefined;

  /** @internal */
  constructor(handler: HttpHandler, event: NativeEvent) {
    this.fd = event.id;
    this.flags = event.b;
    this.#handler = handler;
    this.#block = event.block;
    this.#start = event.start + (event.b >>> 16);
    this.#headEnd = this.#start + event.c;
    this.#end = event.end;
  }

  get method(): string {
    return this.#headText.slice(0, this.#methodSize);
  }

  /** The path and the query, as they were sent. */
  get url(): string {
    const start = this.#start + this.#methodSize + 1;
    const target =
      this.flags & RequestFlag.WideTarget
        ? this.#block.bytes.utf8Slice(start, this.#targetEnd)
        : this.#headText.substring(start - this.#start, this.#targetEnd - this.#start);
    // What a client sends to a proxy begins with the scheme and the host.
    return target[0] === '/' ? target : target.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  }

  /** Without the query, and not decoded. */
  get path(): string {
    const { url } = this;
    const query = url.indexOf('?');
    return query < 0 ? url : url.slice(0, query);
  }

  /** By names in lower case. */
  get header(): Record<string, string | undefined> {
    const match = this.#prefixStart + MATCH_OFFSET;
    return (this.#header ??=
      match === this.#start
        ? readHeaders(this.#headText)
        : this.#handler.sequences.read(this.#headText, this.#block, match));
  }

  /** The query's parameters. */
  get get(): Parameters {
    if (this.#get !== undefined) return this.#get;
    const { bytes } = this.#block;
    const end = this.#targetEnd;
    let at = this.#start;
    while (at < end && bytes[at] !== QUESTION_MARK) at++;
    return (this.#get = parseParameters(this.#block, at + 1, end));
  }

  /** The fields of a URL-encoded or multipart form. Throws `ERR_BAD_REQUEST` if that is malformed. */
  get post(): Parameters {
    const isEncoded = /^application\/x-www-form-urlencoded\s*(;|$)/i.test(this.header['content-type'] ?? '');
    return (this.extras.post ??=
      this.#readMultipart()?.post ??
      (isEncoded ? parseForm(this.rawContent()) : (Object.create(null) as Parameters)));
  }

  /** The files of a multipart form. They are removed when the reply ends or the client leaves. */
  get files(): UploadedFiles {
    try {
      return (this.extras.files ??=
        this.#readMultipart(this.tempFiles)?.files ?? (Object.create(null) as UploadedFiles));
    } finally {
      if (this.flags & RequestFlag.Released) this.release();
    }
  }

  get cookie(): Parameters {
    return (this.extras.cookie ??= parseCookies(this.header.cookie));
  }

  get server(): RequestInfo {
    return (this.extras.server ??= this.#describe());
  }

  /** Aborts when the client leaves, or stops sending, before the reply has ended. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  rawContent(): Buffer {
    if (this.#handler.settings.streamRequestBody && this.hasBody)
      throw new SwooleError('ERR_INVALID_STATE', NO_BODY.streamRequestBody);
    return this.wholeBody();
  }

  /** Swoole's other name for {@link rawContent}. */
  getContent(): Buffer {
    return this.rawContent();
  }

  /** The body, which with `streamRequestBody` is still arriving. Fails with `ERR_BAD_REQUEST` if it is cut short. */
  stream(): Readable {
    const { Readable } = process.getBuiltinModule('node:stream');
    return (this.extras.stream ??=
      this.intake?.toStream() ??
      Readable.from(this.hasBody ? [this.wholeBody()] : [], { objectMode: false }));
  }

  /** The body as UTF-8, without a byte-order mark. */
  text(): string {
    const text = this.rawContent().toString();
    return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  }

  /** Throws `ERR_BAD_REQUEST`, which answers 400 unless it is caught, if the body is not JSON. */
  json<Value = unknown>(): Value {
    const text = this.text();
    try {
      return JSON.parse(text) as Value;
    } catch (cause) {
      throw new BadRequest('The body of the request is not JSON.', 400, { cause });
    }
  }

  /** @internal What console.log() shows, which would otherwise miss all that is decoded late. */
  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return { fd: this.fd, method: this.method, url: this.url, header: this.header };
  }

  /** @internal Names and values by turns, in the order and the spelling in which they were sent. */
  rawHeaders(): string[] {
    const match = this.#prefixStart + MATCH_OFFSET;
    return match === this.#start
      ? listFields(this.#headText)
      : this.#handler.sequences.list(this.#headText, this.#block, match);
  }

  /** @internal What node:http makes of {@link rawHeaders}, where there is a quicker way to it than Node's own. */
  nodeHeaders(raw: string[]): Record<string, string> | undefined {
    const match = this.#prefixStart + MATCH_OFFSET;
    return match === this.#start ? undefined : this.#handler.sequences.toNode(raw, this.#block, match);
  }

  /** @internal The target with one character for each byte, as node:http has it. */
  get rawTarget(): string {
    return this.#headText.substring(this.#methodSize + 1, this.#targetEnd - this.#start);
  }

  /** @internal */
  get handler(): HttpHandler {
    return this.#handler;
  }

  /** @internal */
  abort(): void {
    this.#controller.abort();
  }

  /** @internal The reply has ended, or the client has left. */
  release(): void {
    this.flags |= RequestFlag.Released;
    this.#extras?.tempFiles?.remove();
  }

  /** @internal */
  get extras(): Extras {
    return (this.#extras ??= {});
  }

  /** @internal */
  get tempFiles(): TempFiles {
    return (this.extras.tempFiles ??= new TempFiles(this.#handler.settings.uploadTmpDir));
  }

  /** @internal */
  get hasBody(): boolean {
    return this.#end > this.#headEnd || (this.flags & RequestFlag.BodyFollows) !== 0;
  }

  /** @internal */
  get headSize(): number {
    return this.#headEnd - this.#start;
  }

  /** @internal Of a body that came with the head. */
  get inlineSize(): number {
    return this.#end - this.#headEnd;
  }

  /** @internal */
  inlineBody(): Buffer {
    return this.#block.bytes.subarray(this.#headEnd, this.#end);
  }

  /** @internal Set if the body is still arriving when the listener runs. */
  get intake(): StreamedIntake | undefined {
    return this.#extras?.intake;
  }

  /** @internal For a request without an {@link intake}. */
  wholeBody(): Buffer {
    const extras = this.#extras;
    if (extras?.isUploaded) throw new SwooleError('ERR_INVALID_STATE', NO_BODY.uploadMaxFilesize);
    return extras?.body ?? this.inlineBody();
  }

  /** @internal The lines of the trailers, once the body has ended. */
  get trailers(): string[] | undefined {
    return this.#extras?.trailers;
  }

  /** @internal GET or HEAD. */
  get onlyReads(): boolean {
    return (this.flags & RequestFlag.HeadMethod) !== 0 || this.method === 'GET';
  }

  #readMultipart(store?: FileStore): MultipartForm | undefined {
    const type = this.header['content-type'];
    if (!isMultipart(type) || !this.hasBody) return undefined;
    return new MultipartForm(type!, Infinity, store).readWhole(this.rawContent());
  }

  get #controller(): AbortController {
    return (this.extras.controller ??= new AbortController());
  }

  get #headText(): string {
    return (this.#head ??= this.#block.latin1(this.#start, this.#headEnd));
  }

  get #prefixStart(): number {
    return this.#start - (this.flags >>> 16);
  }

  get #methodSize(): number {
    return (this.flags >>> 8) & 63;
  }

  get #targetEnd(): number {
    return this.#start + this.#methodSize + 1 + this.#block.words[(this.#prefixStart + PEER_BYTES) >>> 2];
  }

  #describe(): RequestInfo {
    const { url, path } = this;
    const peer = this.#block.bytes.subarray(this.#prefixStart, this.#start);
    const seconds = Date.now() / 1000;
    return Object.assign(Object.create(null) as object, {
      request_method: this.method,
      request_uri: path,
      path_info: percentDecode(path),
      ...(url.length > path.length && { query_string: url.slice(path.length + 1) }),
      server_protocol: this.flags & RequestFlag.Http10 ? ('HTTP/1.0' as const) : ('HTTP/1.1' as const),
      request_time: Math.floor(seconds),
      request_time_float: seconds,
      remote_addr: serverNative.peerHost(peer),
      remote_port: peer.readUInt16LE(2),
      server_addr: this.#handler.sink.port.host,
      server_port: this.#handler.sink.port.port,
    });
  }
}
