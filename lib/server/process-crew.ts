import { closeSync } from 'node:fs';
import { SwooleError } from '../core/errors.js';
import { isDatagram } from '../core/socket-types.js';
import { Child, type ChildOptions, describeExit, type Exit } from '../process/child.js';
import { pack } from '../process/descriptor-messages.js';
import type { Release } from '../process/release.js';
import { LEAST_LISTENER_MS } from '../process/stop-signals.js';
import { type Occupant, Supervisor } from '../process/supervisor.js';
import { announceExit } from './bus.js';
import { type Crew, failTask, tasksInProgress } from './crew.js';
import { roleOfSeat, type ServerMember } from './member.js';
import { native } from './native.js';
import { renumber } from './resources.js';
import { Mail, SLOTS_PER_SEAT } from './wire.js';
import type { Assignment, Request } from './worker.js';

/** After its time is up, a child has this long to fail its tasks, close its connections and run `workerStop`. */
const LAST_WORDS_MS = 2000;
/** With these, a program's own listener for SIGINT or SIGTERM says that it has stopped as it was asked to. */
const SIGNAL_EXIT_CODES = [130, 143];
const ROLE_NAMES = { worker: 'worker', taskWorker: 'task worker', process: 'process', master: 'master' };

const slotOf = ({ seat, side }: Pick<Occupant, 'seat' | 'side'>): number => seat * SLOTS_PER_SEAT + side;

/** Runs each member of a server in a child process. */
export class ProcessCrew implements Crew {
  readonly #master: ServerMember;
  readonly #supervisor: Supervisor;
  readonly #addresses = new Map<number, number>();
  readonly #onRequest: (request: Request) => void;
  #started = false;

  constructor(master: ServerMember, onRequest: (request: Request) => void) {
    const { settings } = master.core;
    this.#master = master;
    this.#onRequest = onRequest;
    this.#supervisor = new Supervisor({
      seats: master.layout.shape.seats - 1,
      killAfterMs: settings.maxWaitMs + this.#lastWordsMs,
      spawn: (seat, side, release) => this.#spawn(seat, side, release),
      onRetire: (occupant) => native.retireSlot(master.handle, slotOf(occupant)),
      onExit: (occupant, exit, expected) => this.#onExit(occupant, exit, expected),
      onStartFailure: (err) =>
        settings.logger.error({ err }, 'A replacement could not start, and will be tried again.'),
    });
  }

  async start(): Promise<void> {
    await this.#supervisor.start();
    this.#started = true;
  }

  reload(seats: readonly number[]): Promise<void> {
    return this.#supervisor.reload(seats);
  }

  recycle(seat: number): void {
    this.#supervisor.recycle(seat);
  }

  stop(seats: readonly number[], limitMs: number): Promise<void> {
    return this.#supervisor.stop(seats, limitMs + this.#lastWordsMs);
  }

  /** A program that was written for node:http does its cleaning up only then, in its listener for a signal. */
  get #lastWordsMs(): number {
    return LAST_WORDS_MS + (this.#master.core.host ? LEAST_LISTENER_MS : 0);
  }

  kill(slot: number): void {
    this.#supervisor.occupants.find((occupant) => slotOf(occupant) === slot)?.child.kill('SIGKILL');
  }

  #spawn(seat: number, side: number, release?: Release): Child {
    const { layout, handle } = this.#master;
    const slot = slotOf({ seat, side });
    // Whoever holds a stream listener keeps its port open, so only workers get them.
    const served = layout.listeners.filter(({ type }) => !isDatagram(type) && seat < layout.shape.workers);
    const packed = pack(served.map(({ fd }) => fd));
    this.#addresses.set(slot, native.occupySlot(handle, slot));
    try {
      return this.#startChild(seat, this.#addresses.get(slot)!, packed, release);
    } catch (error) {
      native.vacateSlot(handle, slot);
      throw error;
    } finally {
      closeSync(packed);
    }
  }

  #startChild(seat: number, address: number, packedListeners: number, release?: Release): Child {
    const { core, layout } = this.#master;
    const role = roleOfSeat(layout, seat);
    const listeners = layout.listeners.map((listener) =>
      isDatagram(listener.type) ? listener : { ...listener, fd: -1 },
    );
    const fds = [packedListeners];
    const channels = role === 'worker' ? layout.channels : [];
    const handovers = layout.handovers.map((pair, index): typeof pair => (index === seat ? pair : [-1, -1]));
    const needed = { ...layout, listeners, channels, handovers };
    const data: Assignment = { layout: renumber(needed, (fd) => fds.push(fd) - 1), address };
    const options: ChildOptions = {
      ...{ role, data, fds, release },
      gate: core.gate,
      program: core.gate,
      name: `${ROLE_NAMES[role]} ${seat}`,
      entry: core.settings.entry,
      startTimeoutMs: core.settings.startTimeoutMs,
      onMessage: (request) => this.#onRequest(request as Request),
    };
    const child = core.host?.spawn?.(options) ?? new Child(options);
    core.processes[seat - layout.shape.workers - layout.shape.taskWorkers]?.onSpawn(child);
    return child;
  }

  #onExit(occupant: Occupant, exit: Exit, expected: boolean): void {
    const master = this.#master;
    const slot = slotOf(occupant);
    const how = `The ${ROLE_NAMES[roleOfSeat(master.layout, occupant.seat)]} ${occupant.seat} ${describeExit(exit)}`;
    // A process that was asked to go leaves tasks behind when its time is up: by itself, or killed for it.
    const gaveUp = expected && (exit.code === 0 || occupant.child.overstayed);
    for (const task of tasksInProgress(master, slot)) {
      const error = gaveUp
        ? new SwooleError('ERR_SERVER_STOPPING', 'The task worker had to stop before the task ended.')
        : new SwooleError('ERR_WORKER_DIED', `${how} while it ran the task.`);
      failTask(master, task, error);
    }
    native.vacateSlot(master.handle, slot);
    native.mailProcess(
      master.handle,
      master.address,
      Mail.Exit,
      this.#addresses.get(slot)!,
      expected ? 1 : 0,
      0,
      '',
    );

    if (!expected) announceExit(master, this.#addresses.get(slot)!);

    // A failure to start is reported by whoever asked for the start.
    if (
      exit.code === 0 ||
      (expected && SIGNAL_EXIT_CODES.includes(exit.code!)) ||
      !this.#started ||
      !occupant.child.wasReady
    )
      return;
    const { pid, code, signal } = exit;
    master.core.emitOrLog('workerError', [occupant.seat, pid, code, signal], { pid }, `${how}.`);
  }
}
