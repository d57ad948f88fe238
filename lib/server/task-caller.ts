import { toInteger } from '../core/arguments.js';
import { decode, detached, encode, type Encoded } from '../core/codec.js';
import { SwooleError } from '../core/errors.js';
import { flushOutput, type NativeEvent } from '../core/loop.js';
import { type Limit, type Timeout, toLimit, watchLimit } from '../core/timeout.js';
import { timerAfter, timerClear } from '../core/timers.js';
import type { ServerMember } from './member.js';
import { native } from './native.js';
import { TaskOutcome } from './wire.js';

const ANY_WORKER = -1;
/** What a task takes in the queue beyond its data, rounded up. */
const RECORD_BYTES = 64;
const MAX_WAITING_FOR_ROOM = 1_000_000;
const MAX_BYTES_WAITING_FOR_ROOM = 512 * 1024 * 1024;

interface Waiter {
  resolve(result: unknown): void;
  reject(error: unknown): void;
  /** 0 while it waits for room. */
  id: number;
  stopWatching?(): void;
}

function timedOut({ timeoutMs }: Limit): SwooleError {
  return new SwooleError(
    'ERR_TASK_TIMEOUT',
    `The task gave no result within ${timeoutMs} ms. It may still run.`,
  );
}

/** The tasks that one process has asked for. Each ends here exactly once. */
export class TaskCaller {
  readonly #member: ServerMember;
  /** A task that ends in events has no waiter. */
  readonly #outstanding = new Map<number, Waiter | null>();
  readonly #waitingForRoom = new Map<Waiter, { target: number; task: Encoded; bytes: number }>();
  #bytesWaitingForRoom = 0;
  /** A new walk of a Map steps over all that was deleted from its front, so this one is kept between retries. */
  #line?: { rest: Iterator<Waiter, undefined>; first?: Waiter };
  #retryTimer = 0;

  constructor(member: ServerMember) {
    this.#member = member;
  }

  get count(): number {
    return this.#outstanding.size + this.#waitingForRoom.size;
  }

  task(data: unknown, index?: number): number {
    const id = this.#submit(this.#target(index), this.#encode(data));
    if (id === 0) throw this.#queueFull();
    this.#outstanding.set(id, null);
    return id;
  }

