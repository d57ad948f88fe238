// reload and stop, for a worker:run or a server.
import { resolve } from 'node:path';
import { show } from '../core/errors.js';
import { sleep } from '../core/timeout.js';
import { CommandError, EXIT, misuse } from './failure.js';
import { print } from './output.js';
import { isRunning, ownerOf } from './pid-owner.js';
import type { Project } from './project.js';
import { findServedHere } from './served-here.js';
import { exactDuration } from './units.js';

const POLL_MS = 20;

/** A file that is given outright needs no configuration, so that a broken one never keeps a program from stopping. */
export async function findPidFile(
  open: () => Promise<Project>,
  name: string | undefined,
  given: string | undefined,
): Promise<string> {
  if (given !== undefined) return resolve(given);
  const served = name === undefined ? findServedHere() : undefined;
  if (served) return served;
  const project = await open();
  if (name !== undefined) {
    const { pidFile } = project.worker(name);
    if (pidFile) return pidFile;
    throw misuse(`The worker ${show(name)} has no pidFile. Set one, or give --pid-file.`);
  }
  if (project.pidFile) return project.pidFile;
  const names = [...project.workers.keys()].filter((known) => project.worker(known).pidFile);
  if (names.length === 1) return project.worker(names[0]).pidFile!;
  throw misuse(
    names.length > 1
      ? `Name one of the workers: ${names.join(', ')}.`
      : 'Give --pid-file, or set pidFile in the configuration.',
  );
}

function signalOwner(file: string, signal: NodeJS.Signals): number {
  const owner = ownerOf(file);
  switch (owner.state) {
    case 'running':
      process.kill(owner.pid, signal);
      return owner.pid;
    case 'missing':
      throw new CommandError(EXIT.notRunning, `Nothing is running: there is no pid in ${file}.`);
    case 'stale':
      throw new CommandError(
        EXIT.notRunning,
        `Nothing is running: the process ${owner.pid} that wrote ${file} has gone. No signal was sent.`,
      );
    case 'invalid':
      throw new CommandError(EXIT.failed, `${file} does not hold a pid. No signal was sent.`);
    case 'unknown':
      throw new CommandError(
        EXIT.failed,
        `Cannot tell whether the process ${owner.pid} wrote ${file}, so no signal was sent. Run this as its user.`,
      );
  }
}

export function reload(file: string, flags: { taskWorkers?: boolean }): void {
  const pid = signalOwner(file, flags.taskWorkers ? 'SIGUSR2' : 'SIGUSR1');
  print(`Asked the process ${pid} to reload. Its log tells if that fails.`);
}

export async function stop(file: string, flags: { timeout: number; wait: boolean }): Promise<void> {
  const pid = signalOwner(file, 'SIGTERM');
  if (!flags.wait) return print(`Asked the process ${pid} to stop.`);
  for (const deadline = performance.now() + flags.timeout; isRunning(pid); await sleep(POLL_MS)) {
    if (performance.now() < deadline) continue;
    const message = `The process ${pid} was asked to stop, and is still finishing after ${exactDuration(flags.timeout)}.`;
    throw new CommandError(EXIT.failed, message);
  }
  print(`The process ${pid} has stopped.`);
}
