import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Figures, Timing, Turn } from './scenario.js';

const SLACK_MS = 60_000;
// Extra certificates would add their loading to the start-up of every Node process.
const ENVIRONMENT = { ...process.env, NODE_ENV: 'production', NODE_EXTRA_CA_CERTS: undefined };

const allowedCores = /^Cpus_allowed_list:\s*(.*)$/m
  .exec(readFileSync('/proc/self/status', 'utf8'))![1]
  .split(/[,-]/);
export const SERVER_CORE = allowedCores.at(-1)!;
export const LOAD_CORE = allowedCores[0];

const running = new Set<Child>();
process.on('exit', () => running.forEach((child) => child.kill()));

/** A program in a process group of its own, which prints figures as lines of JSON. */
export class Child {
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;
  #errors = '';

  constructor(command: string[], core?: string, variables: Record<string, string> = {}) {
    const [file, ...args] = core === undefined ? command : ['taskset', '-c', core, ...command];
    this.#process = spawn(file, args, { detached: true, env: { ...ENVIRONMENT, ...variables } });
    this.#process.on('error', (error) => (this.#errors += error.message));
    this.#process.stdin.on('error', (error) => (this.#errors += error.message));
    this.#process.stderr.on('data', (text) => (this.#errors += text));
    this.#lines = createInterface(this.#process.stdout)[Symbol.asyncIterator]();
    this.#closed = new Promise((resolve) => this.#process.on('close', resolve));
    running.add(this);
  }

  get pid() {
    return this.#process.pid!;
  }

  /** The next line. A program that is silent for much longer than `seconds` is killed. */
  async line(seconds = 0): Promise<string> {
    const watchdog = setTimeout(() => this.kill(), SLACK_MS + seconds * 4000);
    const line = await this.#lines.next();
    clearTimeout(watchdog);
    if (!line.done) return line.value;
    await this.stop();
    throw new Error(`${this.#process.spawnargs.join(' ').slice(0, 200)} gave no result.\n${this.#errors}`);
  }

  async figures(seconds = 0): Promise<Figures> {
    return JSON.parse(await this.line(seconds));
  }

  /** For a program that uses `onTurn`. The figures are the means of its `processes`. */
  async turn(seconds: number, processes = 1): Promise<Figures> {
    this.#process.stdin.write(`${seconds}\n`);
    const means: Figures = {};
    for (let count = 0; count < processes; count++) {
      for (const [name, value] of Object.entries(await this.figures(seconds)))
        means[name] = (means[name] ?? 0) + value / processes;
    }
    return means;
  }

  kill() {
    if (!running.delete(this) || !this.pid) return;
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  }

  async stop() {
    this.kill();
    await this.#closed;
  }
}

export async function stopChildren() {
  await Promise.all([...running].map((child) => child.stop()));
}

/** Runs a program that times itself. */
export function figuresOf(command: string[], options: Timing & Record<string, unknown>) {
  return new Child([...command, JSON.stringify(options)]).figures(options.seconds);
}

/** Starts a program that times itself in turns, and warms it up with one. */
export async function turnsOf(
  command: string[],
  options: { warmupSeconds: number; processes?: number } & Record<string, unknown>,
): Promise<Turn> {
  const child = new Child([...command, JSON.stringify(options)]);
  await child.turn(options.warmupSeconds, options.processes);
  return (seconds) => child.turn(seconds, options.processes);
}
