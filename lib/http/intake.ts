import type { Readable } from 'node:stream';
import { BadRequest, tooLarge } from './bad-request.js';
import { Collector } from './collector.js';
import { statusLine } from './fields.js';
import type { HttpHandler } from './handler.js';
import type { Request } from './request.js';
import type { Response } from './response.js';
import { native, RequestFlag } from './wire.js';

/** With this much of a body waiting for its reader or for the disk, the client is not read. */
export const HIGH_WATER_BYTES = 512 * 1024;

/** Takes in the body of one request. What its methods throw becomes the reply. */
export abstract class Intake {
  protected readonly request: Request;
  #paused = false;
  #over = false;
  #size = 0;

  constructor(
    protected readonly handler: HttpHandler,
    readonly response: Response,
  ) {
    this.request = response.request!;
  }

  abstract begin(): void;
  /** `chunk` is a view of a shared slab. */
  abstract write(chunk: Buffer): void;
  abstract end(): void;

  /** Only node:http's objects have a place for trailers. */
  addTrailer(line: string): void {
    (this.request.extras.trailers ??= []).push(line);
  }

  /** No more will come. From now on the pause of the connection is the next request's business. */
  stop(_complete: boolean): void {
    this.pause(false);
    this.#over = true;
  }

  protected pause(paused: boolean): void {
    const { member } = this.handler;
    if (this.#over || this.#paused === paused || member.closed) return;
    this.#paused = paused;
    native.pauseBody(member.handle, this.request.fd, paused);
  }

  protected get awaitsInvitation(): boolean {
    const both = RequestFlag.ExpectsContinue | RequestFlag.BodyFollows;
    return (this.request.flags & both) === both;
  }

  protected invite(): void {
    if (this.awaitsInvitation && !this.#over) this.response.sendInterim(statusLine(100));
  }

  /** Refuses a body as soon as it is known to pass the limit. */
  protected count(size: number, limit: 'packageMaxLength' | 'uploadMaxFilesize'): void {
    this.#size += size;
    const known = this.#size || Number(this.request.header['content-length']);
    if (known > this.handler.settings[limit]) throw tooLarge(limit);
  }
}

/** Keeps the body in memory, and runs the listener when it is whole. */
export class BufferedIntake extends Intake {
  readonly #body = new Collector();

  begin(): void {
    this.count(0, 'packageMaxLength');
    this.invite();
  }

  write(chunk: Buffer): void {
    this.count(chunk.length, 'packageMaxLength');
    this.#body.add(chunk);
  }

  end(): void {
    this.request.extras.body = this.#body.take();
    this.handler.deliver(this.response);
  }
}

/** Whoever a streamed body is given to. */
export interface BodyReader {
  /** The chunk is the reader's own. After false, no more comes until {@link StreamedIntake.resume}. */
  onChunk(chunk: Buffer): boolean;
  onEnd(): void;
  onCutShort(): void;
}

/** Runs the listener at once, and reads the client only as fast as that reads the body. */
export class StreamedIntake extends Intake {
  /** What waits is kept here in one piece, and not in a stream in as many as the client chose. */
  readonly #waiting = new Collector();
  #reader?: BodyReader;
  #outcome?: 'ended' | 'cut';
  #wanted = false;
  #discarding = false;

  begin(): void {
    this.request.extras.intake = this;
    // The silence of a client that was not asked yet is no reason for a timeout.
    this.pause(this.awaitsInvitation);
    this.handler.deliver(this.response);
  }

  write(chunk: Buffer): void {
    if (this.#discarding) return;
    this.#waiting.add(chunk);
    if (this.#wanted) queueMicrotask(() => this.#passOn());
    this.#wanted = false;
    if (this.#waiting.size >= HIGH_WATER_BYTES) this.pause(true);
  }

  end(): void {
    this.#outcome = 'ended';
    this.#conclude();
  }

  override stop(complete: boolean): void {
    super.stop(complete);
    if (complete) return;
    this.#outcome = 'cut';
    this.#conclude();
  }

  /** A body has one reader, which answers `Expect: 100-continue` itself. */
  giveTo(reader: BodyReader): void {
    this.#reader = reader;
    this.#conclude();
  }

  /** The reader can take more. */
  resume(): void {
    this.pause(false);
    this.#wanted = this.#waiting.size === 0;
    this.#passOn();
  }

  /** Sends "100 Continue" when it is first read. */
  toStream(): Readable {
    const { Readable } = process.getBuiltinModule('node:stream');
    let isInvited = false;
    const read = (): void => {
      if (!isInvited) this.invite();
      isInvited = true;
      this.resume();
    };
    const stream = new Readable({ highWaterMark: 1, read });
    // A client that leaves must not crash a worker whose listener has no interest in the body.
    stream.on('error', () => {}).on('close', () => this.#discard());
    /** A `data` listener runs within a push, and what it throws must not end the worker. */
    const push = (chunk: Buffer | null): boolean => {
      try {
        stream.push(chunk);
      } catch (error) {
        stream.destroy();
        this.handler.onFailure(this.response, error);
      }
      // The stream asks for each chunk.
      return false;
    };
    this.giveTo({
      onChunk: push,
      onEnd: () => push(null),
      onCutShort: () => stream.destroy(new BadRequest('The body of the request was cut short.')),
    });
    return stream;
  }

  #discard(): void {
    this.#discarding = true;
    this.pause(false);
  }

  #passOn(): void {
    if (!this.#reader || this.#waiting.size === 0 || this.#outcome === 'cut') return;
    if (!this.#reader.onChunk(this.#waiting.take())) return;
    this.#wanted = true;
    this.pause(false);
  }

  #conclude(): void {
    if (!this.#reader || !this.#outcome) return;
    if (this.#outcome === 'cut') return this.#reader.onCutShort();
    this.#passOn();
    this.#reader.onEnd();
  }
}
