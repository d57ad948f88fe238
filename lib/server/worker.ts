import { closeSync } from 'node:fs';
import { SwooleError } from '../core/errors.js';
import { callGuarded } from '../core/guard.js';
import { isDatagram } from '../core/socket-types.js';
import { unpack } from '../process/descriptor-messages.js';
import type { Parent } from '../process/parent.js';
import { outliveRelease } from '../process/release.js';
import { treatOutputAsLog } from '../process/standard-output.js';
import { LEAST_LISTENER_MS } from '../process/stop-signals.js';
import { joinBus, tellSubscribers } from './bus.js';
import type { Control, Core } from './core.js';
import { leave } from './leave.js';
import { ServerMember } from './member.js';
import { type Layout, renumber } from './resources.js';

/**
 * What the master tells a child. In the layout a descriptor is an index into those that it inherits. Stream
 * listeners are not among them, because a spawn can make those blocking. They wait in the first one.
 */
export interface Assignment {
  layout: Layout;
  address: number;
}

/** What a child asks of the master. */
export type Request =
  { call: 'reload'; onlyTaskWorkers: boolean } | { call: 'recycle'; workerId: number } | { call: 'shutdown' };

function remoteControl(parent: Parent, seat: number): Control {
  const ask = (request: Request): void => parent.send(request);
  return {
    reload: (onlyTaskWorkers) => Promise.resolve(ask({ call: 'reload', onlyTaskWorkers })).then(() => true),
    recycle: (workerId) => (workerId === seat ? parent.recycle() : ask({ call: 'recycle', workerId })),
    shutdown: () => Promise.resolve(ask({ call: 'shutdown' })),
  };
}

/** The edited code of a reload may ask for what only a restart can give. */
function checkAgainstMaster(core: Core, { listeners, pipes }: Layout): void {
  const samePorts =
    core.ports.length === listeners.length &&
    core.ports.every((port, index) => isDatagram(port.type) === isDatagram(listeners[index].type));
  if (samePorts && core.processes.length === pipes.length && !core.settings.inProcess) return;
  throw new SwooleError(
    'ERR_INVALID_STATE',
    "Its ports or added processes differ from the master's. They must be the same in every process, and changing them needs a restart.",
  );
}

/** The program of every child of a server: worker, task worker or user process. */
export async function runWorker(core: Core, parent: Parent): Promise<void> {
  treatOutputAsLog();
  const assignment = parent.data as Assignment;
  const layout = renumber(assignment.layout, (index) => parent.fds[index]);
  const streamFds = unpack(parent.fds[0]);
  for (const listener of layout.listeners)
    if (!isDatagram(listener.type)) listener.fd = streamFds.shift() ?? -1;
  checkAgainstMaster(core, layout);
  core.ports.forEach((port, index) => (port.port = layout.listeners[index].port));
  const member = new ServerMember(core, layout, assignment.address);
  core.ownMember = member;
  core.control = remoteControl(parent, member.seat);
  // The member has its own copies, which it closes when it stops accepting.
  for (const { fd, type } of layout.listeners) if (fd >= 0 && !isDatagram(type)) closeSync(fd);
  // An added process has no work that the server waits for, and its own listener may be what stops it.
  parent.recycleOnSigterm(member.role !== 'process');
  if (member.role === 'process') outliveRelease();
  await parent.runAs(core.settings);
  joinBus(member);

  const ownIndex = member.seat - layout.shape.workers - layout.shape.taskWorkers;
  core.processes.forEach((hosted, index) => index !== ownIndex && hosted.attach(layout.pipes[index]));
  const started = member.start();
  // One that is still starting has nothing to hand over.
  if ((await Promise.race([started, parent.stopRequested])) !== undefined) await parent.exit();
  parent.ready();
  if (member.role === 'process') {
    // Later, because its function may block for good, and the master must first hear that it is ready.
    setImmediate(() => callGuarded(() => core.processes[ownIndex].run(layout.pipes[ownIndex]), []));
  }

  const { succeeded } = await parent.stopRequested;
  const deadline = performance.now() + core.settings.maxWaitMs;
  tellSubscribers((subscriber) => subscriber.onRetire());
  await leave(member, succeeded, core.settings.maxWaitMs);
  tellSubscribers((subscriber) => subscriber.onLeave());
  await parent.exit({
    // A program that was written for node:http cleans up in its listener for a signal.
    withSignal: core.host !== undefined,
    leftMs: Math.max(deadline - performance.now(), core.host ? LEAST_LISTENER_MS : 1000),
    logger: core.settings.logger,
    letGo: () => member.holdProcess(false),
  });
}
