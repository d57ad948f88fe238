import { toInteger } from '../core/arguments.js';
import { encode } from '../core/codec.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import type { Spelling } from '../core/listeners.js';
import { guardLogger } from '../core/logger.js';
import { SOCK_TCP, type SocketType } from '../core/socket-types.js';
import type { Timeout } from '../core/timeout.js';
import { IntervalTimers, startTimer, timerClear } from '../core/timers.js';
import { checkMasterRunsIt, defineProgram, isBeforeGate, passGate, SERVE_GATE } from '../process/gate.js';
import { hostings } from '../process/hosting.js';
import { birth } from '../process/identity.js';
import type { Process } from '../process/process.js';
import { ConnectionCalls } from './connection-calls.js';
import { acting, type Control, Core } from './core.js';
import type { PortEvents, ServerEvents } from './events.js';
import { acceptExtensions, hasExtensions, takeExtensions } from './extension.js';
import { Master } from './master.js';
import { MASTER_ID } from './member.js';
import { native } from './native.js';
import { type Port, portOf } from './port.js';
import { PortState } from './port-state.js';
import type { Protocol } from './protocol.js';
import { type GivenSettings, serverSchema, type ServerSettings } from './settings.js';
import { readStats, type ServerStats } from './stats.js';
import { TaskRunner } from './task-runner.js';
import { runWorker } from './worker.js';

/**
 * A TCP, UDP or Unix-socket server with worker processes. `Task` and `Result` are the types of its tasks.
 * @example
 * const server = new Server('127.0.0.1', 9501);
 * server.on('receive', (server, fd, workerId, data) => server.send(fd, data));
 * await server.start();
 */
export class Server<Task = unknown, Result = unknown> extends ConnectionCalls {
  /** @internal */
  protected static readonly protocol: Protocol | undefined;
  /** @internal */
  protected readonly core: Core;
  readonly #intervals: IntervalTimers;

  /** An empty host means all interfaces, and port 0 a free one. For a Unix socket the host is its path. */
  constructor(host: string, port: number | string = 0, settings: GivenSettings<ServerSettings> = {}) {
    super();
    const core = (this.core = new Core(this, new.target.protocol));
    core.ports.push(new PortState(core, host, port));
    this.#intervals = new IntervalTimers(core);
    this.set(settings);
    acceptExtensions(this);
  }

  get host(): string {
    return this.core.ports[0]?.host ?? '';
  }

  /** After `start()`, the one that the system chose for 0. */
  get port(): number {
    return this.core.ports[0]?.port ?? 0;
  }

  /** Workers count from 0, then come task workers, then added processes. -1 in the master. */
  get workerId(): number {
    const member = this.core.currentMember;
    return member ? member.workerIdOf(member.seat) : MASTER_ID;
  }

  get taskworker(): boolean {
    return this.core.currentMember?.role === 'taskWorker';
  }

  get masterPid(): number {
    return this.core.ownMember?.layout.masterPid ?? birth?.spec.parentPid ?? process.pid;
  }

  /**
   * Aborts when this process is asked to leave: at a shutdown, or when a successor is ready to take its place.
   * The process waits for running listeners, so let this end the loops and replies that would never end.
   * @example
   * while (!server.retiring.aborted && response.write(`data: ${Date.now()}\n\n`)) await sleep(1000);
   * response.end();
   */
  get retiring(): AbortSignal {
    return this.core.retiring;
  }

  /** Merges settings into those given before. */
  set(settings: GivenSettings<ServerSettings>): this {
    this.core.checkUnstarted('set()');
    const { core } = this;
    Object.assign(core.settings, Object.assign(core.chosen, core.readSettings(serverSchema, settings)));
    core.settings.logger = guardLogger(core.chosen.logger);
    return this;
  }

  on<Name extends keyof Spelling<ServerEvents<this, Task, Result>>>(
    event: Name,
    listener: Spelling<ServerEvents<this, Task, Result>>[Name],
  ): this;
  on(event: string, listener: unknown): this {
    this.core.listeners.add(event, listener);
    return this;
  }

  off(event: string, listener: (...args: never[]) => unknown): this {
    this.core.listeners.remove(event, listener);
    return this;
  }

  /** Adds a further address. */
  listen(host: string, port: number | string = 0, type: SocketType = SOCK_TCP): Port<PortEvents<this>> {
    this.core.checkUnstarted('listen()');
    const state = new PortState(this.core, host, port, type);
    this.core.ports.push(state);
    return portOf(this.core, state);
  }

  /** Runs a `Process` beside the workers. It is respawned when it dies, and left alone by a reload. */
  addProcess<Message>(process: Process<Message>): this {
    this.core.checkUnstarted('addProcess()');
    const hosted = hostings.get(process);
    if (!hosted || this.core.processes.includes(hosted))
      throw invalidArgument('process', 'a Process, added once', process);
    this.core.processes.push(hosted);
    return this;
  }

