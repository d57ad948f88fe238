import { SwooleError } from '../core/errors.js';
import { sleep } from '../core/timeout.js';
import { timerClear, timerTick } from '../core/timers.js';
import { resolveEntry, titleFor } from '../process/command.js';
import { writePidFile } from '../process/pid-file.js';
import { ReloadQueue } from '../process/reload-queue.js';
import { controlBySignals, unlessExiting } from '../process/signals.js';
import type { Control, Core } from './core.js';
import { type Crew, failTask, tasksInProgress } from './crew.js';
import { drainExtensions, stopExtensions } from './leave.js';
import { LocalCrew } from './local-crew.js';
import { roleOfSeat, ServerMember } from './member.js';
import { native } from './native.js';
import { ProcessCrew } from './process-crew.js';
import { Resources } from './resources.js';
import { SLOTS_PER_SEAT } from './wire.js';
import type { Request } from './worker.js';

/** Starts, reloads and stops a server. */
export class Master implements Control {
  readonly mayBeAbandoned = true;
  readonly #core: Core;
  readonly #resources = new Resources();
  /** Run last to first when the server has stopped, or could not start. */
  readonly #cleanups: (() => unknown)[] = [];
  #member?: ServerMember;
  #crew?: Crew;
  #starting?: Promise<void>;
  #stopping?: Promise<void>;
  readonly #reloads = new ReloadQueue();
  #releaseSignals?: (exit: boolean) => void;
  #exitAfterwards = false;

  constructor(core: Core) {
    this.#core = core;
  }

  /** A program that was written for node:http exits in its listener, which would kill the workers. */
  get defersSignals(): boolean {
    return this.#core.host !== undefined;
  }

