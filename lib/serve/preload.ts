// Runs in each child of `swoole-node serve`, before the program.
import { createRequire, Module } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { prepareGlobals } from '../adapters/fetch-globals.js';
import { lendToRequire, usesTsx } from '../core/tsx.js';
import { SwooleError } from '../core/errors.js';
import { keepSocketFiles } from '../node-http/socket-files.js';
import { isServed } from '../process/gate.js';
import { birth } from '../process/identity.js';
import { bequeath, inherited } from '../process/inheritance.js';
import { callMaster, canCallMaster } from '../process/master-calls.js';
import { findFetchExport, serveFetchExport } from './fetch-export.js';
import { takeOverListen } from './listen.js';
import { type Grant, ServedProgram } from './program.js';
import { OPTIONS, type ServeOptions } from './protocol.js';

async function importMain(entry: string): Promise<object> {
  // By then Node has begun to load the program as its main module, and this import gives that same module.
  await nextTurn();
  // If it cannot be loaded, Node reports that.
  return import(pathToFileURL(createRequire(entry).resolve(entry)).href).catch(() => ({})) as Promise<object>;
}

async function requireAsMain(entry: string): Promise<object> {
  return {
    default: (Module as unknown as { _load(id: string, parent: null, isMain: true): unknown })._load(
      entry,
      null,
      true,
    ),
  };
}

/** Each worker would become a primary, whose own workers no reload waits for. */
function refuseCluster(): void {
  const cluster = process.getBuiltinModule('node:cluster') as unknown as { fork(): never };
  cluster.fork = () => {
    throw new SwooleError(
      'ERR_INVALID_STATE',
      'swoole-node serve starts the workers itself, so the program must not call cluster.fork(). Serve the file that its workers run.',
    );
  };
}

async function prepare(): Promise<void> {
  const options = inherited<ServeOptions>(OPTIONS)!.data;
  bequeath(OPTIONS, () => ({ data: options, fds: [] }));
  // It must not reach the programs that this one forks.
  process.execArgv = process.execArgv.filter((argument) => argument !== `--import=${import.meta.url}`);
  if (usesTsx()) await lendToRequire();

  refuseCluster();
  prepareGlobals();
  if (canCallMaster) keepSocketFiles((path) => callMaster<boolean>('hasFile', path).data);

  const program = new ServedProgram(options);
  let callsListen = false;
  let exportsGrant: Grant | undefined;
  takeOverListen(program, () => {
    callsListen = true;
    // It exports its application, and after some preparation serves that itself.
    if (exportsGrant) program.release(exportsGrant);
  });

  process.on('beforeExit', () => {
    if (program.hasListened) return;
    birth!.fail(
      new SwooleError(
        'ERR_WORKER_START',
        'The program neither calls listen() on a server, nor has a default export with a fetch method.',
      ),
    );
  });

  const serveExport = async (module: object): Promise<void> => {
    const exported = callsListen ? undefined : findFetchExport(module);
    if (exported) exportsGrant = await serveFetchExport(program, exported, options);
  };
  const entry = process.argv[1];
  // On Node 20, a .cts file that comes through Node's own loader cannot require an ES package.
  const loadsItHere = usesTsx() && entry.endsWith('.cts');
  (loadsItHere ? requireAsMain(entry) : importMain(entry)).then(serveExport).catch(birth!.fail);
  // Node starts the program when this module has ended.
  if (loadsItHere) await new Promise(() => {});
}

if (isServed && isMainThread) await prepare();