  /** In the master this resolves once every worker is ready. In a worker it never does. */
  async start(): Promise<void> {
    const { core } = this;
    if (core.stage !== 'new')
      throw new SwooleError('ERR_INVALID_STATE', 'A server can be started only once.');
    const { inProcess } = core.settings;
    const isMine = birth?.spec.gate === core.gate;
    if (isBeforeGate() && !isMine) {
      checkMasterRunsIt(core.gate);
      return void (core.stage = 'stopped');
    }
    if (birth && !isBeforeGate() && !inProcess) {
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'Only the master can start a server with workers. Set inProcess here.',
      );
    }
    this.#check();
    core.stage = 'started';
    core.extensions = takeExtensions(this);
    if (core.host) core.extensions.push(core.host.extension);
    if (isMine) {
      defineProgram(core.gate, (parent) => runWorker(core, parent));
      return passGate(core.gate);
    }
    const master = (core.control = new Master(core));
    await master.start();
  }

  /**
   * Replaces the workers with ones that load the code anew, losing nothing. In the master it resolves when the
   * old ones have gone, or with false if the new could not start. Elsewhere it resolves once it has asked.
   */
  async reload(onlyTaskWorkers = false): Promise<boolean> {
    return this.#control('reload()').reload(Boolean(onlyTaskWorkers));
  }

  /** Stops accepting, finishes the work and stops. The master can await the end; a worker only asks for it. */
  async shutdown(): Promise<void> {
    const { control, settings, report } = this.core;
    const stopped = control?.shutdown();
    // The shutdown waits for the listeners, so one of them cannot wait for it.
    if (settings.inProcess && acting.getStore()?.member.core === this.core) stopped?.catch(report);
    else await stopped;
  }

  /** Replaces one worker, by default the calling one, as a reload would. */
  stop(workerId = this.workerId): void {
    const { seats } = this.core.runningMember('stop()').layout.shape;
    this.#control('stop()').recycle(toInteger('workerId', workerId, 0, seats - 2));
  }

  /** Queues a task and returns its id. It ends in `finish`, unless its result is `undefined`, or in `taskError`. */
  task(data: Task, taskWorkerIndex?: number): number {
    return this.core.runningMember('task()').caller.task(data, taskWorkerIndex);
  }

  /** Runs a task and gives its result. If the queue is full it waits for room. */
  taskwait(data: Task, timeout?: Timeout, taskWorkerIndex?: number): Promise<Result> {
    try {
      return this.core
        .runningMember('taskwait()')
        .caller.wait(data, timeout, taskWorkerIndex) as Promise<Result>;
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Like {@link taskwait}, but blocks the whole process. */
  taskwaitSync(data: Task, timeout?: Timeout, taskWorkerIndex?: number): Result {
    return this.core
      .runningMember('taskwaitSync()')
      .caller.waitSync(data, timeout, taskWorkerIndex) as Result;
  }

  /** Runs tasks side by side, and gives the outcome of each, in order. */
  async taskWaitMulti(list: readonly Task[], timeout?: Timeout): Promise<PromiseSettledResult<Result>[]> {
    if (!Array.isArray(list)) throw invalidArgument('list', 'an array', list);
    const { caller } = this.core.runningMember('taskWaitMulti()');
    return Promise.allSettled(caller.waitEach(list, timeout) as Promise<Result>[]);
  }

  /** Sets the result of the task within which it is called, as returning a value does. */
  finish(result: Result): void {
    TaskRunner.finish(this.core.currentMember, result);
  }

  /** Raises `pipeMessage` in another worker. False for the caller itself, or if too much mail waits. */
  sendMessage(message: unknown, workerId: number): boolean {
    const member = this.core.runningMember('sendMessage()');
    const seat = toInteger('workerId', workerId, 0, member.layout.shape.seats - 2);
    if (!this.core.listeners.has('pipeMessage')) {
      throw new SwooleError('ERR_MISSING_HANDLER', "sendMessage() needs a 'pipeMessage' listener.");
    }
    const { format, data } = encode(message, member.maxMessageBytes);
    return seat !== member.seat && native.mailSeat(member.handle, seat, format, data);
  }

  stats(): ServerStats {
    return readStats(this.core.runningMember('stats()'));
  }

  /** Raises `timer` in this process every `ms`. The interval names the timer: false if it has one already. */
  addTimer(ms: number): boolean {
    this.core.runningMember('addTimer()');
    if (!this.core.listeners.has('timer'))
      throw new SwooleError('ERR_MISSING_HANDLER', "addTimer() needs a 'timer' listener.");
    return this.#intervals.add(ms, (interval) => this.core.emit('timer', interval));
  }

  delTimer(ms: number): boolean {
    return this.#intervals.delete(ms);
  }

  /** Like `timerAfter`, for a timer that ends with the server. */
  after<Args extends unknown[]>(ms: number, callback: (...args: Args) => unknown, ...args: Args): number {
    return startTimer(ms, false, callback as never, args, this.core);
  }

  /** Like `timerTick`, for a timer that ends with the server. */
  tick<Args extends unknown[]>(
    ms: number,
    callback: (id: number, ...args: Args) => unknown,
    ...args: Args
  ): number {
    return startTimer(ms, true, callback as never, args, this.core);
  }

  clearTimer(id: number): boolean {
    return timerClear(id);
  }

  #control(call: string): Control {
    if (this.core.control) return this.core.control;
    throw new SwooleError('ERR_INVALID_STATE', `${call} must come after start().`);
  }

  #check(): void {
    const { ports, settings, listeners, processes } = this.core;
    for (const port of ports) port.check();
    if (
      settings.inProcess &&
      (processes.length > 0 || settings.user !== undefined || settings.group !== undefined)
    ) {
      throw new SwooleError(
        'ERR_INVALID_SETTING',
        'addProcess(), user and group need child processes, so not inProcess.',
      );
    }
    // The master of `serve` has not run the program, and so leaves these checks to its children.
    if (this.core.gate === SERVE_GATE && !birth) return;
    if (listeners.has('task') && settings.taskWorkerNum === 0) {
      throw new SwooleError(
        'ERR_NO_TASK_WORKERS',
        "There is a 'task' listener but no task worker. Set taskWorkerNum.",
      );
    }
    if (!listeners.has('task') && settings.taskWorkerNum > 0 && !hasExtensions(this)) {
      throw new SwooleError(
        'ERR_MISSING_HANDLER',
        "taskWorkerNum needs a 'task' listener, or jobs.attach(server).",
      );
    }
  }
}
