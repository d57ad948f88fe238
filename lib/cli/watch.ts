import { sleep } from '../core/timeout.js';
import type { QueueMetrics } from '../jobs/records.js';
import { type SeenWorker, takeCensus } from './census.js';
import { CommandError, describeError, EXIT } from './failure.js';
import { type MetricsOptions, serveMetrics } from './metrics.js';
import { count, paint, print, printJson, type Row, table } from './output.js';
import type { Project } from './project.js';
import { queueTable } from './queues.js';
import { canRedraw, Screen } from './screen.js';
import { roughDuration } from './units.js';

interface WatchFlags extends MetricsOptions {
  interval: number;
  once?: boolean;
  json?: boolean;
}

/** A part that could not be read is missing, and `error` says why. */
interface Snapshot {
  time: Date;
  queues?: Record<string, QueueMetrics>;
  workers?: SeenWorker[];
  error?: string;
}

async function look(project: Project, flags: WatchFlags): Promise<Snapshot> {
  let error: string | undefined;
  const note = (failure: unknown): undefined => void (error ??= describeError(failure));
  const [metrics, workers] = await Promise.all([
    project.jobs.metrics().catch(note),
    takeCensus(project, flags.deadAfter).catch(note),
  ]);
  return { time: new Date(), queues: metrics?.queues, workers, error };
}

function workerTable(workers: SeenWorker[]): string[] {
  if (workers.length === 0) return ['No workers are running.'];
  const rows = workers.map((worker): Row => {
    const isDead = worker.state === 'dead';
    return {
      style: isDead ? 'red' : undefined,
      cells: [
        worker.name,
        isDead ? 'DEAD' : worker.state,
        `${worker.host}:${worker.pid}`,
        `${worker.running}/${worker.concurrency}`,
        worker.completed,
        worker.failed,
        worker.memoryMb,
        roughDuration(worker.heartbeatAt - worker.startedAt + (isDead ? 0 : worker.silentMs)),
        roughDuration(worker.silentMs),
        worker.queues.join(', '),
      ],
    };
  });
  return table(['WORKER', 'STATE', 'PROCESS', 'JOBS', 'DONE', 'FAILED', 'MiB', 'UP', 'SEEN', 'QUEUES'], rows);
}

/** The first line counts the dead, whose rows may not fit on the screen. */
function render({ time, queues, workers, error }: Snapshot, hint?: string): string[] {
  const dead = workers?.filter(({ state }) => state === 'dead').length ?? 0;
  const summary = [
    time.toTimeString().slice(0, 8),
    workers && `${count(workers.length - dead, 'worker')} alive`,
    dead > 0 && paint('red', `${dead} dead`),
    hint && paint('dim', hint),
  ];
  const parts = [
    error && [paint('red', error)],
    queues && queueTable(queues),
    workers && workerTable(workers),
  ];
  return [summary.filter(Boolean).join('  '), ...parts.flatMap((lines) => (lines ? ['', ...lines] : []))];
}

export async function watch(project: Project, flags: WatchFlags): Promise<void> {
  project.requireBroker();
  if (flags.once) {
    const snapshot = await look(project, flags);
    if (!snapshot.queues) throw new CommandError(EXIT.failed, snapshot.error!);
    return flags.json ? printJson(snapshot) : print(render(snapshot).join('\n'));
  }

  await serveMetrics(project, flags);
  const quitting = new AbortController();
  const quit = (): void => quitting.abort();
  process.on('SIGINT', quit).on('SIGTERM', quit);
  const screen = canRedraw() && !flags.json ? new Screen(quit) : undefined;
  screen?.show(['Asking the broker…']);
  const refresh = async (): Promise<void> => {
    for (; ; await sleep(flags.interval)) {
      const snapshot = await look(project, flags);
      if (quitting.signal.aborted) return;
      if (screen) screen.show(render(snapshot, 'q quits'));
      else if (flags.json) printJson(snapshot);
      else print(`${render(snapshot).join('\n')}\n`);
    }
  };
  await Promise.race([
    refresh(),
    new Promise((resolve) => quitting.signal.addEventListener('abort', resolve)),
  ]).finally(() => screen?.close());
}
