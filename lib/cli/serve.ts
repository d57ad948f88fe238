import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { inspect } from 'node:util';
import { writeLog } from '../core/log-output.js';
import { printable } from '../core/logger.js';
import { type Program, ServeMaster } from '../serve/master.js';
import type { ServeOptions } from '../serve/protocol.js';
import { describeAddress } from '../server/bound-socket.js';
import { misuse, reportError, warn } from './failure.js';
import { typeScriptLoader } from './load.js';
import { count } from './output.js';
import { noteServedHere } from './served-here.js';
import { watchSources } from './source-watcher.js';

interface ServeFlags {
  workers?: number;
  taskWorkers?: number;
  set?: Record<string, unknown>;
  watch?: boolean;
  minUptime?: number;
  port?: number;
  host?: string;
  require?: string[];
  import?: string[];
  pidFile?: string;
}

const DEFAULT_MIN_UPTIME_MS = 1000;
/** The command decides these itself. */
const NOT_SETTABLE = /^(entry|in_?process|sock_?type)$/i;

/** Reads one `--set`. A value stays text, which the settings take for numbers and flags too, unless it is an object. */
export function addSetting(text: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  const [, name, value] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new Error('Write it as name=value.');
  if (NOT_SETTABLE.test(name)) throw new Error(`The setting ${name} has no meaning under serve.`);
  return { ...earlier, [name]: value.startsWith('{') ? JSON.parse(value) : value };
}

function programOf(file: string, args: string[], flags: ServeFlags): Program {
  // Links stay in the path, so that a reload follows one that now leads to a new release.
  const entry = resolve(file);
  let found: string;
  try {
    found = createRequire(entry).resolve(entry);
  } catch {
    throw misuse(`There is no program ${entry}.`);
  }
  const loader = typeScriptLoader(found, 'compile it first');
  const imports = [
    ...(loader ? [loader] : []),
    ...(flags.import ?? []),
    new URL('serve-preload.js', import.meta.url).href,
  ];
  const nodeOptions = [
    ...(flags.require ?? []).map((id) => `--require=${id}`),
    ...imports.map((id) => `--import=${id}`),
  ];
  return { entry, args, nodeOptions };
}

function optionsOf({ workers, taskWorkers, pidFile, set, host, watch, minUptime }: ServeFlags): ServeOptions {
  const flagged = Object.entries({ workerNum: workers, taskWorkerNum: taskWorkers, pidFile });
  return {
    host,
    minUptimeMs: minUptime ?? (watch ? 0 : DEFAULT_MIN_UPTIME_MS),
    settings: { ...set, ...Object.fromEntries(flagged.filter(([, value]) => value !== undefined)) },
  };
}

const print = (line: string): void => writeLog(`${line}\n`, 'stdout');

/** The program's own error, with its stack, as Node would have printed it. */
function printCause(error: unknown): void {
  const { cause } = Object(error) as { cause?: { name?: string } };
  if (cause !== undefined && cause?.name !== 'SwooleError') writeLog(`${inspect(cause)}\n`);
}

async function start(program: Program, options: ServeOptions): Promise<ServeMaster> {
  const master = new ServeMaster(program, options);
  const { server } = master;
  const announce = (how: string): void => {
    const { workerNum, taskWorkerNum } = server.stats();
    const team = [
      count(workerNum, 'worker'),
      ...(taskWorkerNum > 0 ? [count(taskWorkerNum, 'task worker')] : []),
    ];
    const places = master.sockets.map(describeAddress).join(', ');
    print(`swoole-node ${how}${places && ` on ${places}`} with ${team.join(' and ')} (pid ${process.pid}).`);
  };
  server.on('afterReload', () => announce('has reloaded, and serves'));
  try {
    await master.start();
  } catch (error) {
    printCause(error);
    throw error;
  }
  announce('serves');
  return master;
}

/** Resolves when the server has stopped. */
export async function serve(file: string, args: string[], flags: ServeFlags): Promise<void> {
  const [program, options] = [programOf(file, args, flags), optionsOf(flags)];
  if (flags.port !== undefined) process.env.PORT = String(flags.port);
  if (!noteServedHere() && options.settings.pidFile === undefined)
    warn('No pid file could be written, so "swoole-node reload" will not find this server. Give --pid-file.');

  let master: ServeMaster | undefined;
  let hasChanged = false;
  let onChange = (): void => {};
  if (flags.watch) {
    await watchSources(process.cwd(), (file) => {
      print(`${printable(file)} has changed.`);
      hasChanged = true;
      onChange();
    });
    // Until there is a server to take the signal, it asks for another try.
    process.on('SIGUSR1', () => master || onChange());
  }
  while (!master) {
    hasChanged = false;
    try {
      master = await start(program, options);
    } catch (error) {
      if (!flags.watch || (error as { code?: string }).code !== 'ERR_WORKER_START') throw error;
      reportError(error);
      print('Waiting for a change.');
      if (!hasChanged) await new Promise<void>((resolve) => (onChange = resolve));
    }
  }
  const { server } = master;
  onChange = () => void server.reload();
  if (hasChanged) onChange();
  await new Promise((resolve) => server.on('shutdown', resolve));
}