  async start(): Promise<void> {
    const { host, settings } = this.#core;
    // As with node:http, the signals of a program that starts no process stay its own.
    if (!host || !settings.inProcess) this.#releaseSignals = controlBySignals(this);
    try {
      await (this.#starting = this.#reloads.after(this.#start()));
    } catch (error) {
      if (!this.#stopping) {
        this.#cleanUp();
        this.#releaseSignals?.(false);
        throw error;
      }
    }
    if (!this.#stopping) return this.#member!.act(() => this.#core.emit('start'));
    await this.#stopping;
    await unlessExiting();
    throw new SwooleError('ERR_SERVER_STOPPING', 'The server was shut down while it started.');
  }

  reload(onlyTaskWorkers: boolean): Promise<boolean> {
    return this.#reloads.add(() => this.#reload(onlyTaskWorkers), onlyTaskWorkers);
  }

  recycle(workerId: number): void {
    this.#crew?.recycle(workerId);
  }

  shutdown(): Promise<void> {
    if (this.#core.stage === 'stopped') return this.#stopping ?? Promise.resolve();
    return (this.#stopping ??= this.#stop());
  }

  async #start(): Promise<void> {
    const core = this.#core;
    const { inProcess, pidFile, logger, taskTimeoutMs } = core.settings;
    if (!inProcess) process.title = titleFor('master', resolveEntry(core.settings.entry));
    for (const [name, reason] of core.ignored)
      logger.warn({}, `The setting ${name} has no effect: ${reason}.`);

    this.#cleanups.push(
      () => this.#resources.close(),
      () => core.processes.forEach((hosted) => hosted.close()),
    );
    await this.#resources.open(core);
    if (this.#stopping) return;
    if (pidFile !== undefined) this.#cleanups.push(writePidFile(pidFile));
    const { layout } = this.#resources;
    const member = (core.ownMember = this.#member = new ServerMember(core, layout, layout.masterAddress));
    this.#cleanups.push(() => member.close());
    native.occupySlot(member.handle, member.seat * SLOTS_PER_SEAT);
    native.startMember(member.handle);
    member.joinExtensions();

    const crew = (this.#crew = inProcess
      ? new LocalCrew(member)
      : new ProcessCrew(member, (request) => this.#onRequest(request)));
    if (crew instanceof LocalCrew) this.#cleanups.push(() => crew.close());
    if (taskTimeoutMs > 0) this.#watchTasks(member, taskTimeoutMs);
    await crew.start();
    try {
      for (const part of member.parts) await part.onStarted?.();
    } catch (error) {
      await crew.stop(this.#seatsOf('worker', 'taskWorker', 'process'), 0);
      throw error;
    }
  }

  #onRequest(request: Request): void {
    if (request.call === 'reload') return void this.reload(request.onlyTaskWorkers);
    if (request.call === 'recycle') return this.recycle(request.workerId);
    this.#exitAfterwards = true;
    this.shutdown().catch(this.#core.report);
  }

  #seatsOf(...roles: string[]): number[] {
    const { layout } = this.#resources;
    return [...Array(layout.shape.seats).keys()].filter((seat) => roles.includes(roleOfSeat(layout, seat)));
  }

  async #reload(onlyTaskWorkers: boolean): Promise<boolean> {
    const core = this.#core;
    if (this.#stopping || core.stage === 'stopped') return false;
    core.emit('beforeReload');
    try {
      await this.#crew!.reload(
        onlyTaskWorkers ? this.#seatsOf('taskWorker') : this.#seatsOf('worker', 'taskWorker'),
      );
    } catch (err) {
      if (this.#stopping) return false;
      core.emitOrLog('reloadError', [err], { err }, 'The reload failed, and the old workers go on.');
      return false;
    }
    core.emit('afterReload');
    return true;
  }

  #watchTasks(member: ServerMember, limitMs: number): void {
    const slots = this.#seatsOf('taskWorker').flatMap((seat) => [
      seat * SLOTS_PER_SEAT,
      seat * SLOTS_PER_SEAT + 1,
    ]);
    const timer = timerTick(Math.min(Math.max(limitMs / 4, 5), 1000), () => {
      for (const slot of slots) {
        const overdue = tasksInProgress(member, slot).filter((task) => task.ageMs >= limitMs);
        if (overdue.length === 0) continue;
        const error = new SwooleError(
          'ERR_TASK_TIMEOUT',
          `The task ran longer than taskTimeoutMs (${limitMs} ms).`,
        );
        for (const task of overdue) failTask(member, task, error);
        this.#crew!.kill(slot);
      }
    });
    this.#cleanups.push(() => timerClear(timer));
  }

  async #stop(): Promise<void> {
    const core = this.#core;
    // Later, because a listener of the signal may call shutdown(), which must find this stop under way.
    queueMicrotask(() => core.retire());
    // Without a crew, the start is still opening its ports, and gives up when it sees the shutdown.
    if (!this.#crew) await this.#starting?.catch(() => {});
    if (this.#crew && core.stage !== 'stopped') await this.#drain(this.#member!, this.#crew);
    this.#cleanUp();
    await core.emitAwaited('shutdown').catch(core.report);
    this.#releaseSignals?.(this.#exitAfterwards);
  }

  async #drain(member: ServerMember, crew: Crew): Promise<void> {
    const { maxWaitMs, logger } = this.#core.settings;
    const deadline = performance.now() + maxWaitMs;
    const left = (): number => Math.max(0, deadline - performance.now());
    this.#resources.stopListening();
    const extensionsDone = drainExtensions(member);
    await crew.stop(this.#seatsOf('worker', 'process'), maxWaitMs);

    // A task may make another, so no task worker leaves until all are idle, with no task made in between.
    for (let idleAt = -1; left() > 0; await sleep(2)) {
      const [, , , queued, running, , lastId] = native.hubCounters(member.handle);
      const idle = queued + running + member.caller.count === 0 && extensionsDone();
      if (idle && idleAt === lastId) break;
      idleAt = idle ? lastId : -1;
    }
    await crew.stop(this.#seatsOf('taskWorker'), left());
    const [, , , tasks] = native.hubCounters(member.handle);
    if (tasks > 0) logger.warn({ tasks }, 'The server reached maxWaitMs, and queued tasks did not run.');
    // The last mail of the children is read in this turn.
    await sleep(1);
    await stopExtensions(member);
  }

  #cleanUp(): void {
    this.#core.stage = 'stopped';
    this.#core.ownMember = undefined;
    while (this.#cleanups.length > 0) this.#cleanups.pop()!();
  }
}
