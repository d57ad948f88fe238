import { sleep } from '../core/timeout.js';
import { clearTimersOf } from '../core/timers.js';
import type { ServerMember } from './member.js';
import { native } from './native.js';
import { DrainPhase } from './wire.js';

const STEP_MS = 2;
/**
 * Nothing tells which raw or WebSocket connection a running listener or task belongs to. So all of them wait,
 * unread, for such work to end before they move, which keeps replies in order; but only for this long.
 */
const ORDER_PATIENCE_MS = 1000;

/** Lets the extensions finish their work. The returned function tells whether they have. */
export function drainExtensions(member: ServerMember): () => boolean {
  let done = false;
  const drains = member.parts.map(async (part) => part.onDrain?.());
  void Promise.all(drains.map((drain) => drain.catch(member.core.report))).then(() => (done = true));
  return () => done;
}

export async function stopExtensions(member: ServerMember): Promise<void> {
  for (const part of member.parts) {
    try {
      await part.onStop?.();
    } catch (error) {
      member.core.report(error);
    }
  }
}

async function drain(member: ServerMember, succeeded: boolean, limitMs: number): Promise<boolean> {
  const { core, handle } = member;
  const began = performance.now();
  const extensionsDone = drainExtensions(member);
  let ticking = true;
  for (let step = 0; ; step++, await sleep(STEP_MS)) {
    const waited = performance.now() - began;
    const handling =
      core.unsettled > 0 || member.runner.running > 0 || member.sinks.some((sink) => sink.handler?.busy);
    // A request may be waiting for a tick. After the last one, ticks could only make new work.
    if (ticking && !handling) clearTimersOf(core, true);
    ticking &&= handling;

    const hasTasks = member.runner.running > 0 || member.caller.count > 0;
    const quiet = core.unsettled === 0 && !hasTasks;
    const impatient = waited >= Math.min(ORDER_PATIENCE_MS, limitMs / 2);
    // An `open` listener that loops until push() fails ends only when its connection has been closed.
    const mayClose = quiet || (impatient && !hasTasks && core.unsettled === core.openEnded);
    // Decided anew at each step, because an heir serves on, and takes on work, until it holds its seat.
    const phase = mayClose ? DrainPhase.Closing : impatient ? DrainPhase.Moving : DrainPhase.Finishing;
    const left = native.drainMember(handle, phase, succeeded);
    if (left === 0 && quiet && extensionsDone()) return true;
    if (waited >= limitMs && step > 0) return false;
  }
}

/** Finishes a child's work within `limitMs`, and hands its connections to its successor or closes them. */
export async function leave(member: ServerMember, succeeded: boolean, limitMs: number): Promise<void> {
  const { core, handle, seat } = member;
  native.allowTasks(handle, false);
  member.leaving = { hasSuccessor: succeeded };
  core.retire();
  for (const sink of member.sinks) sink.handler?.onLeave();
  if (!(await drain(member, succeeded, limitMs))) {
    const unfinished = {
      workerId: seat,
      listeners: core.unsettled,
      tasks: member.caller.count + member.runner.running,
    };
    core.settings.logger.warn(
      unfinished,
      'A worker reached maxWaitMs, and gives up what it has not finished.',
    );
    member.caller.abandonAll();
    // Those who awaited the tasks can still answer their clients, and then the closes are announced.
    await sleep(STEP_MS);
    native.drainMember(handle, DrainPhase.GivingUp, succeeded);
    await sleep(STEP_MS);
  }
  if (member.role !== 'process')
    await member.act(() => core.emitAwaited('workerStop', seat)).catch(core.report);
  await stopExtensions(member);
  // What those sent last may still wait for room in a ring.
  for (let step = 0; step < 100 && native.drainMember(handle, DrainPhase.GivingUp, succeeded) > 0; step++) {
    await sleep(STEP_MS);
  }
}
