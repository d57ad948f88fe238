import { Collector } from './collector.js';
import { MultipartForm } from './form.js';
import { HIGH_WATER_BYTES, Intake } from './intake.js';
import { APPEND } from './temp-files.js';

/** Writes the files of a multipart body to disk as they come, and runs the listener when all are there. */
export class UploadIntake extends Intake {
  /** By path, what is not being written yet. */
  readonly #waiting = new Map<string, Collector>();
  #unwritten = 0;
  #form!: MultipartForm;
  #writing = false;
  #ended = false;

  begin(): void {
    this.count(0, 'uploadMaxFilesize');
    const { request } = this;
    this.#form = new MultipartForm(request.header['content-type']!, this.handler.settings.packageMaxLength, {
      create: () => request.tempFiles.create(),
      append: (path, bytes) => this.#append(path, bytes),
    });
    this.invite();
  }

  write(chunk: Buffer): void {
    this.count(chunk.length, 'uploadMaxFilesize');
    this.#form.parser.write(chunk);
  }

  end(): void {
    const { parser, post, files } = this.#form;
    parser.end();
    Object.assign(this.request.extras, { post, files, isUploaded: true });
    this.#ended = true;
    if (!this.#writing) this.handler.deliver(this.response);
  }

  #append(path: string, bytes: Buffer): void {
    if (!this.#waiting.has(path)) this.#waiting.set(path, new Collector());
    this.#waiting.get(path)!.add(bytes);
    this.#unwritten += bytes.length;
    if (this.#unwritten >= HIGH_WATER_BYTES) this.pause(true);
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
        if (!response.isWritable()) return;
        this.#unwritten -= bytes.length;
        if (this.#unwritten < HIGH_WATER_BYTES) this.pause(false);
      }
      this.#writing = false;
      if (this.#ended) this.handler.deliver(response);
    } catch (error) {
      if (response.isWritable()) this.handler.refuseBody(this, error);
    }
  }
}
