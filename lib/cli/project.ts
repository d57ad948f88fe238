import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, show } from '../core/errors.js';
import { integer, satisfying, text } from '../core/settings.js';
import { suggest } from '../core/suggest.js';
import { type Control, controls } from '../jobs/control.js';
import { Jobs } from '../jobs/jobs.js';
import { checkLabel, imposed, reader, readGivenJobsOptions, worker } from '../jobs/options.js';
import type { JobsOptions } from '../jobs/types.js';
import type { Config, WorkerConfig } from './define.js';
import { misuse } from './failure.js';
import { findConfig, importConfig } from './load.js';

const isRecord = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const supervision = { pidFile: text, metricsPort: integer(0, 65_535), metricsHost: text };
const { name: _name, ...workerRules } = worker;

export const MAX_INSTANCES = 1024;

export const readWorkerConfig = reader<WorkerConfig>({
  ...workerRules,
  ...supervision,
  instances: integer(1, MAX_INSTANCES),
  description: text,
});

const readConfig = reader<Config>({
  ...supervision,
  jobs: satisfying('what new Jobs() gave, from the same installation of swoole-node', (value) =>
    controls.has(value as object),
  ),
  workers: satisfying('an object with the workers by name', isRecord),
});

function jobsOptionsFromEnvironment(): JobsOptions {
  const options: JobsOptions = {};
  for (const name of ['driver', 'store', 'prefix']) {
    const variable = `SWOOLE_${name.toUpperCase()}`;
    const given = { [name]: process.env[variable]?.trim() || undefined };
    const checked = locatingErrors(variable, () => readGivenJobsOptions(given));
    // The store in the code belongs to the driver in the code.
    if (checked.driver && !checked.driver.startsWith('amqp')) options.store = undefined;
    Object.assign(options, checked);
  }
  return options;
}

/** Says where a bad setting is. */
function locatingErrors<Result>(place: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw misuse(`In ${place}: ${messageOf(error)}`, error);
  }
}

/** The checked configuration, with the environment's broker in force. */
export class Project {
  /** Undefined if there is none. */
  readonly file?: string;
  readonly pidFile?: string;
  readonly workers = new Map<string, WorkerConfig>();
  readonly #jobs?: Jobs;

  static async load(given: string | undefined): Promise<Project> {
    const file = findConfig(given);
    let used = jobsOptionsFromEnvironment();
    // The file may set variables itself, as through dotenv. Workers inherit those, so they must count here too.
    imposed.options = () => (used = jobsOptionsFromEnvironment());
    try {
      if (!file) return new Project(undefined, { jobs: used.driver && new Jobs() });
      const project = new Project(file, await importConfig(file));
      if (!project.#jobs || isDeepStrictEqual(used, jobsOptionsFromEnvironment())) return project;
      throw misuse(
        `${file} sets SWOOLE_DRIVER, SWOOLE_STORE or SWOOLE_PREFIX after new Jobs(). Set them first.`,
      );
    } finally {
      imposed.options = undefined;
    }
  }

  private constructor(file: string | undefined, exported: unknown) {
    if (!isRecord(exported) || exported instanceof Jobs) {
      throw misuse(`${file} must end with: export default { jobs, workers }.`);
    }
    const { jobs, workers = {}, ...defaults } = locatingErrors(file!, () => readConfig(exported));
    const locate = (path?: string): string | undefined => path && resolve(dirname(file!), path);
    this.file = file;
    this.#jobs = jobs;
    this.pidFile = locate(defaults.pidFile);
    const entries = Object.entries(workers);
    if (entries.length === 0 && jobs && this.control.registry.queues.length > 0)
      entries.push(['default', {}]);
    for (const [name, given] of entries) {
      const own = locatingErrors(
        `the worker ${show(name)}`,
        () => (checkLabel('The name', name), readWorkerConfig(given)),
      );
      this.workers.set(name, { ...defaults, ...own, pidFile: locate(own.pidFile) ?? this.pidFile });
    }
  }

  get jobs(): Jobs {
    if (this.#jobs) return this.#jobs;
    throw this.file
      ? misuse(`${this.file} has no jobs. Export { jobs, workers } as its default.`)
      : this.missing();
  }

  get control(): Control {
    return controls.get(this.jobs)!;
  }

  get isEmbedded(): boolean {
    return this.control.settings.driver === 'embedded';
  }

  /** For commands that would otherwise act on an empty queue of their own, and lose what they add. */
  requireBroker(): Jobs {
    if (!this.isEmbedded) return this.jobs;
    throw misuse(
      "The embedded queue is in one program's memory, where this command cannot reach it. " +
        'Give new Jobs() a redis:// or amqp:// driver, or set SWOOLE_DRIVER.',
    );
  }

  /** Those of its jobs and of its workers. */
  get queues(): string[] {
    const worked = [...this.workers.values()].flatMap(({ queues }) => queues ?? []);
    return [...new Set([...this.control.registry.queues, ...worked])];
  }

  worker(name: string): WorkerConfig {
    const found = this.workers.get(name);
    if (found) return found;
    if (!this.file) throw this.missing();
    throw misuse(`${this.file} has no worker ${show(name)}. ${suggest(name, this.workers.keys())}`);
  }

  missing(): Error {
    return misuse(
      `There is no swoole.config.js, .mjs or .ts in ${process.cwd()}. Write one, or name it with --config.`,
    );
  }

  async close(): Promise<void> {
    await this.#jobs?.close();
  }
}
