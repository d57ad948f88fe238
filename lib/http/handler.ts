import { isExpectedAbort } from '../core/abort.js';
import { isFetchResponse, isThenable } from '../core/arguments.js';
import { SwooleError } from '../core/errors.js';
import type { NativeEvent } from '../core/loop.js';
import type { ServerMember } from '../server/member.js';
import type { PortSink } from '../server/port-sink.js';
import type { ProtocolHandler } from '../server/protocol.js';
import type { Settings } from '../server/settings.js';
import { PortEvent } from '../server/wire.js';
import { BadRequest } from './bad-request.js';
import { DocumentRoot } from './document-root.js';
import { BufferedIntake, type Intake, StreamedIntake } from './intake.js';
import { isMultipart } from './multipart.js';
import { Request } from './request.js';
import { KnownSequences } from './request-headers.js';
import { Response } from './response.js';
import { sweepTempFiles } from './temp-files.js';
import { UploadIntake } from './upload.js';
import { RequestFlag } from './wire.js';

/** Otherwise the client of a Fetch handler would wait for ever, and nothing would say why. */
async function refuseFetchResponse(result: unknown, response: Response): Promise<void> {
  if (!isFetchResponse(await result) || !response.isWritable()) return;
  throw new SwooleError(
    'ERR_INVALID_STATE',
    "The listener returned a Fetch Response. Call response.end(), or wrap it in fromFetch() of 'swoole-node/adapters'.",
  );
}

/** Follows one connection beyond its single requests, as a socket of node:http must. */
export interface ConnectionObserver {
  /** `bytes` is a view of a shared slab. */
  onTunnelInput(bytes: Buffer): void;
  onInputEnded(): void;
  /** The worker has begun to leave. */
  onLeave(): void;
  /** It has closed, or moved to another worker. `errno` is 0 unless the system failed it. */
  onGone(errno: number): void;
}

/** For a listener that promises a promise, and has done all its work at once. Nothing need wait for it. */
export const DONE: Promise<void> = Promise.resolve();

const NO_OBSERVERS: readonly ConnectionObserver[] = [];

/** Runs the HTTP requests of one port in one worker. */
export class HttpHandler implements ProtocolHandler {
  readonly member: ServerMember;
  readonly settings: Settings;
  readonly compresses: boolean;
  readonly isSecure: boolean;
  readonly sequences = new KnownSequences();
  readonly #documentRoot: DocumentRoot | undefined;
  /** By connection: the replies that were not finished within their listener's call. An empty list stays. */
  readonly #unfinished = new Map<number, Response[]>();
  #unfinishedCount = 0;
  /** By connection: the body that is arriving. */
  readonly #intakes = new Map<number, Intake>();
  readonly #observers = new Map<number, readonly ConnectionObserver[]>();

  constructor(readonly sink: PortSink) {
    this.member = sink.member;
    this.settings = sink.port.settings;
    const { documentRoot, httpCompression, uploadMaxFilesize, uploadTmpDir } = this.settings;
    this.compresses = httpCompression;
    this.isSecure = sink.port.isSecure;
    this.#documentRoot = documentRoot ? new DocumentRoot(documentRoot, httpCompression) : undefined;
    if (uploadMaxFilesize > 0 || uploadTmpDir) sweepTempFiles(uploadTmpDir);
  }

  get busy(): boolean {
    return this.#unfinishedCount > 0;
  }

  onEvent(event: NativeEvent): void {
    if (event.type === PortEvent.Request) this.#onRequest(event);
    else this.#onProgress(event);
  }

  #onProgress(event: NativeEvent): void {
    const fd = event.id;
    switch (event.type) {
      case PortEvent.RequestBody:
        return this.#feed(fd, event.bytes());
      case PortEvent.RequestEnd:
        return this.#feed(fd, undefined);
      case PortEvent.RequestRefused:
        return this.#refuse(fd, event.a, event.b);
      case PortEvent.InputEnded:
        for (const response of this.#unfinished.get(fd)?.slice() ?? []) response.request!.abort();
        return this.observersOf(fd).forEach((observer) => observer.onInputEnded());
      case PortEvent.RequestTrailer:
        return this.#intakes.get(fd)?.addTrailer(event.slab.latin1Slice(event.start, event.end));
      case PortEvent.TunnelInput:
        return this.observersOf(fd).forEach((observer) => observer.onTunnelInput(event.bytes()));
    }
  }

  observersOf(fd: number): readonly ConnectionObserver[] {
    return this.#observers.get(fd) ?? NO_OBSERVERS;
  }

  /** Until the connection has gone. */
  observe(fd: number, observer: ConnectionObserver): void {
    this.#observers.set(fd, [...this.observersOf(fd), observer]);
  }

  stopObserving(fd: number, observer: ConnectionObserver): void {
    const others = this.observersOf(fd).filter((other) => other !== observer);
    if (others.length > 0) this.#observers.set(fd, others);
    else this.#observers.delete(fd);
  }

