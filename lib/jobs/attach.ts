import { SwooleError } from '../core/errors.js';
import { within } from '../core/timeout.js';
import { birth } from '../process/identity.js';
import { callMaster, canCallMaster } from '../process/master-calls.js';
import {
  type Address,
  extend,
  type Extension,
  type ExtensionPart,
  type Member,
} from '../server/extension.js';
import type { EmbeddedDriver } from './embedded/driver.js';
import { connectToHost, Guest } from './embedded/remote.js';
import type { Settings } from './options.js';
import { Session } from './session.js';
import type { WorkerOptions } from './types.js';
import type { Worker } from './worker/worker.js';

const LOOK_AGAIN_MS = 200;
const MAX_SILENCE_MS = 60_000;
const STILL_AT_LIMIT =
  'A task worker has reached a limit, and takes no jobs until its running ones end. Give jobs that may hang a timeoutMs.';

export interface Attachment {
  readonly session: Session;
  readonly options: WorkerOptions;
  onJoin(member: Member): void;
  startWorker(options: WorkerOptions, member: Member): Worker;
  close(): Promise<void>;
}

const stopping = (): SwooleError =>
  new SwooleError('ERR_SERVER_STOPPING', 'The server is stopping, and the job will not run.');

/** The master holds the embedded queue, because it outlives every worker. */
function hostQueue(member: Member, session: Session): ExtensionPart {
  const guests = new Map<Address, Guest>();
  const driver = session.open() as EmbeddedDriver;
  return {
    onMessage(from, piece) {
      if (!guests.has(from)) guests.set(from, new Guest(session, (reply) => member.post(from, reply)));
      guests.get(from)!.receive(piece as string);
    },
    onMemberExit(address) {
      guests.get(address)?.end();
      guests.delete(address);
    },
    // With `inProcess`, nothing tells a listener's wait from the program's.
    onDrain: () => session.windDown(stopping(), member.maxWaitMs, member.inProcess),
    onStop() {
      for (const guest of guests.values()) guest.end();
      driver.shutDown(session.logger);
      session.failWatchers(stopping());
    },
  };
}

/** How a child of `swoole-node serve` has its master, which has not run the program, hold an embedded queue. */
export interface QueueCall {
  index: number;
  settings: Settings;
}

export function hostQueueFor(settings: Settings): Extension {
  return { join: (member) => hostQueue(member, new Session({ ...settings, logger: member.logger })) };
}

function joinAsChild(member: Member, attachment: Attachment): ExtensionPart {
  const { session, options } = attachment;
  const receive =
    session.isEmbedded && !member.inProcess
      ? connectToHost(session, (piece) => member.post(member.masterAddress, piece))
      : undefined;
  const workers = new Set<Worker>();
  let isLeaving = false;
  const stopWorkers = async (): Promise<void> => {
    isLeaving = true;
    for (const worker of workers) worker.stop('terminated');
    await Promise.allSettled([...workers].map(({ stopped }) => stopped));
  };
  // One that has reached a limit is replaced, and with it its process if it has its own.
  const replaceAtLimit = async (worker: Worker): Promise<void> => {
    if ((await worker.stopping) === 'closed') return;
    // A process that retires has only maxWaitMs, so a longer job would be given up by each successor in turn.
    // But a job that waits for another may need the successor in order to end.
    const warning = setTimeout(
      () => session.logger.warn({}, STILL_AT_LIMIT),
      Math.min(member.maxWaitMs, MAX_SILENCE_MS),
    ).unref();
    while (!isLeaving && !session.isHeldUp && !(await within(LOOK_AGAIN_MS, worker.stopped)));
    clearTimeout(warning);
    if (isLeaving) return;
    if (member.inProcess) await startWorker();
    else member.recycle();
  };
  const startWorker = (): Promise<void> => {
    const worker = attachment.startWorker({ stopTimeoutMs: member.maxWaitMs, ...options }, member);
    const forget = (): unknown => workers.delete(worker);
    workers.add(worker);
    worker.stopped.then(forget, forget);
    replaceAtLimit(worker).catch((error) => member.report(error));
    return worker.started;
  };
  return {
    onMessage: (_from, piece) => receive?.(piece as string),
    onStarted: () =>
      member.role === 'taskWorker' && options.queues?.length !== 0 && !isLeaving && startWorker(),
    onDrain: stopWorkers,
    async onStop() {
      for (const worker of workers) worker.abandon();
      await stopWorkers();
      if (!member.inProcess) await attachment.close();
    },
  };
}

export function attachTo(server: object, attachment: Attachment): void {
  const { session, options } = attachment;
  const join = (member: Member): ExtensionPart => {
    attachment.onJoin(member);
    const isFirstToKnow = member.role === 'master' || canCallMaster;
    if (isFirstToKnow && member.taskWorkerNum === 0 && options.queues?.length !== 0) {
      throw new SwooleError(
        'ERR_NO_TASK_WORKERS',
        'Attached jobs run on task workers. Set taskWorkerNum, or attach with { queues: [] } to run none there.',
      );
    }
    if (canCallMaster && session.isEmbedded) {
      const { logger, entry, ...settings } = session.settings;
      callMaster('hostQueue', { index: member.index, settings } satisfies QueueCall);
    }
    if (member.role !== 'master') return joinAsChild(member, attachment);
    return session.isEmbedded ? hostQueue(member, session) : { onMessage() {} };
  };
  if (Object(server) !== server || !extend(server, { join })) {
    throw new SwooleError('ERR_INVALID_STATE', 'jobs.attach() takes a server, before its start().');
  }
  if (!birth || !session.isEmbedded) return;
  session.unreachable = () =>
    new SwooleError(
      'ERR_INVALID_STATE',
      "The embedded queue is in the server's master, and this process has not joined that server. " +
        'The entry file runs in every process: use the queue after server.start(), or in a handler.',
    );
}
