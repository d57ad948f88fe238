import type { Logger } from '../core/logger.js';
import type { Worker } from '../jobs/worker/worker.js';
import { Child, describeExit, type Exit } from '../process/child.js';
import type { Release } from '../process/release.js';
import { type Occupant, Supervisor } from '../process/supervisor.js';
import { describeError } from './failure.js';
import type { Supervision } from './metrics.js';
import type { Project } from './project.js';
import { type Assignment, optionsFor, type Report, timeToStop, WORKER_GATE } from './worker-process.js';

/** Where the jobs of one worker:run are run. */
export interface Team extends Supervision {
  start(): Promise<void>;
  reload(): Promise<void>;
  stop(): Promise<unknown>;
  /** Settles if the team ends by itself. */
  readonly ended?: Promise<unknown>;
}

/** Keeps a number of worker processes running. */
export class ProcessTeam implements Team {
  readonly exits = new Map<string, number>();
  readonly #supervisor: Supervisor;
  readonly #logger: Logger;
  readonly #reasons = new WeakMap<Child, string>();
  readonly #limit: { killAfterMs: number };

  constructor(
    project: Project,
    private readonly assignment: Assignment,
    instances: number,
  ) {
    this.#logger = project.control.logger;
    const options = {
      seats: instances,
      killAfterMs: timeToStop(project, optionsFor(project, assignment)),
      spawn: (seat: number, _side: number, release?: Release) => this.#spawn(seat, release),
      onExit: (occupant: Occupant, exit: Exit, expected: boolean) => this.#onExit(occupant, exit, expected),
      hasFinished: ({ child }: Occupant) => ![undefined, 'closed'].includes(this.#reasons.get(child)),
      onStartFailure: (error: unknown) =>
        this.#logger.error({}, `${describeError(error)} It will be tried again.`),
    };
    this.#limit = options;
    this.#supervisor = new Supervisor(options);
  }

  get name(): string {
    return this.assignment.name;
  }

  get processes(): number {
    return this.#supervisor.occupants.filter(({ child }) => child.wasReady).length;
  }

  start(): Promise<void> {
    return this.#supervisor.start();
  }

  reload(): Promise<void> {
    return this.#supervisor.reload();
  }

  stop(): Promise<void> {
    return this.#supervisor.stop();
  }

  #spawn(seat: number, release?: Release): Child {
    const child: Child = new Child({
      gate: WORKER_GATE,
      program: WORKER_GATE,
      role: 'worker',
      name: `worker ${this.name} ${seat}`,
      data: this.assignment,
      release,
      onMessage: (message) => {
        const report = message as Report;
        if ('reason' in report) this.#reasons.set(child, report.reason);
        // A reload may have brought a longer stopTimeoutMs.
        else this.#limit.killAfterMs = Math.max(this.#limit.killAfterMs, report.needsMs);
      },
    });
    return child;
  }

  #onExit({ seat, child }: Occupant, exit: Exit, expected: boolean): void {
    // A failure to start is reported by whoever asked for the start.
    if (!child.wasReady) return;
    const reason = this.#reasons.get(child) ?? (child.overstayed ? 'killed' : 'crashed');
    this.exits.set(reason, (this.exits.get(reason) ?? 0) + 1);
    const [who, fields] = [`The worker ${this.name} ${seat}`, { pid: exit.pid, reason }];
    if (child.overstayed) this.#logger.error(fields, `${who} did not stop in time, and was killed.`);
    else if (reason === 'crashed') this.#logger.error(fields, `${who} ${describeExit(exit)}.`);
    else if (!expected) this.#logger.info(fields, `${who} finished its jobs and ${describeExit(exit)}.`);
  }
}

/** Runs everything in this process, which ends at a limit. */
export class InlineTeam implements Team {
  readonly exits = new Map<string, number>();
  readonly processes = 1;
  readonly name: string;
  ended?: Promise<unknown>;
  #worker?: Worker;

  constructor(
    private readonly project: Project,
    private readonly assignment: Assignment,
  ) {
    this.name = assignment.name;
  }

  async start(): Promise<void> {
    const { control } = this.project;
    const worker = control.startWorker(
      { ...optionsFor(this.project, this.assignment), inline: true },
      WORKER_GATE,
    );
    this.#worker = worker;
    this.ended = worker.stopped.then((reason) =>
      control.logger.info({ reason }, `The worker ${this.name} finished its jobs.`),
    );
    // The caller of this hears of a failure to start.
    this.ended.catch(() => {});
    await worker.started;
  }

  reload(): Promise<void> {
    return Promise.reject(new Error('With --inline there is no process to replace. Restart the command.'));
  }

  async stop(): Promise<void> {
    this.#worker?.stop('terminated');
    await this.#worker?.stopped.catch(() => {});
  }
}
