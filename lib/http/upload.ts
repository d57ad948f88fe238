import { Collector } from './collector.js';
import { contentCodingOf, inflatesPast } from './content-coding.js';
import { MultipartForm } from './form.js';
import { Inflater } from './inflater.js';
import { HIGH_WATER_BYTES, Intake } from './intake.js';
import { APPEND } from './temp-files.js';

/** Writes the files of a multipart body to disk as they come, and runs the listener when all are there. */
export class UploadIntake extends Intake {
  /** By path, what is not being written yet. */
  readonly #waiting = new Map<string, Collector>();
  #unwritten = 0;
  #form!: MultipartForm;
  /** Set if the body has a Content-Encoding. */
  #inflater: Inflater | undefined;
  #inflatedSize = 0;
  #writing = false;
  #ended = false;

  begin(): void {
    this.count(0, 'uploadMaxFilesize');
    const { request } = this;
    const coding = contentCodingOf(request.header['content-encoding']);
    this.#form = new MultipartForm(request.header['content-type']!, this.handler.settings.packageMaxLength, {
      create: () => request.tempFiles.create(),
      append: (path, bytes) => this.#append(path, bytes),
    });
    if (coding) {
      this.#inflater = new Inflater(coding, {
        onData: (bytes) => this.#parseInflated(bytes),
        onProgress: () => this.#throttle(),
        onEnd: () => this.#finish(),
        onError: (error) => this.#fail(error),
      });
    }
    this.invite();
  }

  write(chunk: Buffer): void {
    this.count(chunk.length, 'uploadMaxFilesize');
    (this.#inflater ?? this.#form.parser).write(chunk);
    this.#throttle();
  }

  end(): void {
    if (this.#inflater) this.#inflater.end();
    else this.#finish();
  }

  override stop(complete: boolean): void {
    super.stop(complete);
    if (!complete) this.#inflater?.destroy();
  }

  #parseInflated(bytes: Buffer): void {
    // The client may have left after its last byte. A file that was made now would never be removed.
    if (!this.response.isWritable()) return this.#inflater!.destroy();
    this.#inflatedSize += bytes.length;
    if (this.#inflatedSize > this.handler.settings.uploadMaxFilesize) throw inflatesPast('uploadMaxFilesize');
    this.#form.parser.write(bytes);
    this.#throttle();
  }

  #finish(): void {
    this.#form.parser.end();
    this.request.extras.upload = this.#form;
    this.#ended = true;
    if (!this.#writing && this.response.isWritable()) this.handler.deliver(this.response);
  }

  #fail(error: unknown): void {
    this.#inflater?.destroy();
    if (this.response.isWritable()) this.handler.refuseBody(this, error);
  }

  #throttle(): void {
    this.#inflater?.pause(this.#unwritten >= HIGH_WATER_BYTES);
    this.pause(this.#unwritten + (this.#inflater?.backlog ?? 0) >= HIGH_WATER_BYTES);
  }

  #append(path: string, bytes: Buffer): void {
    if (!this.#waiting.has(path)) this.#waiting.set(path, new Collector());
    this.#waiting.get(path)!.add(bytes);
    this.#unwritten += bytes.length;
    if (!this.#writing) void this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    const { appendFile } = process.getBuiltinModule('node:fs/promises');
    const { response } = this;
    this.#writing = true;
    try {
      // A Map's iterator also meets what is added meanwhile.
      for (const [path, collector] of this.#waiting) {
        this.#waiting.delete(path);
        const bytes = collector.take();
        await appendFile(path, bytes, { flag: APPEND });
        if (!response.isWritable()) return this.#inflater?.destroy();
        this.#unwritten -= bytes.length;
        this.#throttle();
      }
      this.#writing = false;
      if (this.#ended) this.handler.deliver(response);
    } catch (error) {
      this.#fail(error);
    }
  }
}
