import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SwooleError } from '../core/errors.js';

/** As they were at the start: a program may change its folder and its arguments later. */
export const startFolder = process.cwd();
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

/** The arguments with which Node runs `entry` as this process was run. */
export function commandFor(
  entry: string,
  extraOptions: readonly string[],
  args: readonly string[] = scriptArguments,
): string[] {
  const options = nodeOptions.filter((option, index) => {
    const previous = nodeOptions[index - 1] ?? '';
    const isTheirValue =
      /^--(input-type|watch-path|watch-kill-signal)$/.test(previous) || EVALUATES.exec(previous)?.[2] === '';
    return !isTheirValue && !EVALUATES.test(option) && !/^--(input-type|watch)/.test(option);
  });
  const inherited = [...options, ...(process.env.NODE_OPTIONS?.split(/\s+/) ?? [])];
  // Each child then picks a free port, and prints it.
  if (inherited.some((option) => INSPECTS.test(option))) options.push('--inspect-port=0');
  const preload = fileURLToPath(new URL('preload.cjs', import.meta.url));
  return [`--require=${preload}`, ...options, ...extraOptions, entry, ...args];
}
