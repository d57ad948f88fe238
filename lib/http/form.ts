import { show } from '../core/errors.js';
import { BadRequest, tooLarge } from './bad-request.js';
import {
  asciiCompatible,
  type Charset,
  charsetFor,
  charsetLabelOf,
  isUtf8,
  knownCharsetOf,
} from './charset.js';
import { Collector } from './collector.js';
import { MultipartParser, type PartVisitor } from './multipart.js';
import {
  addParameter,
  CHARSET_FIELD,
  MAX_PARAMETERS,
  type Parameters,
  tooManyParameters,
} from './parameters.js';
import { decodeName, type PartHead } from './part-head.js';
import { decodeBody } from './text.js';

/** A file of a form, with Swoole's keys. */
export interface UploadedFile {
  /** What the client calls it, without any folder. Empty for a binary part that has no filename. */
  name: string;
  /** What the client says it is. */
  type: string;
  /** Where it is until the reply ends or the client leaves. Move it to keep it. */
  tmp_name: string;
  size: number;
  /** An upload that fails is refused as a whole. */
  error: 0;
}

export type UploadedFiles = Record<string, UploadedFile | UploadedFile[] | undefined>;

export interface FileStore {
  /** Makes an empty file, and returns its path. */
  create(): string;
  append(path: string, bytes: Buffer): void;
}

const MAX_FILES = 1000;

function baseName(filename: string): string {
  const name = filename.slice(Math.max(filename.lastIndexOf('/'), filename.lastIndexOf('\\')) + 1);
  return name === '.' || name === '..' ? '' : name;
}

const TEXT_TYPE = /^(text\/|application\/([\w.-]+\+)?(json|xml|x-www-form-urlencoded)\s*(;|$))/i;
const OCTET_STREAM = /^application\/octet-stream\s*(;|$)/i;

/** The last character may lack up to three of its bytes. */
const beginsAsUtf8 = (bytes: Buffer): boolean =>
  [0, 1, 2, 3].some((cut) => isUtf8(bytes.subarray(0, bytes.length - cut)));

const enum Kind {
  Field,
  File,
  /** It has no filename and a type that may be binary, so its content decides. */
  Undecided,
}

interface Field {
  head: PartHead;
  /** Bytes wait for the form's charset, which a later part may name. */
  content: Buffer | string;
}

interface StoredFile {
  head: PartHead;
  path: string;
  size: number;
}

/** Gathers the fields and files of a multipart body. Without a store, files are skipped. */
export class MultipartForm implements PartVisitor {
  readonly parser: MultipartParser;
  readonly #store: FileStore | undefined;
  readonly #fields: Field[] = [];
  readonly #files: StoredFile[] = [];
  readonly #value = new Collector();
  /** Of the form's charset. */
  #label: string | undefined;
  /** For all that stays in memory. */
  #room: number;
  #parts = 0;
  #head!: PartHead;
  #kind = Kind.Field;
  #file: StoredFile | undefined;

  constructor(contentType: string, maxFieldBytes: number, store?: FileStore) {
    this.parser = new MultipartParser(contentType, this);
    this.#label = charsetLabelOf(contentType);
    this.#room = maxFieldBytes;
    this.#store = store;
  }

  readWhole(body: Buffer): this {
    this.parser.write(body);
    this.parser.end();
    return this;
  }

  /** Once the body has ended. */
  decodeFields(): Parameters {
    const post = Object.create(null) as Parameters;
    const charset = this.#charsetOfNames();
    for (const { head, content } of this.#fields) {
      const name = decodeName(head.name, head, charset);
      const value =
        typeof content === 'string'
          ? content
          : decodeBody(content, this.#labelFor(head), () => `The field ${show(name)}`);
      addParameter(post, name, value);
    }
    return post;
  }

  /** Once the body has ended. */
  decodeFiles(): UploadedFiles {
    const files = Object.create(null) as UploadedFiles;
    const charset = this.#charsetOfNames();
    for (const { head, path, size } of this.#files) {
      addParameter<UploadedFile>(files, decodeName(head.name, head, charset), {
        name: head.filename ? baseName(decodeName(head.filename, head, charset)) : '',
        type: head.type ?? 'application/octet-stream',
        tmp_name: path,
        size,
        error: 0,
      });
    }
    return files;
  }

  beginPart(head: PartHead): void {
    if (++this.#parts > MAX_PARAMETERS) throw tooManyParameters();
    const { name, filename, type } = head;
    this.#spend(name.bytes.length + (filename?.bytes.length ?? 0) + (type?.length ?? 0));
    this.#head = head;
    this.#kind = filename ? Kind.File : !type || TEXT_TYPE.test(type) ? Kind.Field : Kind.Undecided;
    // A file input that was left empty is sent with no name and no content.
    this.#file = filename?.bytes ? this.#addFile() : undefined;
  }

  addToPart(bytes: Buffer): void {
    if (this.#kind === Kind.File) return this.#addToFile(bytes);
    if (this.#kind === Kind.Field) this.#spend(bytes.length);
    this.#value.add(bytes);
    if (this.#kind === Kind.Field || this.#value.size <= this.#room) return;
    // It cannot stay in memory, so what has come of it must decide.
    const start = this.#value.take();
    if (!OCTET_STREAM.test(this.#head.type!) && beginsAsUtf8(start)) this.#spend(start.length);
    this.#kind = Kind.File;
    this.#addToFile(start);
  }

  endPart(): void {
    if (this.#kind === Kind.File) return;
    const head = this.#head;
    const content = this.#value.take();
    if (this.#kind === Kind.Undecided) return this.#decide(head, content);
    this.#fields.push({ head, content });
    if (head.name.bytes === CHARSET_FIELD) this.#label ??= content.toString('latin1').trim() || undefined;
  }

  /** application/octet-stream is always a file. Some clients give that type to text, so it can be a field too. */
  #decide(head: PartHead, content: Buffer): void {
    const text = knownCharsetOf(head.type).decode(content);
    if (text === undefined || OCTET_STREAM.test(head.type!)) this.#addToFile(content);
    if (text === undefined) return;
    this.#spend(content.length);
    this.#fields.push({ head, content: text });
  }

  #labelFor(head: PartHead): string | undefined {
    return charsetLabelOf(head.type) ?? (head.name.bytes === CHARSET_FIELD ? undefined : this.#label);
  }

  #charsetOfNames(): Charset | undefined {
    return this.#label === undefined ? undefined : asciiCompatible(charsetFor(this.#label));
  }

  #spend(size: number): void {
    if ((this.#room -= size) < 0) throw tooLarge('packageMaxLength, apart from its files');
  }

  #addToFile(bytes: Buffer): void {
    const file = (this.#file ??= this.#addFile());
    if (!file) return;
    file.size += bytes.length;
    this.#store!.append(file.path, bytes);
  }

  #addFile(): StoredFile | undefined {
    if (!this.#store) return undefined;
    if (this.#files.length === MAX_FILES)
      throw new BadRequest(`A form may have ${MAX_FILES} files at most.`, 413);
    const file = { head: this.#head, path: this.#store.create(), size: 0 };
    this.#files.push(file);
    return file;
  }
}
