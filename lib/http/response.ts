import { checkData, checkString, type Data, toInteger } from '../core/arguments.js';
import { SwooleError } from '../core/errors.js';
import type { BadRequest } from './bad-request.js';
import { announceCoding, chooseCoding, compress } from './compression.js';
import { type CookieArguments, formatCookie } from './cookies.js';
import {
  extendHead,
  type Field,
  FieldKind,
  type HeaderValue,
  reasonFor,
  statusLine,
  toField,
} from './fields.js';
import { addValidators, answerWithFile, typeOfFile, withFile } from './files.js';
import type { HttpHandler } from './handler.js';
import type { Request } from './request.js';
import { native, ReplyFlag, ReplyOutcome, RequestFlag } from './wire.js';

const enum Stage {
  Open,
  Streaming,
  /** It has been ended, and its body is in the thread pool. */
  Compressing,
  /** Its connection has gone, which the handler is about to learn. */
  Cut,
  Over,
}

const HTML = toField('Content-Type', 'text/html; charset=utf-8');
const JSON_TYPE = toField('Content-Type', 'application/json; charset=utf-8');
const PLAIN_TEXT = toField('Content-Type', 'text/plain; charset=utf-8');
/** The cause of a refusal may quote the client, so a browser must not take it for HTML. */
const NO_SNIFFING = toField('X-Content-Type-Options', 'nosniff');
/** The reply writes these itself, since they must agree with how it is sent. */
const FRAMING = FieldKind.ContentLength | FieldKind.Connection | FieldKind.TransferEncoding;

/** The reply to one request. It can be finished at any later time. Once the client has left, calls return false. */
export class Response {
  /** @internal The request's number on its connection. */
  readonly number: number;
  /** @internal Undefined if the request could not be read. */
  readonly request: Request | undefined;
  /** @internal The handler's list that it is in. Then the handler must be told when it ends. */
  trackedIn: Response[] | undefined = undefined;
  /** @internal Set if the body went to the thread pool. It resolves when that has been sent, or has failed. */
  declare compression?: Promise<unknown>;
  readonly fd: number;
  readonly #handler: HttpHandler;
  #stage = Stage.Open;
  #status = 200;
  /** Empty for "200 OK". */
  #statusLine = '';
  #fields: Field[] | undefined = undefined;
  /** How the body is framed, once it has begun. */
  #flags = 0;
  /** What is still owed of a Content-Length that was announced. */
  #owed: number | undefined = undefined;

  /** @internal */
  constructor(handler: HttpHandler, fd: number, number: number, request?: Request) {
    this.#handler = handler;
    this.fd = fd;
    this.number = number;
    this.request = request;
  }

