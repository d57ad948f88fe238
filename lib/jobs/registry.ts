import { checkFunction } from '../core/arguments.js';
import { inOwnContext } from '../core/async-context.js';
import { invalidArgument, show, SwooleError } from '../core/errors.js';
import { Listeners } from '../core/listeners.js';
import { suggest } from '../core/suggest.js';
import { context, type JobRun } from './context.js';
import type { EventListener, Subscription } from './records.js';
import type * as Public from './types.js';

export const DEFAULT_QUEUE = 'default';

export class Definition {
  readonly queue: string;
  readonly middleware: Public.Middleware[];

  constructor(
    readonly name: string,
    readonly handler: (payload: unknown, job: JobRun) => unknown,
    readonly options: Public.DefineOptions,
  ) {
    this.queue = options.queue ?? DEFAULT_QUEUE;
    this.middleware = options.middleware ?? [];
  }
}

/** The name of a definition, or a name. */
export function nameOf(job: unknown): string {
  const name = typeof job === 'string' ? job : (job as { name?: unknown } | undefined)?.name;
  if (typeof name === 'string' && typeof job !== 'function') return name;
  throw invalidArgument('The job', 'what jobs.define() returned, or a name', job);
}

async function throughMiddleware(
  chain: readonly Public.Middleware[],
  index: number,
  job: JobRun,
  handler: Definition['handler'],
): Promise<unknown> {
  if (index === chain.length) return handler(job.payload, job);
  let result: unknown;
  let unsettled: Promise<unknown> | undefined;
  const own = await chain[index](job, () => {
    unsettled = throughMiddleware(chain, index + 1, job, handler);
    unsettled.then(
      (value) => ([result, unsettled] = [value, undefined]),
      () => (unsettled = undefined),
    );
    return unsettled;
  });
  // Middleware that did not await `next()` must not end the job early.
  if (unsettled) result = await unsettled;
  return own === undefined ? result : own;
}

/** All the code that a program has given to one `Jobs`. */
export class Registry {
  readonly definitions = new Map<string, Definition>();
  readonly listeners: EventListener[] = [];
  readonly subscriptions: Subscription[] = [];
  readonly middleware: Public.Middleware[] = [];
  readonly events = new Listeners<keyof Public.JobEvents>(['completed', 'retrying', 'failed']);
  readonly hooks = new Listeners(['workerStart', 'workerStop', 'beforeJob', 'afterJob'] as const);

  /** `report` hears of failures in code that cannot fail a job. */
  constructor(readonly report: (error: unknown) => void) {}

  get queues(): string[] {
    return [...new Set([...this.definitions.values(), ...this.listeners].map(({ queue }) => queue))];
  }

  define(definition: Definition): void {
    checkFunction('The handler', definition.handler);
    if (this.definitions.has(definition.name)) {
      const message = `The job ${show(definition.name)} is defined already. Give each job its own name.`;
      throw new SwooleError('ERR_INVALID_STATE', message);
    }
    this.definitions.set(definition.name, definition);
  }

  unknown(name: string, remedy: string): SwooleError {
    const hint = suggest(name, this.definitions.keys());
    return new SwooleError('ERR_UNKNOWN_JOB', `No job is defined as ${show(name)}. ${remedy} ${hint}`.trim());
  }

  /** Runs hooks, middleware and handler in the job's context. It makes no promise unless they do. */
  invoke(definition: Definition, job: JobRun): unknown {
    return inOwnContext(() => this.#invoke(definition, job));
  }

  #invoke(definition: Definition, job: JobRun): unknown {
    const isBare = this.middleware.length + definition.middleware.length === 0;
    if (isBare && !this.hooks.has('beforeJob') && !this.hooks.has('afterJob')) {
      return context.run(job, definition.handler, job.payload, job);
    }
    return context.run(job, () => this.#invokeWrapped(definition, job));
  }

  /** A failure stops the worker from starting. */
  async workerStarts(): Promise<void> {
    for (const hook of this.hooks.of.workerStart) await hook();
  }

  workerStops(): Promise<void> {
    return this.#runAll('workerStop');
  }

  async #invokeWrapped({ middleware, handler }: Definition, job: JobRun): Promise<unknown> {
    let outcome: Public.RunOutcome | undefined;
    try {
      for (const hook of this.hooks.of.beforeJob) await hook(job);
      outcome = { result: await throughMiddleware([...this.middleware, ...middleware], 0, job, handler) };
      return outcome.result;
    } catch (error) {
      outcome = { error };
      throw error;
    } finally {
      await this.#runAll('afterJob', job, outcome);
    }
  }

  async #runAll(name: 'workerStop' | 'afterJob', ...args: unknown[]): Promise<void> {
    for (const hook of this.hooks.of[name]) {
      try {
        await hook(...args);
      } catch (error) {
        this.report(error);
      }
    }
  }
}
