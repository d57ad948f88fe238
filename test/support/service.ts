// What the private Redis and RabbitMQ have in common.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';

/** The path of a program in one of `folders` or on the PATH. */
export function findProgram(name: string, folders: string[] = []) {
  const paths = [...folders, ...process.env.PATH.split(delimiter)].map((folder) => join(folder, name));
  return paths.find((path) => existsSync(path));
}

/** Call it in a `describe`. Without the program that suite is skipped, or fails if CI is set. */
export function needProgram(path: string | undefined, debianPackage: string, brewPackage: string) {
  before(function () {
    if (path) return;
    const hint = `Install it: sudo apt-get install ${debianPackage}, or brew install ${brewPackage}.`;
    if (process.env.CI) throw new Error(`${debianPackage} is missing. ${hint}`);
    console.warn(`Skipping "${this.test.parent.fullTitle()}": ${debianPackage} is missing. ${hint}`);
    this.skip();
  });
}

/** A free port below those that the system hands out, so that nothing takes it while its server restarts. */
export async function freePort() {
  const range = '/proc/sys/net/ipv4/ip_local_port_range';
  const limit = Math.max(12_000, existsSync(range) ? parseInt(readFileSync(range, 'utf8')) : 32_768);
  for (;;) {
    const probe = createServer().listen(10_000 + Math.floor(Math.random() * (limit - 10_000)), '127.0.0.1');
    if (!(await once(probe, 'listening').catch(() => false))) continue;
    const { port } = probe.address() as AddressInfo;
    await once(probe.close(), 'close');
    return port;
  }
}

export function isListening(port: number) {
  const socket = connect(port, '127.0.0.1');
  const connected = once(socket, 'connect').then(Boolean, () => false);
  return connected.finally(() => socket.destroy());
}

/** A server in a process group of its own, which does not outlive this process. */
export class Service {
  output = '';
  readonly #child: ChildProcess;
  readonly #closed: Promise<unknown>;
  #hasEnded = false;

  constructor(program: string, args: string[], env: Record<string, string> = {}) {
    this.#child = spawn(program, args, {
      env: { ...process.env, LD_PRELOAD: '', ...env },
      detached: true,
    });
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream.on('data', (text) => (this.output = (this.output + text).slice(-20_000)));
    }
    // Its input ends however this process does, and it then takes the server down.
    const guard = spawn('sh', ['-c', 'read _; kill -9 "-$0"', `${this.#child.pid}`], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
    });
    this.#closed = once(this.#child, 'close').then(() => {
      this.#hasEnded = true;
      guard.kill('SIGKILL');
      return once(guard, 'close');
    });
  }

  /** Throws with its output if it has ended. */
  checkAlive() {
    if (this.#hasEnded) throw new Error(`The server has ended:\n${this.output}`);
    return true;
  }

  signal(signal: NodeJS.Signals) {
    try {
      if (!this.#hasEnded) process.kill(-this.#child.pid, signal);
    } catch (error) {
      if (error.code !== 'ESRCH' && error.code !== 'EPERM') throw error;
    }
  }

  async kill() {
    this.signal('SIGKILL');
    await this.#closed;
  }
}

/** A broker with a port and a folder of its own. */
export abstract class PrivateBroker {
  port: number;
  folder: string;
  protected service?: Service;
  #prefixes = 0;

  abstract get url(): string;

  /** For `new Jobs()`, with a prefix that nothing else uses. */
  options() {
    return { driver: this.url, prefix: `test${++this.#prefixes}` };
  }

  /** With SIGKILL. After `start` it is back, with the same port and files. */
  async kill() {
    await this.service?.kill();
    this.service = undefined;
  }

  async stop() {
    await this.kill();
    if (this.folder) rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
