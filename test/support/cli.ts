import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Jobs } from 'swoole-node/jobs';
import { afterTest } from './cleanup.js';
import { launchFile, type LaunchOptions, type Program, withReport } from './program.js';
import { programFolder } from './scratch.js';

/** A folder with a configuration, in which the swoole-node command runs. */
export class Site {
  constructor(
    readonly env: Record<string, string> = {},
    readonly folder = programFolder(),
  ) {}

  write(name: string, content: string | Uint8Array) {
    writeFileSync(join(this.folder, name), content);
    return join(this.folder, name);
  }

  /** `source` has `jobs` and `report`. Each worker process reports 'started' with its pid. */
  configure(source: string) {
    const preamble = `import { existsSync } from 'node:fs';
      import { setTimeout as sleep } from 'node:timers/promises';
      import { FatalError, Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs({ brokerTimeoutMs: process.env.BROKER_TIMEOUT_MS ?? 60_000 });
      const untilFile = async (file) => { while (!existsSync(file)) await sleep(5); };
      jobs.onWorkerStart(() => report('started', process.pid));`;
    this.write('swoole.config.mjs', withReport(`${preamble}\n${source}`));
    return this;
  }

  /** Words are separated by spaces, unless they come as an array. */
  start(args: string | string[], options: LaunchOptions = {}) {
    const words = typeof args === 'string' ? args.split(' ').filter(Boolean) : args;
    return launchFile('dist/cli.js', {
      ...options,
      args: words,
      cwd: this.folder,
      env: { ...this.env, ...options.env },
    });
  }

  async run(args: string | string[], options: LaunchOptions & { input?: string | Uint8Array } = {}) {
    const program = this.start(args, options);
    program.child.stdin.on('error', () => {}).end(options.input);
    await program.exited();
    return program;
  }

  /** Gives the output of a command that must succeed. */
  async output(...call: Parameters<Site['run']>) {
    const program = await this.run(...call);
    assert.equal(program.exit.code, 0, program.stderr);
    return program.stdout;
  }

  async json(...call: Parameters<Site['run']>) {
    return JSON.parse(await this.output(...call));
  }

  /** Starts worker:run, and waits until it is ready. */
  async work(args: string, options?: LaunchOptions) {
    const program = this.start(`worker:run ${args}`, options);
    await program.output(/is ready in/);
    return program;
  }
}

/** A site whose environment names this broker, and the test's own way to the same queues. */
export function siteOn(
  { driver, prefix, store }: { driver: string; prefix: string; store?: string },
  source: string,
) {
  const logger = { info() {}, warn() {}, error() {} };
  const jobs = new Jobs({ driver, prefix, store, logger, brokerTimeoutMs: 60_000 });
  afterTest(() => jobs.close());
  const env = { SWOOLE_DRIVER: driver, SWOOLE_PREFIX: prefix, SWOOLE_STORE: store ?? '' };
  return { jobs, site: new Site(env).configure(source) };
}

/** The command has ended with this code, and one line of error. */
export function assertRefused(program: Program, code: number, message: RegExp) {
  assert.match(program.stderr, /^error: [^\n]+\n$/);
  assert.match(program.stderr, message);
  assert.equal(program.exit.code, code);
}

export async function metricsUrl(program: Program) {
  return (await program.output(/http:\/\/\S+\/metrics/))[0];
}
