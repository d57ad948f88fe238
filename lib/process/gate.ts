import { SwooleError } from '../core/errors.js';
import { birth } from './identity.js';
import { Parent } from './parent.js';

/**
 * Node cannot fork, so a child runs the entry file again. A gate is a call in that file which starts
 * processes. The child passes every gate but the one it was started for, and there runs its program instead
 * of the rest of the file.
 */
export type Gate = string;

/** What a child runs. It calls `parent.ready()` once it has started, and ends the process itself. */
export type Program = (parent: Parent) => unknown;

const counts = new Map<string, number>();
const programs = new Map<string, Program>();
const waitingForGate: (() => void)[] = [];
let arrived = false;

/** Names a gate or a program by its kind and its order, which are the same in every process. */
export function nextName(kind: string): string {
  const count = counts.get(kind) ?? 0;
  counts.set(kind, count + 1);
  return `${kind}#${count}`;
}

/** Must happen before the child reaches its gate. */
export function defineProgram(name: string, program: Program): void {
  programs.set(name, program);
}

/** True in a child that is still on its way through the entry file. */
export function isBeforeGate(): boolean {
  return birth !== undefined && !arrived;
}

/** For a process that {@link isBeforeGate}: calls back once its program has begun. */
export function afterGate(callback: () => void): void {
  waitingForGate.push(callback);
}

/** The one gate of the processes that `swoole-node serve` starts. Their master does not run the entry file. */
export const SERVE_GATE = 'swoole-node serve';

/** True in the children of `swoole-node serve`, and in theirs. */
export const isServed = birth?.spec.gate === SERVE_GATE;

/** A child passes over another gate because its master acts on it, which the master of `serve` does not. */
export function checkMasterRunsIt(gate: Gate): void {
  if (!isServed) return;
  const [kind] = gate.split('#');
  const advice =
    kind === 'jobs.work'
      ? 'Call jobs.attach(server.swoole), and give --task-workers.'
      : 'Run this program with node instead.';
  throw new SwooleError(
    'ERR_INVALID_STATE',
    `Under swoole-node serve, ${kind} cannot start processes or workers. ${advice}`,
  );
}

/** The gate for a child of this process. One that has left the entry file can only lead others to where it left. */
export function gateForChild(gate: Gate): Gate {
  return birth?.spec.gate ?? gate;
}

/**
 * For a process that {@link isBeforeGate}. At its own gate this runs its program and never resolves. At any
 * other it resolves, so that the entry file goes on.
 */
export async function passGate(gate: Gate): Promise<void> {
  if (birth?.spec.gate !== gate) return checkMasterRunsIt(gate);
  arrived = true;
  for (const callback of waitingForGate.splice(0)) setImmediate(callback);
  const parent = new Parent(birth);
  try {
    const program = programs.get(birth.spec.program);
    if (!program) {
      throw new SwooleError(
        'ERR_WORKER_START',
        `${birth.spec.program} does not exist in the child. Create it at the top level of the entry file, before anything starts.`,
      );
    }
    await program(parent);
  } catch (error) {
    parent.fail(error);
  }
  await new Promise(() => {});
}
