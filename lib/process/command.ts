import { createRequire } from 'node:module';
import { basename, dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { PACKAGE_ROOT } from '../core/addon.js';
import { SwooleError } from '../core/errors.js';
import { buildIn, mismatchError, OWN_BUILD } from './build.js';
import { findLinksTo, outliveRelease, Release, startFolder } from './release.js';

/** As they were at the start: a program may change its arguments later. */
const [, main, ...scriptArguments] = process.argv;
/** In its cluster mode PM2 starts a program through a file of its own, which cannot run a second time. */
const script = (main?.endsWith('/ProcessContainer.js') && process.env.pm_exec_path) || main;
const nodeOptions = [...process.execArgv];

const EVALUATES = /^(-e|-p|-pe|--eval|--print)(=|$)/;
const INSPECTS = /^--inspect(-brk|-wait)?(=|$)/;

export function resolveEntry(entry?: string | URL): string {
  if (entry instanceof URL || entry?.startsWith('file:')) return fileURLToPath(entry);
  if (entry !== undefined) return resolve(startFolder, entry);
  if (script && script !== '-' && !nodeOptions.some((option) => EVALUATES.test(option))) return script;
  throw new SwooleError(
    'ERR_NO_ENTRY',
    'Child processes run the entry file again, and this program has none. Run it from a file, or set entry or inProcess.',
  );
}

export function titleFor(name: string, entry: string): string {
  return `swoole-node ${name} (${basename(entry)})`;
}

/** Those of this process's options for Node that suit a child. */
function inheritedOptions(): string[] {
  const options = nodeOptions.filter((option, index) => {
    const previous = nodeOptions[index - 1] ?? '';
    const isTheirValue =
      /^--(input-type|watch-path|watch-kill-signal)$/.test(previous) || EVALUATES.exec(previous)?.[2] === '';
    return !isTheirValue && !EVALUATES.test(option) && !/^--(input-type|watch)/.test(option);
  });
  const inherited = [...options, ...(process.env.NODE_OPTIONS?.split(/\s+/) ?? [])];
  // Each child then picks a free port, and prints it.
  if (inherited.some((option) => INSPECTS.test(option))) options.push('--inspect-port=0');
  return options;
}

type Moves = [from: string, to: string][];

/** Gives a function that moves each path or file URL in a text, such as an option or a list of paths. */
function moverFor(moves: Moves): (text: string) => string {
  if (moves.length === 0) return (text) => text;
  const toUrl = (path: string): string => pathToFileURL(path).href;
  const folders = new Map([...moves, ...moves.map(([from, to]) => [toUrl(from), toUrl(to)] as const)]);
  const longestFirst = [...folders.keys()].sort((a, b) => b.length - a.length);
  const patterns = longestFirst.map((from) => from.replace(/[^\w/]/g, '\\$&'));
  const paths = new RegExp(`(?<=^|[\\s=:"'])(${patterns.join('|')})(?=$|[/:"'])`, 'g');
  return (text) => text.replace(paths, (from) => folders.get(from)!);
}

/** The copy of this package that a child will load. Throws unless it can work with this one. */
function findPackage(entry: string, expectedRoot: string): string {
  let root = expectedRoot;
  if (root !== PACKAGE_ROOT && buildIn(root) === undefined) {
    try {
      // pnpm names the folder after the versions of the package's peers.
      root = dirname(createRequire(entry).resolve('swoole-node/package.json'));
    } catch {
      // The error below names the place where it was expected.
    }
  }
  const build = buildIn(root);
  if (build !== OWN_BUILD) throw mismatchError(OWN_BUILD, build, root);
  return root;
}

/** The variables that name code. Others may name data, which is not this package's to move. */
const PATH_VARIABLES = ['NODE_OPTIONS', 'NODE_PATH', 'PATH', 'PWD', 'SWOOLE_CONFIG'];

export interface CommandOptions {
  entry?: string | URL;
  nodeOptions?: readonly string[];
  /** In place of this process's own arguments. */
  args?: readonly string[];
  /**
   * Default: the one that runs, so that one which is broken or half copied does no harm before its reload. If it
   * has been deleted, the latest takes its place.
   */
  release?: Release;
}

export interface Command {
  entry: string;
  /** For Node. */
  args: string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
  links: Release['links'];
}

/** How Node runs the entry file in a child, as this process was run. */
export function commandFor(options: CommandOptions): Command {
  const ownEntry = resolveEntry(options.entry);
  findLinksTo(dirname(ownEntry));
  const wanted = options.release ?? Release.running;
  const { moves, links } = wanted.exists ? wanted : Release.latest();
  outliveRelease();
  const toRelease = moverFor(moves);
  const entry = toRelease(ownEntry);
  const root = findPackage(entry, toRelease(PACKAGE_ROOT));
  const move = root === PACKAGE_ROOT ? toRelease : moverFor([...moves, [PACKAGE_ROOT, root]]);

  const env = { ...process.env };
  for (const name of PATH_VARIABLES) if (env[name]) env[name] = move(env[name]);
  const forNode = [...inheritedOptions(), ...(options.nodeOptions ?? [])].map(move);
  const args = [
    `--require=${root}/dist/preload.cjs`,
    ...forNode,
    entry,
    ...(options.args ?? scriptArguments),
  ];
  return { entry, args, cwd: move(startFolder), env, links };
}
