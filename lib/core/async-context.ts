import { AsyncResource } from 'node:async_hooks';

/**
 * Calls `callback` in an async context of its own, which starts as a copy of the current one. Node does this
 * for every callback that it starts. Without it, a store that one callback sets with
 * `AsyncLocalStorage.enterWith()` would be seen by the next, which may work for another client.
 */
export function inOwnContext<Args extends unknown[], Result>(
  callback: (...args: Args) => Result,
  ...args: Args
): Result {
  return new AsyncResource('SwooleCallback').runInAsyncScope(callback, undefined, ...args);
}
