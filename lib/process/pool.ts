import { toBuffer, toInteger } from '../core/arguments.js';
import { detached, encode, type Encoded, decode } from '../core/codec.js';
import { Emitter } from '../core/emitter.js';
import { SwooleError } from '../core/errors.js';
import { callGuarded, reportFailuresTo } from '../core/guard.js';
import { Listeners, type Spelling } from '../core/listeners.js';
import { guardLogger, type Logger } from '../core/logger.js';
import { integer, logger, type Loose, readSettings, type Rules, text } from '../core/settings.js';
import { sleep, within } from '../core/timeout.js';
import { Child, DEFAULT_START_TIMEOUT_MS, describeExit } from './child.js';
import { defineProgram, isBeforeGate, nextName, passGate } from './gate.js';
import type { Parent } from './parent.js';
import { ReloadQueue } from './reload-queue.js';
import { controlBySignals, unlessExiting } from './signals.js';
import { treatOutputAsLog } from './standard-output.js';
import { Supervisor } from './supervisor.js';

export interface PoolSettings {
  /** How long a worker that leaves may take over its messages and `workerStop`. Default: 30,000. */
  maxWaitMs: number;
  startTimeoutMs: number;
  /** The file that the workers run. */
  entry: string;
  logger: Logger;
}

export interface PoolEvents<Self, Message> {
  start(pool: Self): unknown;
  shutdown(pool: Self): unknown;
  reloadError(pool: Self, error: Error): unknown;
  workerError(
    pool: Self,
    workerId: number,
    pid: number,
    exitCode: number | null,
    signal: NodeJS.Signals | null,
  ): unknown;
  /** Awaited: the worker is ready when this has settled. */
  workerStart(pool: Self, workerId: number): unknown;
  workerStop(pool: Self, workerId: number): unknown;
  message(pool: Self, message: Message): unknown;
  error(pool: Self, error: unknown): unknown;
}

const EVENTS = [
  'start',
  'shutdown',
  'reloadError',
  'workerError',
  'workerStart',
  'workerStop',
  'message',
  'error',
] as const;
type EventName = (typeof EVENTS)[number];

const rules: Rules<PoolSettings> = { maxWaitMs: integer(0), startTimeoutMs: integer(1), entry: text, logger };

type Request = { call: 'send'; message: unknown; workerId?: number } | { call: 'reload' | 'shutdown' };

/** For each worker: the bytes that may wait for it, and how many messages while it is being respawned. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_HELD = 10_000;

/**
 * Worker processes that are respawned, reloaded and stopped as a server's are.
 * @example
 * const pool = new ProcessPool(4);
 * pool.on('message', (pool, path) => convert(path));
 * await pool.start();
 * pool.sendMessage('a.png');
 */
export class ProcessPool<Message = unknown> {
  readonly #gate = nextName('ProcessPool');
  readonly #listeners = new Listeners(EVENTS);
  readonly #events: Emitter<EventName> = new Emitter(this, this.#listeners, () => this.#settings.logger);
  readonly #settings: Partial<PoolSettings> & Omit<PoolSettings, 'entry'>;
  readonly #held: { messages: Encoded[]; bytes: number }[];
  readonly #reloads = new ReloadQueue();
  #supervisor?: Supervisor;
  #parent?: Parent;
  #stopping?: Promise<void>;
  #releaseSignals?: (exit?: boolean) => void;
  #running = false;
  #turn = 0;

