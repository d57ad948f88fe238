// The process of isolated jobs.
import type { Parent } from '../../process/parent.js';
import { context, JobRun, REST_OF_ENTRY_FILE, type RunFacts } from '../context.js';
import { connectToHost } from '../embedded/remote.js';
import { FatalError, RetryError, toFailure } from '../failure.js';
import type { Failure } from '../records.js';
import type { Registry } from '../registry.js';
import type { Session } from '../session.js';

/** A string, in either direction, is traffic with the embedded queue. */
export type Order = string | RunFacts;
export type Answer = string | { result: unknown } | { error: Failure; kind?: 'fatal' | 'retry' };

async function perform(facts: RunFacts, registry: Registry, parent: Parent): Promise<void> {
  let hasRun = false;
  try {
    const definition = registry.definitions.get(facts.name);
    if (!definition) throw registry.unknown(facts.name, 'Define an isolated job before the worker starts.');
    const result = await registry.invoke(definition, new JobRun(facts, facts.payload, facts.maxAttempts));
    hasRun = true;
    parent.send({ result } satisfies Answer);
  } catch (error) {
    const kind =
      hasRun || error instanceof FatalError ? 'fatal' : error instanceof RetryError ? 'retry' : undefined;
    parent.send({ error: toFailure(error), kind } satisfies Answer);
  }
}

async function serve(parent: Parent, registry: Registry, session: Session): Promise<void> {
  const receive = session.isEmbedded
    ? connectToHost(session, (piece) => (parent.send(piece), true))
    : undefined;
  parent.onMessage = (message) => {
    const order = message as Order;
    if (typeof order === 'string') receive?.(order);
    else void perform(order, registry, parent);
  };
  // When the whole group gets it, the worker lets the job finish.
  parent.deferSignals();
  await registry.workerStarts();
  parent.ready();
  await parent.stopRequested;
  await registry.workerStops();
  await session.close();
  await parent.exit();
}

export function runIsolatedJobs(parent: Parent, registry: Registry, session: Session): Promise<void> {
  const serving = context.run(null, serve, parent, registry, session);
  context.enterWith(REST_OF_ENTRY_FILE);
  return serving;
}
