import { type ChildProcess, spawn } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { messageOf, SwooleError } from '../core/errors.js';
import { timerAfter, timerClear } from '../core/timers.js';
import { within } from '../core/timeout.js';
import { OWN_BUILD } from './build.js';
import { commandFor, type CommandOptions, titleFor } from './command.js';
import { type Gate, gateForChild, SERVE_GATE } from './gate.js';
import { collectInheritance, type Inheritance } from './inheritance.js';
import { Link } from './link.js';
import { type ChildSpec, LINK_FD, type LinkMessage, type Role, SPEC_VARIABLE } from './spec.js';
import { keepLogNonBlocking } from './standard-output.js';

export const DEFAULT_START_TIMEOUT_MS = 60_000;

export interface ChildOptions extends CommandOptions {
  gate: Gate;
  program: string;
  role: Role;
  /** Such as `worker 0`, for `ps` and for errors. */
  name: string;
  /** JSON for the program. */
  data?: unknown;
  /** The spawn may make these blocking, for every process that has them. See native/os/socket.h. */
  fds?: readonly number[];
  /** For this child alone, beside what all inherit. */
  inheritance?: Record<string, Inheritance>;
  startTimeoutMs?: number;
  onMessage?(message: unknown): void;
}

/** How a process ended: one of `code` and `signal` is null. */
export interface Exit {
  pid: number;
  code: number | null;
  signal: NodeJS.Signals | null;
}

export function describeExit({ code, signal }: Exit): string {
  return signal ? `was killed by ${signal}` : `exited with code ${code}`;
}

const living = new Set<Child>();
// Not every system kills children with their parent.
process.on('exit', () => living.forEach((child) => child.kill('SIGKILL')));

/** The children of this process that have not exited. */
export function livingChildren(): number {
  return living.size;
}

/** A parent's view of one child process. */
export class Child {
  /** Rejects, after the child has exited, if it could not start. */
  readonly ready: Promise<void>;
  /** Resolves after the child's last message. */
  readonly exited: Promise<Exit>;
  onRecycle: () => void = () => {};
  wasReady = false;
  /** It was killed for not stopping in time. */
  overstayed = false;
  readonly #process: ChildProcess;
  readonly #link?: Link;

  constructor(options: ChildOptions) {
    this.#process = spawnChild(options);
    living.add(this);

    let failure: { error: unknown } | undefined;
    let becomeReady: () => void;
    const onMessage = (message: LinkMessage): void => {
      if (message.type === 'ready') becomeReady();
      else if (message.type === 'failed') failure = message;
      // After the signals of this turn, which may have begun a shutdown.
      else if (message.type === 'recycle') setImmediate(() => this.onRecycle());
      else if (message.type === 'program') options.onMessage?.(message.message);
    };
    // There is none when the system refused to start a process.
    const socket = this.#process.stdio?.[LINK_FD] as Duplex | undefined;
    if (socket) this.#link = new Link(socket, onMessage);

    this.exited = new Promise<Exit>((resolve) => {
      this.#process.once('exit', (code, signal) => resolve({ pid: this.pid, code, signal }));
      this.#process.on('error', (error) => {
        if (this.pid !== 0) return;
        failure = { error };
        resolve({ pid: 0, code: 1, signal: null });
      });
    }).then(async (exit) => {
      living.delete(this);
      keepLogNonBlocking();
      if (this.#link && !(await within(1000, this.#link.closed))) this.#link.close();
      return exit;
    });

    this.ready = new Promise((resolve, reject) => {
      const limit = options.startTimeoutMs ?? DEFAULT_START_TIMEOUT_MS;
      const timer = timerAfter(limit, () => {
        failure = { error: new Error(`it was not ready within startTimeoutMs (${limit} ms)`) };
        this.kill('SIGKILL');
      });
      becomeReady = () => {
        this.wasReady = true;
        timerClear(timer);
        resolve();
      };
      void this.exited.then((exit) => {
        timerClear(timer);
        reject(startError(options, exit, failure));
      });
    });
    // Whoever stops a child early does not care whether it would have started.
    this.ready.catch(() => {});
  }

  get pid(): number {
    return this.#process.pid ?? 0;
  }

  get unsentBytes(): number {
    return this.#link?.unsentBytes ?? 0;
  }

  /** Throws if the message cannot be copied. */
  send(message: unknown): void {
    this.#link?.send({ type: 'program', message });
  }

  kill(signal: NodeJS.Signals | number): boolean {
    return this.pid !== 0 && this.#process.kill(signal);
  }

  /** Asks the child to finish its work and exit, and kills it after `killAfterMs`. */
  async stop(killAfterMs: number, succeeded = false): Promise<Exit> {
    this.#link?.send({ type: 'stop', succeeded });
    if (!(await within(killAfterMs, this.exited))) this.overstayed = this.kill('SIGKILL');
    return this.exited;
  }
}

function startError({ name, gate }: ChildOptions, exit: Exit, failure?: { error: unknown }): SwooleError {
  if (failure) {
    const message = `The ${name} could not start: ${messageOf(failure.error)}`;
    return new SwooleError('ERR_WORKER_START', message, { cause: failure.error });
  }
  const hint =
    exit.signal || gate === SERVE_GATE
      ? ''
      : ' The entry file must reach the call that started it in every process.';
  return new SwooleError('ERR_WORKER_START', `The ${name} ${describeExit(exit)} before it was ready.${hint}`);
}

function spawnChild(options: ChildOptions): ChildProcess {
  const { entry, args, cwd, env, links } = commandFor(options);
  const parts = [...collectInheritance(), ...Object.entries(options.inheritance ?? {})];
  // In ascending order none has a lower number here than in the child. For one that has, libuv's posix_spawn()
  // path takes a third number, and makes whatever has that number in this process blocking.
  const passed = [...new Set([...(options.fds ?? []), ...parts.flatMap(([, { fds }]) => fds)])].sort(
    (a, b) => a - b,
  );
  const numbers = new Map(passed.map((fd, index) => [fd, LINK_FD + 1 + index]));
  const inChild = (fds: readonly number[]): number[] => fds.map((fd) => numbers.get(fd)!);
  const spec: ChildSpec = {
    gate: gateForChild(options.gate),
    program: options.program,
    role: options.role,
    title: titleFor(options.name, entry),
    parentPid: process.pid,
    build: OWN_BUILD,
    links,
    data: options.data,
    fds: inChild(options.fds ?? []),
    inheritance: Object.fromEntries(
      parts.map(([name, { data, fds }]) => [name, { data, fds: inChild(fds) }]),
    ),
  };
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...env, [SPEC_VARIABLE]: JSON.stringify(spec) },
    stdio: ['inherit', 'inherit', 'inherit', 'pipe', ...passed],
  });
  keepLogNonBlocking();
  return child;
}
