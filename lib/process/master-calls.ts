// Calls from a child of `swoole-node serve` to its master, which owns what must outlast the children. The master
// has not run the program, so it learns of each listening socket, shared object and job queue from a child.
// A call blocks, because `listen()` and `new Table()` must have their result at once.
import { closeSync } from 'node:fs';
import { addon } from '../core/addon.js';
import { messageOf, SwooleError } from '../core/errors.js';
import { READABLE, Watcher } from '../core/watcher.js';
import { Child, type ChildOptions } from './child.js';
import { type Message, outOfDescriptors, receive, send } from './descriptor-messages.js';
import { inherited } from './inheritance.js';
import { createPipe } from './pipe.js';

type Call = { name: string; data: unknown };
type Answer = { data?: unknown; error?: { message: string } };

/** What it throws is thrown in the child, with its own fields. */
export type Answerer = (
  caller: Child,
  data: never,
  fds: readonly number[],
) => Message<unknown> | void | Promise<Message<unknown> | void>;

const native = addon<{ waitFor(fd: number, events: number, ms: number): boolean }>();

const INHERITANCE = 'master calls';
/** A child that waits cannot see its link close, so it looks this often whether its master lives. */
const WAIT_SLICE_MS = 1000;

const channel = inherited(INHERITANCE)?.fds[0];

/** True in a process that the master of `swoole-node serve` has started itself. */
export const canCallMaster = channel !== undefined;

export function callMaster<Result>(
  name: string,
  data: unknown,
  fds: readonly number[] = [],
): Message<Result> {
  const masterPid = process.ppid;
  if (!send(channel!, { name, data }, fds))
    throw new SwooleError('ERR_INVALID_STATE', `The master did not take the call '${name}'.`);
  for (;;) {
    const answer = native.waitFor(channel!, READABLE, WAIT_SLICE_MS) ? receive<Answer>(channel!) : undefined;
    if (answer?.isWhole === false) throw outOfDescriptors();
    if (answer?.data.error) throw Object.assign(new Error(answer.data.error.message), answer.data.error);
    if (answer) return { data: answer.data.data as Result, fds: answer.fds };
    if (process.ppid !== masterPid) process.exit(1);
  }
}

/** Starts a child whose calls `answerers` answer, by name. */
export function spawnCaller(options: ChildOptions, answerers: Record<string, Answerer>): Child {
  const [own, theirs] = createPipe();
  let child: Child;
  try {
    const inheritance = { ...options.inheritance, [INHERITANCE]: { data: null, fds: [theirs] } };
    child = new Child({ ...options, inheritance });
  } catch (error) {
    closeSync(own);
    throw error;
  } finally {
    closeSync(theirs);
  }

  let isOpen = true;
  const answerCall = async (): Promise<void> => {
    const call = receive<Call>(own);
    if (!call) return;
    try {
      if (!call.isWhole) throw outOfDescriptors();
      const answer = await answerers[call.data.name](child, call.data.data as never, call.fds);
      if (isOpen) send(own, { data: answer?.data }, answer?.fds);
    } catch (error) {
      if (isOpen) send(own, { error: { ...(error as object), message: messageOf(error) } });
    }
  };
  const watcher = new Watcher(own, () => void answerCall());
  watcher.set(READABLE);
  void child.exited.then(() => {
    isOpen = false;
    watcher.close();
    closeSync(own);
  });
  return child;
}
