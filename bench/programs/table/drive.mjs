import { check, options, report } from '../measure.mjs';

export const keyOf = (index) => `user:${index}`;
export const rowOf = (key) => ({ visits: 0, score: 1.5, name: key });

/** Every key once, in an order that has nothing to do with that of filling. */
export function scatteredKeys(offset) {
  return Array.from({ length: options.rows }, (_, index) => keyOf((index * 7919 + offset) % options.rows));
}

/** Reports the nanoseconds of each operation. `time(operation, seconds)` measures one. */
export async function reportEach(operations, seconds, time) {
  const figures = {};
  for (const [name, operation] of Object.entries(operations)) {
    figures[name] = await time(operation, seconds / 3);
  }
  report(figures);
}

/** Returns what times a turn of a store with the `get`, `set` and `incr` of a Table. */
export function driver(store, offset) {
  const keys = scatteredKeys(offset);
  const operations = {
    get: (key) => check(store.get(key).name === key, 'get'),
    set: (key) => store.set(key, rowOf(key)),
    incr: (key) => check(store.incr(key, 'visits') > 0, 'incr'),
  };
  let next = 0;
  const time = (operation, seconds) => {
    const [first, started] = [next, performance.now()];
    do {
      for (const end = next + 1000; next < end; next++) operation(keys[next % keys.length]);
    } while (performance.now() - started < seconds * 1000);
    return ((performance.now() - started) * 1e6) / (next - first);
  };
  return (seconds) => reportEach(operations, seconds, time);
}
