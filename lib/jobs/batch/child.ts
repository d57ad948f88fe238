import { inOwnContext } from '../../core/async-context.js';
import type { Parent } from '../../process/parent.js';
import { toFailure } from '../failure.js';
import type { Assignment, Report } from './protocol.js';

/** After an item this slow, those that were sent ahead would wait too long. */
const SLOW_MS = 20;

/**
 * Begins items in the order of their arrival, each only once the report that made room for it has left the
 * process. So after a crash the parent knows which were running: the first `concurrency` without a report.
 */
export async function serveBatch(
  parent: Parent,
  run: (payload: never) => unknown,
  init: (() => unknown) | undefined,
): Promise<void> {
  const backlog: Assignment[] = [];
  let freeLanes = parent.data as number;

  const perform = async ({ id, payload }: Assignment): Promise<void> => {
    const since = performance.now();
    try {
      const result = await inOwnContext(run, payload as never);
      parent.send({ id, ms: performance.now() - since, result } satisfies Report);
    } catch (error) {
      parent.send({ id, ms: performance.now() - since, error: toFailure(error) } satisfies Report);
    }
    if (backlog.length > 0 && performance.now() - since > SLOW_MS) {
      parent.send({ returned: backlog.splice(0).map((item) => item.id) } satisfies Report);
    }
    await parent.flushed();
  };
  const lane = async (): Promise<void> => {
    freeLanes--;
    for (let item; (item = backlog.shift());) await perform(item);
    freeLanes++;
  };
  parent.onMessage = (item) => {
    backlog.push(item as Assignment);
    if (freeLanes > 0) void lane();
  };
  // When the whole group gets it, the parent lets the items finish.
  parent.deferSignals();
  await init?.();
  parent.ready();
  await parent.stopRequested;
  await parent.exit();
}
