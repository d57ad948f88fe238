import { isExpectedAbort } from './abort.js';
import { isThenable } from './arguments.js';
import { callGuarded } from './guard.js';
import type { Listener, Listeners } from './listeners.js';
import type { Logger } from './logger.js';

/** Calls the listeners of a server or a pool. Their failures go to its `error` event, or else to its log. */
export class Emitter<Name extends string> {
  /** Async listeners that have not settled. A process that leaves waits for them. */
  unsettled = 0;
  /** Those of them that may run for as long as their connection is open. */
  openEnded = 0;

  /** `owner` is each listener's first argument. */
  constructor(
    private readonly owner: object,
    readonly listeners: Listeners<Name | 'error'>,
    private readonly logger: () => Logger,
  ) {}

  emit(name: Name, ...args: unknown[]): void {
    this.call(this.listeners.of[name], this.owner, ...args);
  }

  /** For a failure, which must not go unnoticed if nobody listens. */
  emitOrLog(name: Name, args: unknown[], fields: object, message: string): void {
    if (!this.listeners.has(name)) this.logger().error(fields, message);
    this.emit(name, ...args);
  }

  /** Calls the listeners one after the other, and lets the first failure through. */
  async emitAwaited(name: Name, ...args: unknown[]): Promise<void> {
    for (const listener of this.listeners.of[name]) await listener(this.owner, ...args);
  }

  call(listeners: readonly Listener[], ...args: unknown[]): void {
    for (let index = 0; index < listeners.length; index++) {
      try {
        const result = listeners[index](...args);
        if (result !== undefined && isThenable(result)) this.track(result, this.report);
      } catch (error) {
        this.report(error);
      }
    }
  }

  /** Like {@link call}, for listeners that count as {@link openEnded}. */
  callOpenEnded(listeners: readonly Listener[], ...args: unknown[]): void {
    const counted = (listener: Listener) => (): unknown => {
      const result = listener(...args);
      if (!isThenable(result)) return result;
      this.openEnded++;
      return Promise.resolve(result).finally(() => this.openEnded--);
    };
    this.call(listeners.map(counted));
  }

  track(work: PromiseLike<unknown>, onFailure: (error: unknown) => void): void {
    this.unsettled++;
    work.then(this.#settle, (error) => {
      this.#settle();
      onFailure(error);
    });
  }

  readonly #settle = (): void => {
    this.unsettled--;
  };

  readonly report = (error: unknown): void => {
    if (isExpectedAbort(error)) return;
    const log = (err: unknown): void => this.logger().error({ err }, 'A listener failed.');
    if (!this.listeners.has('error')) log(error);
    for (const listener of this.listeners.of.error) callGuarded(listener, [this.owner, error], log);
  };
}
