// Tells whether the process that a pid file names is the one that wrote it. The writer keeps the file open.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { addon } from '../core/addon.js';
import { decodeText } from '../core/text.js';

type Owner =
  | { state: 'missing' | 'invalid' }
  /** It is `unknown` if it runs but cannot be looked into, as another user's process. */
  | { state: 'running' | 'stale' | 'unknown'; pid: number };

const MAX_FILE_BYTES = 64;

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

const native = addon<{ isProcessAlive(pid: number): boolean }>();

/** False also for a process that has exited and not been collected, which a container's first one may never do. */
export const isRunning = (pid: number): boolean => native.isProcessAlive(pid);

function writesOnLinux(pid: number, file: string): boolean | undefined {
  const { dev, ino } = statSync(file, { bigint: true });
  try {
    return readdirSync(`/proc/${pid}/fd`).some((fd) => {
      const open = statSync(`/proc/${pid}/fd/${fd}`, { bigint: true, throwIfNoEntry: false });
      if (open?.dev !== dev || open.ino !== ino) return false;
      // The last octal digit is 1 for writing only. A pager or an editor may have the file open too.
      return /^flags:\s*\d*1$/m.test(readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'latin1'));
    });
  } catch (error) {
    return codeOf(error) === 'ENOENT' ? false : undefined;
  }
}

function writesByLsof(pid: number, file: string): boolean | undefined {
  try {
    process.kill(pid, 0);
  } catch (error) {
    // lsof lists nothing of another user's process.
    if (codeOf(error) === 'EPERM') return undefined;
  }
  const { error, stdout } = spawnSync('lsof', ['-a', '-p', String(pid), '-Fa', '--', file], {
    encoding: 'utf8',
  });
  return error ? undefined : /^aw$/m.test(stdout);
}

export function ownerOf(file: string): Owner {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) return { state: 'missing' };
  if (!stats.isFile() || stats.size > MAX_FILE_BYTES) return { state: 'invalid' };
  const text = decodeText(readFileSync(file)).trim();
  // A power cut can leave a file empty, or full of zeros.
  if (text.replaceAll('\0', '') === '') return { state: 'missing' };
  // Zero and negative numbers would name whole groups of processes.
  if (!/^[1-9]\d{0,8}$/.test(text)) return { state: 'invalid' };
  const pid = Number(text);
  if (!isRunning(pid)) return { state: 'stale', pid };
  const writes = process.platform === 'linux' ? writesOnLinux(pid, file) : writesByLsof(pid, file);
  return { state: writes === undefined ? 'unknown' : writes ? 'running' : 'stale', pid };
}