  /** False once the head has been sent. */
  status(code: number, reason?: string): boolean {
    const status = toInteger('The status', code, 200, 999);
    if (this.#stage !== Stage.Open) return false;
    this.#statusLine = status === 200 && reason === undefined ? '' : statusLine(status, reason);
    this.#status = status;
    return true;
  }

  /** As in node:http. To set it is to call {@link status}. */
  get statusCode(): number {
    return this.#status;
  }

  set statusCode(code: number) {
    this.status(code);
  }

  /** Replaces an earlier value. An array gives several lines, and `null` none. False once the head has been sent. */
  header(name: string, value: HeaderValue | null): boolean {
    return this.#set(toField(name, value ?? []));
  }

  /** Adds a cookie, with its value percent-encoded. An empty value deletes it. */
  cookie(name: string, value = '', ...options: CookieArguments): boolean {
    return this.#addCookie(formatCookie(name, value, options, true));
  }

  /** Like {@link cookie}, with the value as it is. */
  rawcookie(name: string, value = '', ...options: CookieArguments): boolean {
    return this.#addCookie(formatCookie(name, value, options, false));
  }

  /** Sends the head and a piece of the body. After false, `await drain()`: the piece was taken unless that gives false. */
  write(chunk: Data): boolean {
    checkData('chunk', chunk);
    if (this.#stage > Stage.Streaming) return false;
    const head = this.#stage === Stage.Open ? this.#begin(undefined) : '';
    return this.#send(head, chunk, 0) === ReplyOutcome.Taken;
  }

  /** Resolves when more can be written, or with false if nothing more can. */
  async drain(): Promise<boolean> {
    const { member } = this.#handler;
    while (this.isWritable() && native.replyWaits(member.handle, this.fd, this.number))
      await member.drains.wait(this.fd);
    return this.isWritable();
  }

  end(body: Data = ''): boolean {
    checkData('body', body);
    if (this.#stage === Stage.Open)
      return this.#handler.compresses ? this.#endCompressed(body) : this.#endWith(body);
    return this.#stage === Stage.Streaming && this.#send('', body, ReplyFlag.Ends) !== ReplyOutcome.Gone;
  }

  json(value: unknown): boolean {
    const body = JSON.stringify(value) ?? 'null';
    if (!this.#find('content-type')) this.#set(JSON_TYPE);
    return this.end(body);
  }

  /** Ends the reply. Spaces and what is not ASCII in `url` are percent-encoded. */
  redirect(url: string, code = 302): boolean {
    checkString('The url', url);
    const status = toInteger('The status of a redirect', code, 300, 399);
    const location = toField('Location', url.toWellFormed().replace(/[ \u0080-\uffff]+/g, encodeURI));
    return this.#isOpenFor('redirect()') && this.#set(location) && this.status(status) && this.end();
  }

  /**
   * Ends the reply with a file, or with part of it, where a `length` of 0 is all the rest. For a whole file it
   * honours the request's conditions and range. A file that cannot be opened throws Node's usual error.
   */
  sendfile(path: string, offset = 0, length = 0): boolean {
    checkString('path', path);
    if (!this.#isOpenFor('sendfile()')) return false;
    return withFile(path, (file) => {
      const { size } = file.stats;
      const start = toInteger('offset', offset, 0, size);
      const count = toInteger('length', length, 0, size - start) || size - start;
      this.defaultField('Content-Type', typeOfFile(path));
      if (count < size || this.#status !== 200 || !this.request!.onlyReads)
        return this.endWithFile(file.fd, start, count);
      addValidators(this, file.stats);
      return answerWithFile(this, file);
    });
  }

  isWritable(): boolean {
    return this.#stage <= Stage.Streaming && !this.#handler.member.closed;
  }

  /** @internal Nothing more will be sent. */
  get isOver(): boolean {
    return this.#stage === Stage.Over;
  }

  /** @internal The first value that was set, by its name in lower case. */
  fieldText(key: string): string | undefined {
    return this.#find(key)?.value.toString();
  }

  /** @internal Adds a line beside those of the same name. */
  addField(name: string, value: HeaderValue): void {
    this.#add(toField(name, value));
  }

  /** @internal */
  defaultField(name: string, value: HeaderValue): void {
    if (!this.#find(name.toLowerCase())) this.addField(name, value);
  }

  /** @internal The descriptor stays the caller's. */
  endWithFile(file: number, offset: number, length: number): boolean {
    if (!this.header('Content-Length', length)) return false;
    if (this.#send(this.#begin(undefined), '', 0) === ReplyOutcome.Gone) return false;
    if ((this.#flags & ReplyFlag.OmitsBody) === 0)
      native.replyWithFile(this.#handler.member.handle, this.fd, this.number, file, offset, length);
    this.#owed = undefined;
    return this.end();
  }

  /** @internal As if the listener had thrown `error`. */
  failWith(error: unknown): void {
    this.#handler.onFailure(this, error);
  }

  /** @internal Answers with a status and its cause in place of what was prepared, or cuts off what has begun. */
  fail(status: number, close = false, cause?: BadRequest): void {
    if (this.#stage !== Stage.Open) return this.cutOff();
    this.#fields = cause ? [PLAIN_TEXT, NO_SNIFFING] : [PLAIN_TEXT];
    if (close) this.addField('Connection', 'close');
    for (const [name, value] of Object.entries(cause?.headers ?? {})) this.addField(name, value);
    this.status(status);
    this.end(cause ? `${reasonFor(status)}\n${cause.message}\n` : `${reasonFor(status)}\n`);
  }

  /** @internal Sends a head that is no final reply, or that ends HTTP on the connection. */
  sendInterim(head: string, flags = 0): void {
    if (this.#stage === Stage.Open) this.#deliver(ReplyFlag.Begins | flags, head, '');
  }

  /** @internal Beside those that were set. The array becomes the reply's own. */
  addFields(fields: Field[]): void {
    this.#fields = this.#fields === undefined ? fields : [...this.#fields, ...fields];
  }

  /** @internal The lines of the fields that were set, for a head that is made elsewhere and has its own framing. */
  get fieldLines(): string {
    return this.#fields?.map(({ kind, lines }) => (kind & FRAMING ? '' : lines)).join('') ?? '';
  }

  /**
   * @internal Sends a piece of a reply that its maker has framed: Latin-1 text, and then `data`. Until a piece
   * that is not `isInterim`, a failure can still be answered with a status.
   */
  sendFramed(latin1: string, data: Data, isInterim: boolean): ReplyOutcome {
    if (this.#stage > Stage.Streaming) return ReplyOutcome.Gone;
    if (!isInterim) this.#stage = Stage.Streaming;
    return this.#deliver(0, latin1, data);
  }

  /** @internal Ends a reply that was sent with {@link sendFramed}. */
  endFramed(closes: boolean): void {
    if (this.#stage <= Stage.Streaming)
      this.#deliver(ReplyFlag.Ends | (closes ? ReplyFlag.Closes : 0), '', '');
  }

  /** @internal The connection has closed. */
  abandon(): void {
    this.#stage = Stage.Over;
  }

  /** @internal Unless it has ended. A reset, so that the client cannot take what it has got for the whole. */
  cutOff(): void {
    if (!this.isWritable()) return;
    this.#stage = Stage.Cut;
    native.resetHttp(this.#handler.member.handle, this.fd);
  }

  #isOpenFor(call: string): boolean {
    if (this.#stage !== Stage.Streaming) return this.isWritable();
    throw new SwooleError('ERR_INVALID_STATE', `${call} cannot follow write(), which has sent the head.`);
  }

  #endWith(body: Data): boolean {
    return this.#send(this.#begin(body), body, ReplyFlag.Ends) !== ReplyOutcome.Gone;
  }

  #endCompressed(body: Data): boolean {
    const coding = this.#status !== 204 && this.#status !== 304 && chooseCoding(this, body.length);
    if (!coding) return this.#endWith(body);
    announceCoding(this, coding);
    const compressed = compress(coding, body);
    if (Buffer.isBuffer(compressed)) return this.#endWith(compressed);
    this.#stage = Stage.Compressing;
    this.compression = compressed
      .then((bytes) => this.#stage === Stage.Compressing && this.#endWith(bytes))
      .catch((error) => {
        if (this.#stage === Stage.Compressing) this.#stage = Stage.Open;
        this.failWith(error);
      });
    return !this.#handler.member.closed;
  }

  /** Under a key of its own, so that `header('Set-Cookie', …)` does not replace it. */
  #addCookie(cookie: string): boolean {
    return this.#add({ ...toField('Set-Cookie', cookie), key: '' });
  }

  #add(field: Field): boolean {
    if (this.#stage !== Stage.Open) return false;
    (this.#fields ??= []).push(field);
    return true;
  }

  #find(key: string): Field | undefined {
    return this.#fields?.find((field) => field.key === key);
  }

  #set(field: Field): boolean {
    if (this.#stage !== Stage.Open) return false;
    const fields = this.#fields;
    if (fields === undefined) {
      this.#fields = [field];
    } else {
      let index = 0;
      while (index < fields.length && fields[index].key !== field.key) index++;
      fields[index] = field;
    }
    return true;
  }

  /** Chooses the framing, and returns the head. `body` is all of it, or undefined if it comes in pieces. */
  #begin(body: Data | undefined): string {
    const requestFlags = this.request?.flags ?? 0;
    let head = this.#statusLine;
    let kinds = 0;
    const fields = this.#fields;
    if (fields !== undefined) {
      for (let index = 0; index < fields.length; index++) {
        const field = fields[index];
        kinds |= field.kind;
        if ((field.kind & FRAMING) === 0) head = extendHead(head, field);
      }
    }

    let flags = ReplyFlag.Begins | (this.#statusLine === '' ? ReplyFlag.IsOk : 0);
    if ((kinds & FieldKind.Date) === 0) flags |= ReplyFlag.AddsDate;
    if (requestFlags & RequestFlag.HeadMethod) flags |= ReplyFlag.OmitsBody;
    if (this.#status === 204 || this.#status === 304) {
      flags |= ReplyFlag.OmitsBody;
    } else {
      if ((kinds & FieldKind.ContentType) === 0 && body?.length !== 0) head = extendHead(head, HTML);
      // A reply to HEAD may name the length of a body that it was not given.
      const measurable = body !== undefined && (body.length > 0 || (flags & ReplyFlag.OmitsBody) === 0);
      const announced =
        !measurable && kinds & FieldKind.ContentLength ? this.#find('content-length') : undefined;
      if (announced?.lines) {
        this.#owed = toInteger('Content-Length', String(announced.value));
        head += announced.lines;
      } else if (measurable) {
        flags |= ReplyFlag.AddsLength;
      } else if (body === undefined) {
        flags |= requestFlags & RequestFlag.Http10 ? ReplyFlag.Closes : ReplyFlag.IsChunked;
      }
    }

    const asksClose =
      kinds & FieldKind.Connection && /\bclose\b/i.test(String(this.#find('connection')!.value));
    if (asksClose || (requestFlags & RequestFlag.KeepAlive) === 0) flags |= ReplyFlag.Closes;
    else if (requestFlags & RequestFlag.Http10) flags |= ReplyFlag.AddsKeepAlive;
    this.#flags = flags;
    this.#stage = Stage.Streaming;
    return head;
  }

  #send(head: string, data: Data, ends: number): ReplyOutcome {
    const flags = this.#flags | ends;
    this.#flags &= ~ReplyFlag.Begins;
    if (this.#owed !== undefined && (flags & ReplyFlag.OmitsBody) === 0)
      this.#pay(this.#owed - Buffer.byteLength(data), ends);
    return this.#deliver(flags, head, data);
  }

  #pay(left: number, ends: number): void {
    this.#owed = left;
    if (left === 0 || (left > 0 && !ends)) return;
    this.cutOff();
    throw new SwooleError(
      'ERR_INVALID_STATE',
      'The body does not have the Content-Length that was announced.',
    );
  }

  #deliver(flags: number, head: string, data: Data): ReplyOutcome {
    const { member } = this.#handler;
    const outcome = member.closed
      ? ReplyOutcome.Gone
      : native.reply(member.handle, this.fd, this.number, flags, head, data);
    if (flags & ReplyFlag.Ends) {
      this.#stage = Stage.Over;
      if (this.trackedIn !== undefined) this.#handler.onEnded(this, this.trackedIn);
    } else if (outcome === ReplyOutcome.Gone) {
      this.#stage = Stage.Cut;
    }
    return outcome;
  }
}