  constructor(workerNum: number | string, settings: Loose<PoolSettings> = {}) {
    const length = toInteger('The number of workers', workerNum, 1, 1000);
    this.#held = Array.from({ length }, () => ({ messages: [], bytes: 0 }));
    const defaults = { maxWaitMs: 30_000, startTimeoutMs: DEFAULT_START_TIMEOUT_MS };
    const given = readSettings({ rules }, settings);
    this.#settings = { ...defaults, ...given, logger: guardLogger(given.logger) };
    if (isBeforeGate()) defineProgram(this.#gate, (parent) => this.#runWorker(parent));
  }

  /** From 0, or -1 in the master. */
  get workerId(): number {
    return (this.#parent?.data as number | undefined) ?? -1;
  }

  on<Name extends keyof Spelling<PoolEvents<this, Message>>>(
    event: Name,
    listener: Spelling<PoolEvents<this, Message>>[Name],
  ): this;
  on(event: string, listener: unknown): this {
    this.#listeners.add(event, listener);
    return this;
  }

  /** In the master this resolves once every worker is ready. In a worker it never does. */
  async start(): Promise<void> {
    if (isBeforeGate()) return passGate(this.#gate);
    if (this.#supervisor || this.#parent)
      throw new SwooleError('ERR_INVALID_STATE', 'A pool can be started only once.');
    if (!this.#listeners.has('workerStart') && !this.#listeners.has('message')) {
      throw new SwooleError(
        'ERR_MISSING_HANDLER',
        "Add a 'workerStart' or 'message' listener before start().",
      );
    }
    const supervisor = (this.#supervisor = this.#supervise());
    this.#releaseSignals = controlBySignals(this);
    try {
      await this.#reloads.after(supervisor.start());
      this.#running = true;
    } catch (error) {
      if (!this.#stopping) {
        this.#stopping = Promise.resolve();
        this.#releaseSignals();
        throw error;
      }
    }
    if (!this.#stopping) return this.#events.emit('start');
    await this.#stopping;
    await unlessExiting();
    throw new SwooleError('ERR_SERVER_STOPPING', 'The pool was shut down while it started.');
  }

  /** Raises `message` in one worker, or by turns in each. False if too much waits for it, or the pool stops. */
  sendMessage(message: Message, workerId?: number): boolean {
    const count = this.#held.length;
    if (workerId !== undefined) workerId = toInteger('workerId', workerId, 0, count - 1);
    if (!this.#listeners.has('message'))
      throw new SwooleError('ERR_MISSING_HANDLER', "sendMessage() needs a 'message' listener.");
    if (this.#parent) return this.#ask({ call: 'send', message, workerId });
    const id = workerId ?? this.#turn++ % count;
    const child = this.#started('sendMessage()').holder(id);
    if (this.#stopping) return false;
    if (!child || this.#held[id].messages.length > 0) return this.#hold(id, message);
    if (child.unsentBytes >= MAX_UNSENT_BYTES) return false;
    child.send(message);
    return true;
  }

  /** As a server's `reload()`. */
  async reload(): Promise<boolean> {
    if (this.#parent) return this.#ask({ call: 'reload' });
    const supervisor = this.#started('reload()');
    return this.#reloads.add(() => this.#reload(supervisor));
  }

  async shutdown(): Promise<void> {
    if (this.#parent) return void this.#ask({ call: 'shutdown' });
    return this.#stop(false);
  }

  #hold(id: number, message: Message): boolean {
    const held = this.#held[id];
    if (held.messages.length >= MAX_HELD || held.bytes >= MAX_UNSENT_BYTES) return false;
    const encoded = detached(encode(message));
    held.messages.push(encoded);
    held.bytes += Buffer.byteLength(encoded.data);
    return true;
  }

  async #reload(supervisor: Supervisor): Promise<boolean> {
    try {
      await supervisor.reload();
      return true;
    } catch (err) {
      if (this.#stopping) return false;
      this.#events.emitOrLog('reloadError', [err], { err }, 'The reload failed, and the old workers go on.');
      return false;
    }
  }

  #stop(exit: boolean): Promise<void> | undefined {
    return (this.#stopping ??= this.#supervisor?.stop().then(async () => {
      const messages = this.#held.reduce((count, held) => count + held.messages.length, 0);
      if (messages > 0)
        this.#settings.logger.warn({ messages }, 'The pool stopped before a worker could take these.');
      await this.#events.emitAwaited('shutdown').catch(this.#events.report);
      this.#releaseSignals?.(exit);
    }));
  }

  #supervise(): Supervisor {
    const { maxWaitMs, startTimeoutMs, entry, logger } = this.#settings;
    const gate = this.#gate;
    const onMessage = (request: unknown): void =>
      callGuarded(() => this.#onRequest(request as Request), [], this.#events.report);
    return new Supervisor({
      seats: this.#held.length,
      killAfterMs: maxWaitMs + 1000,
      spawn: (data, _side, release) =>
        new Child({
          gate,
          program: gate,
          role: 'worker',
          name: `pool worker ${data}`,
          data,
          entry,
          release,
          startTimeoutMs,
          onMessage,
        }),
      onSeated: ({ seat, child }) => {
        const { messages } = this.#held[seat];
        this.#held[seat] = { messages: [], bytes: 0 };
        for (const { format, data } of messages) child.send(decode(format, toBuffer(data)));
      },
      onExit: ({ seat, child }, exit) => {
        // A failure to start is reported by whoever asked for the start.
        if (exit.code === 0 || !this.#running || !child.wasReady) return;
        const message = `The pool worker ${seat} ${describeExit(exit)}.`;
        this.#events.emitOrLog(
          'workerError',
          [seat, exit.pid, exit.code, exit.signal],
          { pid: exit.pid },
          message,
        );
      },
      onStartFailure: (err) =>
        logger.error({ err }, 'A replacement could not start, and will be tried again.'),
    });
  }

  #onRequest(request: Request): unknown {
    if (request.call !== 'send') return request.call === 'reload' ? this.reload() : this.#stop(true);
    if (this.sendMessage(request.message as Message, request.workerId)) return;
    this.#settings.logger.warn(
      {},
      "A worker's message was dropped: its receiver is too far behind, or the pool stops.",
    );
  }

  async #runWorker(parent: Parent): Promise<void> {
    treatOutputAsLog();
    this.#parent = parent;
    reportFailuresTo(this.#events.report);
    parent.recycleOnSigterm();
    parent.onMessage = (message) => this.#events.emit('message', message);
    if (await Promise.race([this.#events.emitAwaited('workerStart', this.workerId), parent.stopRequested]))
      await parent.exit();
    parent.ready();

    await parent.stopRequested;
    const finish = async (): Promise<void> => {
      while (this.#events.unsettled > 0) await sleep(2);
      await this.#events.emitAwaited('workerStop', this.workerId).catch(this.#events.report);
    };
    if (!(await within(this.#settings.maxWaitMs, finish()))) {
      this.#settings.logger.warn(
        { workerId: this.workerId },
        'A worker reached maxWaitMs, and gives up what it has not finished.',
      );
    }
    await parent.exit();
  }

  #ask(request: Request): boolean {
    if (this.#parent!.unsentBytes >= MAX_UNSENT_BYTES && request.call === 'send') return false;
    this.#parent!.send(request);
    return true;
  }

  #started(call: string): Supervisor {
    if (this.#supervisor) return this.#supervisor;
    throw new SwooleError('ERR_INVALID_STATE', `${call} must come after start().`);
  }
}
