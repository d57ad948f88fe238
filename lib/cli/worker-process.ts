// What worker:run's children run, and theirs for isolated jobs.
import type { StopReason, WorkerOptions } from '../jobs/types.js';
import { DEFAULT_STOP_TIMEOUT_MS } from '../jobs/worker/worker.js';
import { defineProgram, type Gate, passGate } from '../process/gate.js';
import { onHangUp } from '../process/hang-up.js';
import type { Parent } from '../process/parent.js';
import { treatOutputAsLog } from '../process/standard-output.js';
import type { WorkerConfig } from './define.js';
import { misuse } from './failure.js';
import { Project } from './project.js';

export const WORKER_GATE = 'swoole-node worker:run';

/** For the hooks that run at a stop, and the processes of isolated jobs. */
const LAST_WORDS_MS = 10_000;

/** Each process reads the configuration itself, so that a reload brings changes to it. */
export interface Assignment {
  name: string;
  /** From flags and the environment. */
  overrides: WorkerConfig;
}

/** A child says how long it may need to stop, and later why it stopped. */
export type Report = { needsMs: number } | { reason: StopReason };

export function optionsFor(project: Project, { name, overrides }: Assignment): WorkerOptions {
  const { instances, description, pidFile, metricsPort, metricsHost, ...options } = {
    ...project.worker(name),
    ...overrides,
  };
  return { ...options, name };
}

/** Its jobs get their time, then it signs off, then it closes the connection. */
export function timeToStop(
  project: Project,
  { stopTimeoutMs = DEFAULT_STOP_TIMEOUT_MS }: WorkerOptions,
): number {
  return stopTimeoutMs + 2 * project.control.settings.brokerTimeoutMs + LAST_WORDS_MS;
}

async function work(project: Project, parent: Parent): Promise<void> {
  treatOutputAsLog();
  const options = optionsFor(project, parent.data as Assignment);
  const worker = project.control.startWorker(options, WORKER_GATE);
  const terminate = (): void => worker.stop('terminated');
  parent.deferSignals(terminate);
  onHangUp(terminate);
  void parent.stopRequested.then(terminate);
  parent.send({ needsMs: timeToStop(project, options) } satisfies Report);
  const [, reason] = await Promise.all([worker.started.then(() => parent.ready()), worker.stopped]);
  await project.close();
  parent.send({ reason } satisfies Report);
  await parent.exit();
}

export async function runChild(gate: Gate): Promise<void> {
  if (gate !== WORKER_GATE) {
    throw misuse(
      'The configuration starts a server or other processes. Define the jobs in a module that starts nothing, and import that.',
    );
  }
  const project = await Project.load(process.env.SWOOLE_CONFIG);
  defineProgram(WORKER_GATE, (parent) => work(project, parent));
  await passGate(WORKER_GATE);
}
