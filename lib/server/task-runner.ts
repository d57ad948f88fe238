import { isThenable, toBuffer } from '../core/arguments.js';
import { inOwnContext } from '../core/async-context.js';
import { decode, detached, encode, type Encoded, encodeThrown } from '../core/codec.js';
import { SwooleError } from '../core/errors.js';
import type { NativeEvent } from '../core/loop.js';
import { acting } from './core.js';
import type { ServerMember } from './member.js';
import { native } from './native.js';
import { seatOfAddress, TaskOutcome } from './wire.js';

export interface RunningTask {
  ended: boolean;
  /** What `finish()` was given. */
  result?: Encoded;
}

const roundTrip = ({ format, data }: Encoded): unknown => decode(format, Buffer.from(toBuffer(data)));

/** Runs the tasks that a task worker takes. */
export class TaskRunner {
  running = 0;
  readonly #member: ServerMember;

  constructor(member: ServerMember) {
    this.#member = member;
  }

  onTask({ id, a: format, b: caller, c: place, slab, start, end }: NativeEvent): void {
    const task: RunningTask = { ended: false, result: undefined };
    this.running++;
    this.#member.countRequest();
    try {
      const result = this.#call(
        task,
        id,
        this.#member.workerIdOf(seatOfAddress(caller)),
        decode(format, slab, start, end),
      );
      if (!isThenable(result)) return this.#end(task, place, TaskOutcome.Returned, result);
      Promise.resolve(result).then(
        (value) => this.#end(task, place, TaskOutcome.Returned, value),
        (error) => this.#end(task, place, TaskOutcome.Threw, error),
      );
    } catch (error) {
      this.#end(task, place, TaskOutcome.Threw, error);
    }
  }

  /** For `taskwaitSync` with `inProcess`, where there is no other process to wait for. */
  runInline(data: Encoded, fromWorkerId: number): unknown {
    const task: RunningTask = { ended: false };
    try {
      const result = inOwnContext(() => this.#call(task, 0, fromWorkerId, roundTrip(data)));
      if (!isThenable(result)) return roundTrip(this.#resultOf(task, result));
      result.then(undefined, this.#member.core.report);
      throw new SwooleError(
        'ERR_INVALID_STATE',
        'With inProcess, taskwaitSync() cannot wait for an async task. Use await taskwait().',
      );
    } finally {
      task.ended = true;
    }
  }

  /** Sets the result of the task on whose behalf the current code runs. */
  static finish(member: ServerMember | undefined, result: unknown): void {
    const context = acting.getStore();
    if (!context?.task || context.task.ended || context.member !== member) {
      throw new SwooleError(
        'ERR_TASK_ENDED',
        'finish() must be called within a task, before its listener has returned or its promise has settled.',
      );
    }
    context.task.result = detached(encode(result, member.maxMessageBytes));
  }

  #call(task: RunningTask, id: number, fromWorkerId: number, data: unknown): unknown {
    const { core } = this.#member;
    return acting.run(
      { member: this.#member, task },
      core.listeners.of.task[0],
      core.server,
      id,
      fromWorkerId,
      data,
    );
  }

  #resultOf(task: RunningTask, returned: unknown): Encoded {
    return (returned === undefined && task.result) || encode(returned, this.#member.maxMessageBytes);
  }

  #end(task: RunningTask, place: number, outcome: TaskOutcome, value: unknown): void {
    const { handle, maxMessageBytes, closed } = this.#member;
    let encoded: Encoded;
    try {
      encoded =
        outcome === TaskOutcome.Threw ? encodeThrown(value, maxMessageBytes) : this.#resultOf(task, value);
    } catch (error) {
      return this.#end(task, place, TaskOutcome.Threw, error);
    }
    task.ended = true;
    this.running--;
    if (!closed) native.finishTask(handle, place, outcome, encoded.format, encoded.data);
  }
}
