import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterTest } from './cleanup.js';
import { programFolder, ROOT } from './scratch.js';
import { until } from './wait.js';

// Mocha may load this file with require(), where import.meta has no resolve().
const TSX = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href;

export interface LaunchOptions {
  args?: string[];
  env?: Record<string, string>;
  nodeOptions?: string[];
  cwd?: string;
  /** A line for `sh`, in which `"$@"` is the program's command. */
  shell?: string;
}

/** A Node program in a process group of its own, all of which is killed after the test. */
export class Program {
  stdout = '';
  stderr = '';
  exit?: { code: number | null; signal: string | null };
  readonly child;
  readonly #reports = [];

  constructor(
    readonly file: string,
    { args = [], env = {}, nodeOptions = [], cwd = ROOT, shell }: LaunchOptions,
  ) {
    const loader = /\.[cm]?ts$/.test(file) ? ['--import', TSX] : [];
    const command = [process.execPath, ...loader, ...nodeOptions, file, ...args];
    if (shell) command.unshift('sh', '-c', shell, 'sh');
    this.child = spawn(command[0], command.slice(1), {
      cwd,
      env: { ...process.env, PORT: '0', ...env },
      detached: true,
    });
    let partial = '';
    this.child.stdout.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
      const lines = (partial + text).split('\n');
      partial = lines.pop();
      for (const line of lines) if (line.startsWith('@@')) this.#reports.push(JSON.parse(line.slice(2)));
    });
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    // This comes when the last process that shares its output has gone.
    this.child.on('close', (code, signal) => (this.exit = { code, signal }));
    afterTest(async () => {
      if (!this.exit) this.signalGroup('SIGKILL');
      await this.exited();
      if (/ERROR: \w+Sanitizer|runtime error:/.test(this.stderr)) throw new Error(this.stderr);
    });
  }

  get pid() {
    return this.child.pid;
  }

  /** What the program's processes have passed to `report(name, value)` so far. */
  reports(name: string) {
    return this.#reports.filter((report) => report.name === name).map((report) => report.value);
  }

  /** Waits for the `count`th report of this name, and returns its value. */
  async report(name: string, count = 1) {
    await this.until(() => this.reports(name).length >= count, `report ${count} of '${name}'`);
    return this.reports(name)[count - 1];
  }

  /** Waits for standard output or error to match. */
  output(pattern: RegExp) {
    return this.until(() => pattern.exec(this.stdout) ?? pattern.exec(this.stderr), `output ${pattern}`);
  }

  /** Like `until`, but fails at once, and with the program's output, if the program has ended. */
  until<T>(probe: () => T | Promise<T>, what = String(probe)) {
    const describe = () =>
      `${what}\n--- stdout\n${this.stdout.slice(-3000)}\n--- stderr\n${this.stderr.slice(-6000)}`;
    return until(async () => {
      const ended = this.exit;
      const value = await probe();
      if (!value && ended)
        throw new Error(`The program ended (${ended.code ?? ended.signal}) before ${describe()}`);
      return value;
    }, describe);
  }

  exited() {
    return this.until(() => this.exit, 'the exit of every process');
  }

  signal(signal: NodeJS.Signals) {
    process.kill(this.pid, signal);
  }

  /** As a terminal does for Ctrl-C. */
  signalGroup(signal: NodeJS.Signals) {
    try {
      process.kill(-this.pid, signal);
    } catch (error) {
      // macOS gives EPERM for a group of which only zombies are left.
      if (error.code !== 'ESRCH' && error.code !== 'EPERM') throw error;
    }
  }

  /** The living processes of the group. */
  processes() {
    // To BSD's ps, all that follows an = can be one heading.
    const columns = ['pgid=', 'pid=', 'stat=', 'args='].flatMap((column) => ['-o', column]);
    return execFileSync('ps', ['-A', '-ww', ...columns], { encoding: 'utf8' })
      .split('\n')
      .map((line) => /^\s*(\d+)\s+(\d+)\s+(\S+)\s+(.*)$/.exec(line))
      .filter((row) => row && Number(row[1]) === this.pid && !row[3].startsWith('Z'))
      .map((row) => ({ pid: Number(row[2]), title: row[4].trim() }));
  }
}

/** Starts a file, named from the root of the package. */
export function launchFile(file: string, options: LaunchOptions = {}) {
  return new Program(resolve(ROOT, file), options);
}

/** Gives a program `report(name, value)`, which reaches the test from any of its processes. */
export function withReport(source: string) {
  return `const report = (name, value) => console.log('@@' + JSON.stringify({ name, value }));\n${source}`;
}

/** Starts a program from its source. It can call `report`. */
export function launch(source: string, options: LaunchOptions & { name?: string } = {}) {
  const file = join(programFolder(), options.name ?? 'main.mjs');
  writeFileSync(file, withReport(source));
  return new Program(file, options);
}

/** Runs a program from its source to its end. */
export async function run(source: string, options: LaunchOptions & { name?: string } = {}) {
  const program = launch(source, options);
  await program.exited();
  return program;
}
