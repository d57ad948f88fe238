// Lets `swoole-node reload` and `stop` find the `serve` that was started in the same folder, with no flag.
// Its pid file is in the folder for temporary files, because that of the program may be read-only.
import { lstatSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writePidFile } from '../process/pid-file.js';
import { namesOfStartFolder } from '../process/release.js';
import { misuse } from './failure.js';
import { ownerOf } from './pid-owner.js';

const folder = (): string => join(tmpdir(), `swoole-node-${process.getuid!()}`);

/** One for each name of this folder. Through a link such as `current`, a later release has the same name. */
function prefixes(): string[] {
  const { createHash } = process.getBuiltinModule('node:crypto');
  return namesOfStartFolder().map(
    (name) => `${createHash('sha256').update(name).digest('hex').slice(0, 16)}-`,
  );
}

/** Another user could have made the folder, and put links into it. */
function isPrivate(path: string): boolean {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && stats.uid === process.getuid!() && (stats.mode & 0o077) === 0;
}

function filesOfHere(): string[] {
  const own = prefixes();
  const names = isPrivate(folder()) ? readdirSync(folder()) : [];
  return names
    .filter((name) => own.some((prefix) => name.startsWith(prefix)))
    .map((name) => join(folder(), name));
}

/** False if the pid file cannot be written. It is removed when this process exits. */
export function noteServedHere(): boolean {
  try {
    mkdirSync(folder(), { recursive: true, mode: 0o700 });
    if (!isPrivate(folder())) return false;
    for (const file of filesOfHere()) if (ownerOf(file).state === 'stale') rmSync(file, { force: true });
    for (const prefix of prefixes()) writePidFile(join(folder(), `${prefix}${process.pid}.pid`));
    return true;
  } catch {
    return false;
  }
}

/** The pid file of the one `serve` that runs in this folder, if there is one. */
export function findServedHere(): string | undefined {
  const running = new Map<number, string>();
  for (const file of filesOfHere()) {
    const owner = ownerOf(file);
    if (owner.state === 'running') running.set(owner.pid, file);
  }
  if (running.size < 2) return [...running.values()][0];
  throw misuse(
    `${running.size} servers were started in this folder. Give each, and this command, a --pid-file.`,
  );
}
