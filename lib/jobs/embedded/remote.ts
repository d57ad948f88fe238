// How a process uses an embedded queue that another process holds.
import { SwooleError } from '../../core/errors.js';
import type { Backend, Driver, Notice, Watchable } from '../driver.js';
import { toError, toFailure } from '../failure.js';
import type { Failure, WorkerSpec } from '../records.js';
import type { Session } from '../session.js';
import { embeddedCodec } from './codec.js';
import type { EmbeddedDriver } from './driver.js';
import { Wire } from './wire.js';

const MAX_BACKLOG = 256 * 2 ** 20;

const ONE_WAY = ['exchange', 'beat', 'drain'] as const;
const ADDING = ['add', 'addGroup', 'emit', 'schedule'] as const;
// prettier-ignore
const ANSWERED = [
  ...ADDING, 'unschedule', 'status', 'watch', 'unwatch', 'cancel', 'cancelGroup', 'dead', 'retry', 'metrics',
  'workers', 'join', 'leave',
] as const;

type Method = (typeof ONE_WAY)[number] | (typeof ANSWERED)[number];
/** Call 0 gets no answer. */
type Request = [call: number, method: Method, args: unknown[]];
type Reply = Notice | { type: 'answer'; call: number; value?: unknown; error?: Failure };
type Post = (piece: string) => boolean;

/** Makes `session` use the queue at the other end of `post`. Returns the function that takes what comes back. */
export function connectToHost(session: Session, post: Post): (piece: string) => void {
  const calls = new Map<number, { resolve(value: unknown): void; reject(error: unknown): void }>();
  let lastCall = 0;
  let lastAnswer: Promise<unknown> | undefined;
  const wire = new Wire<Request, Reply>(post, (reply) => {
    if (reply.type !== 'answer') return session.notify(reply);
    const caller = calls.get(reply.call)!;
    calls.delete(reply.call);
    if (reply.error) caller.reject(toError(reply.error));
    else caller.resolve(reply.value);
  });
  const ask = (method: Method, args: unknown[]): Promise<unknown> =>
    (lastAnswer = new Promise((resolve, reject) => {
      if (wire.backlog > MAX_BACKLOG && (ADDING as readonly string[]).includes(method)) {
        throw new SwooleError(
          'ERR_JOB_QUEUE_FULL',
          'Too many jobs are on their way to the queue. Await them.',
        );
      }
      wire.send([++lastCall, method, args]);
      calls.set(lastCall, { resolve, reject });
    }));
  const methods = Object.fromEntries([
    ...ONE_WAY.map((method) => [method, (...args: unknown[]) => wire.send([0, method, args])]),
    ...ANSWERED.map((method) => [method, (...args: unknown[]) => ask(method, args)]),
  ]) as Pick<Backend, Method>;
  const close = async (): Promise<void> => void (await lastAnswer?.catch(() => {}));
  session.use({ ...methods, codec: embeddedCodec, close });
  return (piece) => wire.receive(piece);
}

/** Serves one other process, and knows what to undo when that has gone. */
export class Guest {
  readonly #wire: Wire<Reply, Request>;
  readonly #workers = new Set<string>();
  readonly #watches = new Map<string, () => void>();

  constructor(
    private readonly session: Session,
    post: Post,
  ) {
    this.#wire = new Wire(post, (request) => void this.#answer(request));
  }

  receive(piece: string): void {
    this.#wire.receive(piece);
  }

  /** Its process has exited. A worker that had not left has died. */
  end(): void {
    this.#wire.close();
    for (const giveUp of this.#watches.values()) giveUp();
    for (const worker of this.#workers) {
      this.session.receivers.delete(worker);
      this.session.call((driver) => (driver as EmbeddedDriver).leave(worker, true)).catch(() => {});
    }
  }

  async #answer([call, method, args]: Request): Promise<void> {
    try {
      const value = await this.session.call((driver) => this.#perform(driver, method, args));
      if (call !== 0) this.#wire.send({ type: 'answer', call, value });
    } catch (error) {
      if (call !== 0) this.#wire.send({ type: 'answer', call, error: toFailure(error) });
    }
  }

  #perform(driver: Driver, method: Method, args: unknown[]): unknown {
    if (method === 'watch' || method === 'unwatch') {
      const [kind, ids] = args as [Watchable, string[]];
      return ids.forEach((id) => this.#setWatch(kind, id, method === 'watch'));
    }
    if (method === 'join') {
      const worker = (args[0] as WorkerSpec).id;
      this.#workers.add(worker);
      this.session.receivers.set(worker, (jobs) => this.#deliver({ type: 'jobs', worker, jobs }));
    } else if (method === 'leave') {
      this.#workers.delete(args[0] as string);
      this.session.receivers.delete(args[0] as string);
    }
    return (driver[method] as (...args: unknown[]) => unknown)(...args);
  }

  /** In parts, when one line could be longer than a string can be. */
  #deliver(notice: Extract<Notice, { type: 'jobs' }>): void {
    const bytes = notice.jobs.reduce((sum, job) => sum + job.payload.length, 0);
    if (bytes < 2 ** 24) this.#wire.send(notice);
    else for (const job of notice.jobs) this.#wire.send({ ...notice, jobs: [job] });
  }

  #setWatch(kind: Watchable, id: string, wanted: boolean): void {
    const key = `${kind} ${id}`;
    this.#watches.get(key)?.();
    this.#watches.delete(key);
    if (!wanted) return;
    const onEnd = (notice: Notice): void => {
      this.#watches.delete(key);
      try {
        this.#wire.send(notice);
      } catch {
        // The results of a group can be longer than any string. They are too large to be kept, too.
        this.#wire.send({ type: kind, id });
      }
    };
    const onError = (error: unknown): void => onEnd({ type: kind, id, error: toFailure(error) });
    this.#watches.set(key, this.session.watch(kind, id, { holdsUp: true, onEnd, onError }));
  }
}
