import { reportFailure } from '../core/guard.js';
import { interceptEvent } from '../core/intercept.js';
import { defaultLogger, type Logger } from '../core/logger.js';
import { birth } from './identity.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
type StopSignal = (typeof SIGNALS)[number];

/** The listeners of a program for node:http get this long, even when the work has used up all the time. */
export const LEAST_LISTENER_MS = 5000;
/** A listener that returns no promise is taken to be done when the event loop is empty, or after this long. */
const IDLE_PATIENCE_MS = 5000;

export interface Delivery {
  /** Calls the program's listeners even if no signal came. */
  withSignal?: boolean;
  /** How long they may take. Default: 30 s. */
  leftMs?: number;
  /** Stops keeping the event loop alive. */
  letGo?(): void;
  logger?: Logger;
}

type Listener = (signal: StopSignal, number: number) => unknown;

/** Has Node deliver `signal` to `deliver`, in place of its listeners. */
function divert(signal: StopSignal, deliver: (...args: unknown[]) => unknown): void {
  const listeners = process.rawListeners(signal) as (() => void)[];
  process.removeAllListeners(signal);
  // Node delivers a signal to the function that was `process.emit` when the signal got its first listener.
  const restore = interceptEvent(process, signal, deliver);
  for (const listener of listeners) process.on(signal, listener);
  restore();
}

/** Listens for SIGTERM and SIGINT, and can keep them from the program's own listeners for a while. */
export class StopSignals {
  /** The first one that was kept. */
  #received?: StopSignal;
  #isDeferring = false;
  #onSignal: (signal: StopSignal) => void;

  /** Acts as if this signal had come, except that the program's listeners get it only if it is deferred. */
  readonly receive = (signal: StopSignal): void => {
    if (this.#isDeferring) this.#received ??= signal;
    this.#onSignal(signal);
  };

  constructor(onSignal: (signal: StopSignal) => void) {
    this.#onSignal = onSignal;
    for (const signal of SIGNALS) process.on(signal, this.receive);
  }

  /**
   * The program's listeners get nothing until {@link deliver}. Such a listener closes the database or calls
   * `process.exit()`, which would otherwise happen under running requests and jobs.
   */
  defer(): this {
    if (this.#isDeferring) return this;
    this.#isDeferring = true;
    for (const signal of SIGNALS)
      divert(signal, (...args) =>
        this.#isDeferring ? this.receive(signal) : Reflect.apply(process.emit, process, args),
      );
    return this;
  }

  /** Calls the program's listeners for the signal that came. Resolves when they are done, or out of time. */
  async deliver({
    withSignal,
    leftMs = 30_000,
    letGo,
    logger = defaultLogger,
  }: Delivery = {}): Promise<void> {
    const signal = this.#received ?? SIGNALS.find((one) => withSignal && this.#listenersOf(one).length > 0);
    const listeners = signal ? this.#listenersOf(signal) : [];
    if (listeners.length === 0) return;
    // A listener that removes itself and raises the signal again means to end the process.
    const raisedAgain = new Promise<void>((resolve) => {
      this.#onSignal = (again) => void (this.#listenersOf(again).length === 0 && resolve());
    });
    const number = process.getBuiltinModule('node:os').constants.signals[signal!];
    const calls = listeners.map(async (listener) => listener.call(process, signal!, number));
    let isAwaited = true;
    const done = Promise.all(calls.map((call) => call.catch(reportFailure))).then(() => {
      isAwaited = false;
      return whenIdle(letGo);
    });
    const limit = after(leftMs).then(() => isAwaited && 'late');
    if ((await Promise.race([raisedAgain, done, limit])) === 'late')
      logger.warn({}, `A listener for ${signal} did not end in time.`);
  }

  /** Stops listening. From now on the program's listeners get the signals at once. */
  close(): void {
    this.#isDeferring = false;
    for (const signal of SIGNALS) process.off(signal, this.receive);
  }

  #listenersOf(signal: StopSignal): Listener[] {
    const ours: unknown[] = [this.receive, birth?.ignoreSignal];
    return process.rawListeners(signal).filter((listener) => !ours.includes(listener)) as Listener[];
  }
}

/** Unlike a sleep, it does not keep the event loop alive. */
function after(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, Math.min(ms, 2 ** 31 - 1)).unref());
}

function whenIdle(letGo: Delivery['letGo']): Promise<unknown> {
  letGo?.();
  return Promise.race([
    new Promise((resolve) => process.once('beforeExit', resolve)),
    after(IDLE_PATIENCE_MS),
  ]);
}