  onLeave(): void {
    for (const observer of [...this.#observers.values()].flat()) observer.onLeave();
  }

  onClosed({ id: fd, c: errno }: NativeEvent): unknown[] | undefined {
    const unfinished = this.#unfinished.get(fd) ?? [];
    this.#unfinished.delete(fd);
    this.#unfinishedCount -= unfinished.length;
    for (const response of unfinished) response.abandon();
    this.#dropObservers(fd, errno);
    this.#stopIntake(fd, false);
    for (const { request } of unfinished) {
      request!.abort();
      request!.release();
    }
    return [];
  }

  /** No more requests come here: the connection has moved, or has become a WebSocket. */
  onMoved(fd: number): void {
    if (this.#unfinished.get(fd)?.length === 0) this.#unfinished.delete(fd);
    this.#dropObservers(fd, 0);
  }

  onEnded(response: Response, unfinished: Response[]): void {
    response.request!.release();
    if (unfinished[0] === response) unfinished.shift();
    else unfinished.splice(unfinished.indexOf(response), 1);
    this.#unfinishedCount--;
  }

  onFailure(response: Response, error: unknown, close = false): void {
    if (error instanceof BadRequest) return response.fail(error.status, close, error);
    response.fail(isExpectedAbort(error) ? 503 : 500, close);
    this.sink.core.report(error);
  }

  /** For an intake whose request is ready for its listener. */
  deliver(response: Response): void {
    this.dispatch(response.request!, response);
  }

  /** For an intake that cannot go on. */
  refuseBody(intake: Intake, error: unknown): void {
    const { response } = intake;
    if (this.#intakes.get(response.fd) === intake) this.#stopIntake(response.fd, false);
    this.onFailure(response, error, true);
  }

  protected get listener(): ((request: Request, response: Response) => unknown) | undefined {
    return this.sink.frequent.request[0];
  }

  /** Answers a request that cannot be read. It has no `request` if even its head could not. */
  protected refuse(response: Response, status: number): void {
    response.fail(status, true);
  }

  /** Gives a request to whoever answers it. */
  protected dispatch(request: Request, response: Response): void {
    const { listener } = this;
    try {
      let result: unknown = this.#documentRoot?.serve(request, response);
      if (!result) {
        if (listener === undefined) return response.fail(this.#documentRoot ? 404 : 400);
        result = listener(request, response);
        if (result !== undefined && !response.isOver && listener.length < 2)
          result = refuseFetchResponse(result, response);
      }
      if (result !== undefined && result !== DONE && isThenable(result)) this.watch(result, response);
    } catch (error) {
      this.onFailure(response, error);
    }
  }

  /** A failure of `work` is that of the reply. */
  protected watch(work: PromiseLike<unknown>, response: Response): void {
    this.sink.core.track(work, (error) => this.onFailure(response, error));
  }

  #onRequest(event: NativeEvent): void {
    const request = new Request(this, event);
    const response = new Response(this, event.id, event.a, request);
    this.member.countRequest();
    if (request.hasBody) this.#takeBody(request, response);
    else this.dispatch(request, response);
    if (response.isOver) request.release();
    else this.#track(response);
  }

  #track(response: Response): void {
    let unfinished = this.#unfinished.get(response.fd);
    if (unfinished === undefined) this.#unfinished.set(response.fd, (unfinished = []));
    unfinished.push(response);
    response.trackedIn = unfinished;
    this.#unfinishedCount++;
  }

  /** Whether a body came with its head is chance, so it makes no difference to a listener. */
  #takeBody(request: Request, response: Response): void {
    const { streamRequestBody, uploadMaxFilesize, packageMaxLength } = this.settings;
    const Kind = streamRequestBody
      ? StreamedIntake
      : uploadMaxFilesize > 0 && isMultipart(request.header['content-type'])
        ? UploadIntake
        : BufferedIntake;
    const isWhole = (request.flags & RequestFlag.BodyFollows) === 0;
    const needsIntake =
      Kind === UploadIntake || (Kind === BufferedIntake && request.inlineSize > packageMaxLength);
    if (isWhole && !needsIntake) return this.dispatch(request, response);

    const intake = new Kind(this, response);
    this.#intakes.set(request.fd, intake);
    try {
      intake.begin();
    } catch (error) {
      this.refuseBody(intake, error);
    }
    if (!isWhole) return;
    this.#feed(request.fd, request.inlineBody());
    this.#feed(request.fd, undefined);
  }

  /** Without a chunk, the body has ended. */
  #feed(fd: number, chunk: Buffer | undefined): void {
    const intake = this.#intakes.get(fd);
    if (intake === undefined) return;
    try {
      if (chunk) return intake.write(chunk);
      this.#stopIntake(fd, true);
      intake.end();
    } catch (error) {
      this.refuseBody(intake, error);
    }
  }

  #stopIntake(fd: number, complete: boolean): void {
    this.#intakes.get(fd)?.stop(complete);
    this.#intakes.delete(fd);
  }

  #refuse(fd: number, number: number, status: number): void {
    this.#stopIntake(fd, false);
    const known = this.#unfinished.get(fd)?.find((response) => response.number === number);
    this.refuse(known ?? new Response(this, fd, number), status);
    known?.request!.abort();
  }

  #dropObservers(fd: number, errno: number): void {
    const observers = this.observersOf(fd);
    this.#observers.delete(fd);
    for (const observer of observers) observer.onGone(errno);
  }
}
