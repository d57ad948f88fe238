import type { Readable } from 'node:stream';
import { abortAsExpected } from '../core/abort.js';
import type { Block } from '../core/block.js';
import { SwooleError } from '../core/errors.js';
import type { NativeEvent } from '../core/loop.js';
import { native as serverNative } from '../server/native.js';
import { charsetLabelOf } from './charset.js';
import { contentCodingOf, decompress } from './content-coding.js';
import { parseCookies } from './cookies.js';
import { type FileStore, MultipartForm, type UploadedFiles } from './form.js';
import type { HttpHandler } from './handler.js';
import type { StreamedIntake } from './intake.js';
import { isMultipart } from './multipart.js';
import { type Parameters, percentDecode } from './parameters.js';
import { TempFiles } from './temp-files.js';
import { listFields, readHeaders } from './request-headers.js';
import { decodeBody, parseJson, theBody } from './text.js';
import { parseForm, parseQuery } from './urlencoded.js';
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
  /** With `uploadMaxFilesize`: the form into which the body has gone. */
  upload?: MultipartForm;
  /** The body without its Content-Encoding, if it has one. */
  decompressed?: Buffer;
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

/** Finds a head whose body may be other than plain UTF-8. That costs less than to make `header`. */
const MAY_NEED_DECODING = /\ncontent-(?:encoding:|type:[^\r]*charset(?!="?utf-8"?\r))/i;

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

  /** The query's parameters. Reading one that is not valid text throws `ERR_BAD_REQUEST`. */
  get get(): Parameters {
    if (this.#get !== undefined) return this.#get;
    const { bytes } = this.#block;
    const end = this.#targetEnd;
    let at = this.#start;
    while (at < end && bytes[at] !== QUESTION_MARK) at++;
    return (this.#get = parseQuery(this.#block, at + 1, end));
  }

  /**
   * The fields of a URL-encoded or multipart form, decompressed and in its declared charset. Throws
   * `ERR_BAD_REQUEST` if the form is malformed or cannot be decoded.
   */
  get post(): Parameters {
    return (this.extras.post ??= this.#readMultipart()?.decodeFields() ?? this.#readUrlEncoded());
  }

  /**
   * The files of a multipart form. They are removed when the reply ends or the client leaves. Throws
   * `ERR_BAD_REQUEST` if the form is malformed, or the name of a file cannot be decoded.
   */
  get files(): UploadedFiles {
    try {
      return (this.extras.files ??=
        this.#readMultipart(this.tempFiles)?.decodeFiles() ?? (Object.create(null) as UploadedFiles));
    } finally {
      if (this.flags & RequestFlag.Released) this.release();
    }
  }

  /** The cookies, percent-decoded. Reading one that is not UTF-8 throws `ERR_BAD_REQUEST`. */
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

  /** The body as it was sent, so still compressed if it has a Content-Encoding. */
  rawContent(): Buffer {
    if (this.#handler.settings.streamRequestBody && this.hasBody)
      throw new SwooleError('ERR_INVALID_STATE', NO_BODY.streamRequestBody);
    return this.wholeBody();
  }

  /** Swoole's other name for {@link rawContent}. */
  getContent(): Buffer {
    return this.rawContent();
  }

  /**
   * The body as it was sent, which with `streamRequestBody` is still arriving. Fails with `ERR_BAD_REQUEST` if it is
   * cut short.
   */
  stream(): Readable {
    const { Readable } = process.getBuiltinModule('node:stream');
    return (this.extras.stream ??=
      this.intake?.toStream() ??
      Readable.from(this.hasBody ? [this.wholeBody()] : [], { objectMode: false }));
  }

  /**
   * The body, decompressed, in the charset of its byte-order mark or its Content-Type, or else in UTF-8. Throws
   * `ERR_BAD_REQUEST` if it cannot be decoded.
   */
  text(): string {
    if (!MAY_NEED_DECODING.test(this.#headText)) return decodeBody(this.rawContent(), undefined, theBody);
    const content = this.#content();
    return content.length === 0
      ? ''
      : decodeBody(content, charsetLabelOf(this.header['content-type']), theBody);
  }

  /** Parses {@link text}. Throws `ERR_BAD_REQUEST`, which answers 400 unless it is caught, if that is not JSON. */
  json<Value = unknown>(): Value {
    return parseJson(this.text()) as Value;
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
    abortAsExpected(this.#controller, 'The client has left.');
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
    if (extras?.upload) throw new SwooleError('ERR_INVALID_STATE', NO_BODY.uploadMaxFilesize);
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

  /** The body without its Content-Encoding. */
  #content(): Buffer {
    const body = this.rawContent();
    const coding = body.length > 0 && contentCodingOf(this.header['content-encoding']);
    if (!coding) return body;
    return (this.extras.decompressed ??= decompress(coding, body, this.#handler.settings.packageMaxLength));
  }

  #readUrlEncoded(): Parameters {
    const type = this.header['content-type'] ?? '';
    return /^application\/x-www-form-urlencoded\s*(;|$)/i.test(type) && this.hasBody
      ? parseForm(this.#content(), charsetLabelOf(type))
      : (Object.create(null) as Parameters);
  }

  #readMultipart(store?: FileStore): MultipartForm | undefined {
    if (this.extras.upload) return this.extras.upload;
    const type = this.header['content-type'];
    if (!isMultipart(type) || !this.hasBody) return undefined;
    return new MultipartForm(type!, Infinity, store).readWhole(this.#content());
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
