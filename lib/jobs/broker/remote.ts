import { Worker } from 'node:worker_threads';
import { messageOf, SwooleError, throwLater } from '../../core/errors.js';
import type { Logger } from '../../core/logger.js';
import type { BrokerSettings, Notice } from '../driver.js';
import { toError } from '../failure.js';
import type { Failure } from '../records.js';

export interface ThreadData {
  service: 'keeper' | 'amqp';
  settings: BrokerSettings;
}

/** With the id 0, it wants no answer. */
export type Request = [id: number, method: string, args: unknown[]];

export type Report =
  | { type: 'loaded' }
  | { type: 'answer'; id: number; result?: unknown; error?: Failure }
  | { type: 'notice'; notice: Notice }
  | { type: 'log'; level: keyof Logger; message: string; err?: Failure };

type Method<Service, Name extends keyof Service> = Extract<Service[Name], (...args: never[]) => unknown>;

/** Calls an object in a thread of its own, whose timers and sockets go on while a handler blocks this one. */
export class Remote<Service extends { close(): Promise<void> }> {
  readonly #thread: Worker;
  readonly #callers = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  #lastId = 0;
  #isHeld = false;
  #ended?: Error;
  #onLoaded!: () => void;
  /** Resolves when the thread needs no further file, or has failed. */
  readonly loaded = new Promise<void>((resolve) => (this.#onLoaded = resolve));

  constructor(
    data: ThreadData,
    private readonly logger: Logger,
    private readonly notify?: (notice: Notice) => void,
  ) {
    // The program's own loaders and preloads have no business there.
    const { NODE_OPTIONS, ...env } = process.env;
    try {
      this.#thread = new Worker(new URL('./broker-thread.js', import.meta.url), {
        workerData: data,
        execArgv: [],
        env,
      });
    } catch (cause) {
      if ((cause as Error).name !== 'DataCloneError') throw cause;
      throw new SwooleError('ERR_INVALID_SETTING', 'The setting tls must hold only data, and no function.');
    }
    this.#thread.on('message', (report: Report) => this.#receive(report));
    this.#thread.on('error', (cause) => {
      const message = `The broker's thread has failed: ${messageOf(cause)}`;
      const error = new SwooleError('ERR_BROKER_UNAVAILABLE', message, { cause });
      // A worker without it would look alive and do nothing.
      if (this.#isHeld) throwLater(error);
      this.#end(error);
    });
    this.#thread.unref();
  }

  call<Name extends keyof Service & string>(
    method: Name,
    ...args: Parameters<Method<Service, Name>>
  ): Promise<Awaited<ReturnType<Method<Service, Name>>>> {
    return this.#request(method, args);
  }

  tell<Name extends keyof Service & string>(method: Name, ...args: Parameters<Method<Service, Name>>): void {
    this.#thread.postMessage([0, method, args] satisfies Request);
  }

  /** Whether it keeps the process alive when no call is under way. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#updateRef();
  }

  async close(): Promise<void> {
    await this.#request('close', []).catch(() => {});
    this.#end(new SwooleError('ERR_CLOSED', 'The connection to the broker has been closed.'));
    await this.#thread.terminate();
  }

  #request<Result>(method: string, args: unknown[]): Promise<Result> {
    if (this.#ended) return Promise.reject(this.#ended);
    return new Promise((resolve, reject) => {
      this.#thread.postMessage([++this.#lastId, method, args] satisfies Request);
      this.#callers.set(this.#lastId, { resolve, reject });
      this.#updateRef();
    });
  }

  #receive(report: Report): void {
    if (report.type === 'loaded') return this.#onLoaded();
    if (report.type === 'notice') return this.notify?.(report.notice);
    if (report.type === 'log') {
      return this.logger[report.level](report.err ? { err: toError(report.err) } : {}, report.message);
    }
    const caller = this.#callers.get(report.id);
    this.#callers.delete(report.id);
    this.#updateRef();
    if (report.error) caller?.reject(toError(report.error));
    else caller?.resolve(report.result as never);
  }

  #updateRef(): void {
    if (this.#isHeld || this.#callers.size > 0) this.#thread.ref();
    else this.#thread.unref();
  }

  #end(error: Error): void {
    this.#ended ??= error;
    this.#onLoaded();
    for (const caller of this.#callers.values()) caller.reject(error);
    this.#callers.clear();
  }
}
