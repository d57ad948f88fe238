import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, show } from '../core/errors.js';
import type { Logger } from '../core/logger.js';
import { suggest } from '../core/suggest.js';
import { titleFor } from '../process/command.js';
import { writePidFile } from '../process/pid-file.js';
import { findLinksTo } from '../process/release.js';
import { ReloadQueue } from '../process/reload-queue.js';
import { controlBySignals } from '../process/signals.js';
import type { WorkerConfig } from './define.js';
import { CommandError, describeError, EXIT, misuse, warn } from './failure.js';
import { serveMetrics } from './metrics.js';
import { count } from './output.js';
import { ownerOf } from './pid-owner.js';
import { type Project, readWorkerConfig } from './project.js';
import { InlineTeam, ProcessTeam, type Team } from './team.js';

export interface RunFlags extends Pick<
  WorkerConfig,
  'instances' | 'concurrency' | 'maxJobs' | 'inline' | 'pidFile' | 'metricsPort' | 'metricsHost'
> {
  queue?: string[];
  maxTime?: number;
  memory?: number;
  timeout?: number;
  stopTimeout?: number;
}

function toOverrides({ queue, maxTime, memory, timeout, stopTimeout, ...rest }: RunFlags): WorkerConfig {
  return readWorkerConfig({
    ...rest,
    queues: queue,
    maxTimeMs: maxTime,
    memoryLimitMb: memory,
    timeoutMs: timeout,
    stopTimeoutMs: stopTimeout,
  });
}

function claimPidFile(file: string): void {
  const owner = ownerOf(file);
  if (owner.state === 'invalid')
    throw misuse(`${file} is not a pid file, and was left alone. Give another --pid-file.`);
  if (owner.state === 'running') {
    throw new CommandError(
      EXIT.failed,
      `The process ${owner.pid} is running with the pid file ${file}. Stop it, or give another --pid-file.`,
    );
  }
  try {
    mkdirSync(dirname(file), { recursive: true });
    writePidFile(file);
  } catch (cause) {
    throw new CommandError(EXIT.failed, `Cannot write the pid file: ${messageOf(cause)}.`, { cause });
  }
}

/** Lets signals reload a team and end its run. */
class Run {
  /** Resolves when the team has stopped after a signal. */
  readonly stopped: Promise<unknown>;
  isStopping = false;
  #onStop!: (stopping: Promise<unknown>) => void;
  readonly #reloads = new ReloadQueue();

  constructor(
    private readonly team: Team,
    private readonly logger: Logger,
  ) {
    this.stopped = new Promise((resolve) => (this.#onStop = resolve));
  }

  async start(): Promise<void> {
    try {
      if (!this.isStopping) await this.#reloads.after(this.team.start());
    } catch (error) {
      if (!this.isStopping) throw error;
    }
  }

  shutdown(): Promise<unknown> {
    if (this.isStopping) return this.stopped;
    this.isStopping = true;
    this.logger.info({}, 'Stopping once the running jobs have ended.');
    this.#onStop(this.team.stop());
    return this.stopped;
  }

  reload(): Promise<boolean> {
    return this.#reloads.add(async () => {
      try {
        this.logger.info({}, 'Reloading.');
        await this.team.reload();
        if (!this.isStopping) this.logger.info({}, 'Reloaded.');
        return true;
      } catch (error) {
        if (!this.isStopping)
          this.logger.error({}, `The reload failed, and the old code goes on. ${describeError(error)}`);
        return false;
      }
    });
  }
}

function chooseQueues(project: Project, { queues }: WorkerConfig): string[] {
  const defined = project.control.registry.queues;
  if (defined.length === 0)
    throw misuse(`${project.file} defines no jobs, so a worker would have nothing to run.`);
  if (queues?.length === 0)
    throw misuse('The worker has no queues. Name some, or leave the option out for all.');
  // A dispatch may name any queue, so this need not be a mistake.
  for (const queue of queues ?? []) {
    if (!defined.includes(queue))
      warn(`No job is defined for the queue ${show(queue)}. ${suggest(queue, defined)}`);
  }
  return queues ?? defined;
}

export async function runWorker(project: Project, name: string, flags: RunFlags): Promise<void> {
  const assignment = { name, overrides: toOverrides(flags) };
  const config = { ...project.worker(name), ...assignment.overrides };
  const queues = chooseQueues(project, config);
  if (project.isEmbedded) {
    warn(
      'With the embedded driver each process has a queue of its own, which ends with it. Use a redis:// or amqp:// driver.',
    );
  }
  // The processes of isolated jobs find it there too.
  process.env.SWOOLE_CONFIG = project.file;
  findLinksTo(dirname(project.file!));
  process.title = titleFor(`${flags.inline ? 'worker' : 'supervisor'} ${name}`, project.file!);

  const { logger } = project.control;
  const instances = config.instances ?? 1;
  const team: Team = flags.inline
    ? new InlineTeam(project, assignment)
    : new ProcessTeam(project, assignment, instances);
  const run = new Run(team, logger);
  await serveMetrics(project, config, team);
  // Before there is a pid to signal, and until the process exits, so that a second signal never kills it.
  controlBySignals(run);
  if (config.pidFile !== undefined) claimPidFile(resolve(config.pidFile));
  await run.start();
  if (!run.isStopping) {
    const where = flags.inline ? 'this process' : count(instances, 'process', 'processes');
    logger.info({ queues }, `The worker ${name} is ready in ${where}.`);
  }
  await Promise.race([run.stopped, team.ended ?? run.stopped]);
}