  wait(data: unknown, timeout?: Timeout, index?: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const limit = timeout === undefined ? undefined : toLimit(timeout);
      limit?.signal?.throwIfAborted();
      const target = this.#target(index);
      const task = this.#encode(data);
      // Those that wait for room keep their order.
      const id = this.#waitingForRoom.size === 0 ? this.#submit(target, task) : 0;
      const waiter: Waiter = { resolve, reject, id, stopWatching: undefined };
      if (id !== 0) this.#outstanding.set(id, waiter);
      else this.#waitForRoom(waiter, target, task);
      if (limit)
        waiter.stopWatching = watchLimit(
          limit,
          () => timedOut(limit),
          (error) => this.#fail(waiter, error),
        );
    });
  }

  waitEach(list: readonly unknown[], timeout?: Timeout): Promise<unknown>[] {
    // Misuse fails the call, and not each entry.
    toLimit(timeout);
    this.#target();
    return Array.from(list, (data) => this.wait(data, timeout));
  }

  waitSync(data: unknown, timeout?: Timeout, index?: number): unknown {
    const limit = toLimit(timeout);
    limit.signal?.throwIfAborted();
    const target = this.#target(index);
    const task = this.#encode(data);
    const { handle, core, role } = this.#member;
    if (core.settings.inProcess) return this.#member.localTaskWorker!.runInline(task, this.#member.seat);
    if (role === 'master') {
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'A blocked master could not replace task workers. Use await taskwait().',
      );
    }
    flushOutput();
    const deadline = performance.now() + limit.timeoutMs;
    let id = 0;
    for (let left = limit.timeoutMs; left > 0; left = deadline - performance.now()) {
      id ||= this.#submit(target, task);
      // No task has the id 2^53, so without an id this waits a moment for room, and meanwhile reads the mail.
      const result = native.awaitResult(handle, id || 2 ** 53, id === 0 ? 1 : left);
      if (result?.[0] === TaskOutcome.Threw) throw decode(result[1], result[2]);
      if (result) return decode(result[1], result[2]);
    }
    throw timedOut(limit);
  }

  onResult({ id, a: format, c: outcome, slab, start, end }: NativeEvent): void {
    const waiter = this.#outstanding.get(id);
    if (waiter === undefined) return;
    this.#outstanding.delete(id);
    let failed = outcome === TaskOutcome.Threw;
    let value: unknown;
    try {
      value = decode(format, slab, start, end);
    } catch (error) {
      [failed, value] = [true, error];
    }
    if (this.#waitingForRoom.size > 0) this.#retry();
    if (waiter === null) return this.#announce(id, failed, value);
    waiter.stopWatching?.();
    if (failed) waiter.reject(value);
    else waiter.resolve(value);
  }

  /** This process can wait no longer. */
  abandonAll(): void {
    const error = (): Error =>
      new SwooleError('ERR_SERVER_STOPPING', 'The caller had to stop before the task ended.');
    timerClear(this.#retryTimer);
    this.#retryTimer = 0;
    for (const waiter of [...this.#waitingForRoom.keys()]) this.#fail(waiter, error());
    for (const [id, waiter] of [...this.#outstanding]) {
      this.#outstanding.delete(id);
      if (waiter) this.#fail(waiter, error());
      else this.#announce(id, true, error());
    }
  }

  #announce(id: number, failed: boolean, value: unknown): void {
    const { core } = this.#member;
    if (!failed) {
      if (value !== undefined) core.emit('finish', id, value);
    } else if (core.listeners.has('taskError')) {
      core.emit('taskError', id, value instanceof Error ? value : new Error(String(value), { cause: value }));
    } else {
      core.settings.logger.error(
        { err: value, taskId: id },
        "A task failed, and nothing listens to 'taskError'.",
      );
    }
  }

  #fail(waiter: Waiter, error: unknown): void {
    this.#outstanding.delete(waiter.id);
    this.#leaveLine(waiter);
    waiter.stopWatching?.();
    waiter.reject(error);
  }

  #target(index = ANY_WORKER): number {
    const { taskWorkerNum, inProcess, core } = this.#member;
    if (taskWorkerNum === 0) {
      throw new SwooleError(
        'ERR_NO_TASK_WORKERS',
        "Tasks need task workers. Set taskWorkerNum, and add a 'task' listener.",
      );
    }
    if (!core.listeners.has('task'))
      throw new SwooleError('ERR_MISSING_HANDLER', "Tasks need a 'task' listener.");
    if (index === ANY_WORKER) return index;
    const target = toInteger('taskWorkerIndex', index, ANY_WORKER, taskWorkerNum - 1);
    return inProcess ? ANY_WORKER : target;
  }

  #encode(data: unknown): Encoded {
    const { maxMessageBytes, layout } = this.#member;
    return encode(data, Math.min(maxMessageBytes, layout.shape.taskRingBytes - RECORD_BYTES));
  }

  #submit(target: number, { format, data }: Encoded): number {
    return native.submitTask(this.#member.handle, target, format, data);
  }

  #queueFull(): SwooleError {
    const { taskQueueSize, taskRingBytes } = this.#member.layout.shape;
    return new SwooleError(
      'ERR_TASK_QUEUE_FULL',
      `The task queue is at taskQueueSize (${taskQueueSize}) or taskQueueBytes (${taskRingBytes}). await taskwait() waits for room.`,
    );
  }

  #waitForRoom(waiter: Waiter, target: number, task: Encoded): void {
    const bytes = Buffer.byteLength(task.data);
    const { size } = this.#waitingForRoom;
    if (
      size >= MAX_WAITING_FOR_ROOM ||
      (size > 0 && this.#bytesWaitingForRoom + bytes > MAX_BYTES_WAITING_FOR_ROOM)
    ) {
      throw new SwooleError(
        'ERR_TASK_QUEUE_FULL',
        `The task queue is full, and ${size} calls wait for room, which is the limit of a million calls or 512 MiB. Await some first.`,
      );
    }
    this.#bytesWaitingForRoom += bytes;
    this.#waitingForRoom.set(waiter, { target, task: detached(task), bytes });
    this.#scheduleRetry();
  }

  #leaveLine(waiter: Waiter): void {
    this.#bytesWaitingForRoom -= this.#waitingForRoom.get(waiter)?.bytes ?? 0;
    this.#waitingForRoom.delete(waiter);
  }

  #retry(): void {
    while (this.#waitingForRoom.size > 0) {
      const waiter = this.#firstInLine();
      const { target, task } = this.#waitingForRoom.get(waiter)!;
      waiter.id = this.#submit(target, task);
      if (waiter.id === 0) return this.#scheduleRetry();
      this.#leaveLine(waiter);
      this.#outstanding.set(waiter.id, waiter);
    }
    this.#line = undefined;
  }

  #firstInLine(): Waiter {
    const line = (this.#line ??= { rest: this.#waitingForRoom.keys() });
    if (!line.first || !this.#waitingForRoom.has(line.first)) line.first = line.rest.next().value;
    return line.first!;
  }

  /** The room may be made by other callers' tasks, of which this process hears nothing. */
  #scheduleRetry(): void {
    this.#retryTimer ||= timerAfter(2, () => {
      this.#retryTimer = 0;
      this.#retry();
    });
  }
}
