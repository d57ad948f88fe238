import { checkFunction, toInteger } from '../../core/arguments.js';
import { inOwnContext } from '../../core/async-context.js';
import { invalidArgument } from '../../core/errors.js';

export type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

export function isItems(value: unknown): value is Items<unknown> {
  const candidate = value as Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined;
  return typeof (candidate?.[Symbol.asyncIterator] ?? candidate?.[Symbol.iterator]) === 'function';
}

/**
 * Maps `items` through `fn`, at most `concurrency` at a time, and gives the results in order. An item is read
 * only when there is room for it. After a failure no more are started; it rejects when the rest have ended.
 * @example const pages = await mapConcurrent(urls, 8, (url) => fetch(url));
 */
export async function mapConcurrent<Item, Result>(
  items: Items<Item>,
  concurrency: number,
  fn: (item: Item, index: number) => Result | PromiseLike<Result>,
): Promise<Result[]> {
  if (!isItems(items)) throw invalidArgument('The items', 'an iterable', items);
  const limit = concurrency === Infinity ? Infinity : toInteger('The concurrency', concurrency, 1);
  checkFunction('The callback', fn);
  const results: Result[] = [];
  const errors: unknown[] = [];
  let running = 0;
  let wake = (): void => {};
  const oneEnds = (): Promise<void> => new Promise((resolve) => (wake = resolve));
  const run = async (item: Item, index: number): Promise<void> => {
    running++;
    try {
      results[index] = await inOwnContext(fn, item, index);
    } catch (error) {
      errors.push(error);
    }
    running--;
    wake();
  };
  try {
    for await (const item of items) {
      if (errors.length === 0) void run(item, results.length++);
      if (running === limit) await oneEnds();
      if (errors.length > 0) break;
    }
  } catch (error) {
    errors.push(error);
  }
  while (running > 0) await oneEnds();
  if (errors.length > 0) throw errors[0];
  return results;
}
