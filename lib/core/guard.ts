import { isThenable } from './arguments.js';
import { inOwnContext } from './async-context.js';
import { throwLater } from './errors.js';

type Reporter = (error: unknown) => void;

const reporters: Reporter[] = [];

/** Until the returned function is called, the failures of stand-alone callbacks go to `reporter`. */
export function reportFailuresTo(reporter: Reporter): () => void {
  reporters.push(reporter);
  return () => {
    if (reporters.includes(reporter)) reporters.splice(reporters.indexOf(reporter), 1);
  };
}

/** Gives a callback's failure to the server that runs in this process. With none it is uncaught, as in Node. */
export function reportFailure(error: unknown): void {
  (reporters.at(-1) ?? throwLater)(error);
}

/** Calls a user's function, which may be async, in an async context of its own, and reports its throw or rejection. */
export function callGuarded<Args extends unknown[]>(
  callback: (...args: Args) => unknown,
  args: Args,
  report: Reporter = reportFailure,
): void {
  try {
    const result = inOwnContext(callback, ...args);
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}
