import { BadRequest } from './bad-request.js';
import { parametersOf, parsePartHead, type PartHead } from './part-head.js';

export interface PartVisitor {
  beginPart(head: PartHead): void;
  /** `bytes` may be a view of the input. */
  addToPart(bytes: Buffer): void;
  endPart(): void;
}

const enum Place {
  Preamble,
  Head,
  /** At the empty line after a head, whose CRLF may also be the start of a delimiter. */
  EmptyLine,
  Content,
  Epilogue,
}

const MAX_HEAD_BYTES = 8 * 1024;
const DASH = 45;
const ONLY_HEADERS = /^[ \t]*(\r\n([\w-]+:|[ \t])[^\r\n]*)*$/;
const MARKED_START = Buffer.from('\r\n\ufeff');

const malformed = (why: string): BadRequest => new BadRequest(`The multipart body ${why}.`);

export const isMultipart = (type = ''): boolean => /^multipart\/form-data\s*(;|$)/i.test(type);

/** Cuts multipart/form-data (RFC 7578) into parts as it arrives. It is synchronous, so a getter can use it. */
export class MultipartParser {
  readonly #delimiter: Buffer;
  readonly #visitor: PartVisitor;
  #place = Place.Preamble;
  /** What could not be judged yet. The first delimiter need not follow a line. */
  #rest = Buffer.from('\r\n');

  constructor(contentType: string, visitor: PartVisitor) {
    const boundary = parametersOf(contentType.slice(0, MAX_HEAD_BYTES)).get('boundary');
    if (!boundary || boundary.length > 256) throw malformed('has no usable boundary');
    this.#delimiter = Buffer.from(`\r\n--${boundary}`, 'latin1');
    this.#visitor = visitor;
  }

  write(chunk: Buffer): void {
    let input = Buffer.concat([this.#rest, chunk]);
    while (this.#place !== Place.Epilogue) {
      const place = this.#place;
      input = input.subarray(this.#read(input));
      // Each step reads all that it can, so one that stays in its place needs more input.
      if (this.#place === place) return void (this.#rest = Buffer.from(input));
    }
    this.#rest = Buffer.alloc(0);
  }

  end(): void {
    if (this.#place === Place.Preamble)
      throw malformed('does not have the boundary that its Content-Type names');
    if (this.#place !== Place.Epilogue)
      throw malformed('ends before its last boundary, or has lines that do not end with CRLF');
  }

  /** Returns how many bytes it has used. */
  #read(input: Buffer): number {
    if (this.#place === Place.Head) return this.#readHead(input);
    if (this.#place === Place.EmptyLine) return this.#readEmptyLine(input);
    // A byte-order mark would make the first part a preamble. Its last two bytes become the delimiter's CRLF.
    if (this.#place === Place.Preamble && MARKED_START.equals(input.subarray(0, MARKED_START.length)))
      input.write('\r\n', MARKED_START.length - 2);
    return this.#readContent(input);
  }

  #readHead(input: Buffer): number {
    if (input[0] === DASH && input[1] === DASH) {
      this.#place = Place.Epilogue;
      return 2;
    }
    const window = input.subarray(0, MAX_HEAD_BYTES);
    const emptyLine = window.indexOf('\r\n\r\n');
    // Some clients leave out the empty line of a part that has no content.
    const delimiter = (emptyLine < 0 ? window : window.subarray(0, emptyLine)).indexOf(this.#delimiter);
    const end = delimiter < 0 ? emptyLine : delimiter;
    if (end < 0 && input.length >= MAX_HEAD_BYTES)
      throw malformed('has a part with more than 8 KiB of headers');
    if (end < 0) return 0;
    const text = input.toString('latin1', 0, end);
    // Content that is taken for headers would be lost without a sign.
    if (delimiter < 0 ? /\n\r?\n/.test(text) : !ONLY_HEADERS.test(text))
      throw malformed('has a part whose headers do not end with CRLF and an empty line');
    const head = parsePartHead(text);
    if (!head) throw malformed('has a part without a name');
    this.#visitor.beginPart(head);
    this.#place = delimiter < 0 ? Place.EmptyLine : Place.Content;
    return delimiter < 0 ? end + 2 : end;
  }

  #readEmptyLine(input: Buffer): number {
    const { length } = this.#delimiter;
    if (input.length < length) return 0;
    this.#place = Place.Content;
    return this.#delimiter.compare(input, 0, length) === 0 ? 0 : 2;
  }

  #readContent(input: Buffer): number {
    const found = input.indexOf(this.#delimiter);
    const size = found >= 0 ? found : Math.max(0, input.length - this.#delimiter.length + 1);
    const inPart = this.#place === Place.Content;
    if (inPart && size > 0) this.#visitor.addToPart(input.subarray(0, size));
    if (found < 0) return size;
    if (inPart) this.#visitor.endPart();
    this.#place = Place.Head;
    return found + this.#delimiter.length;
  }
}
