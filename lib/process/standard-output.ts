// What the program itself writes to standard output and error, in a process that has children or is one.
import { fstatSync } from 'node:fs';
import { addon } from '../core/addon.js';

const native = addon<{ setNonBlocking(fd: number): void }>();

/** A process that is asked to exit waits no longer than this for a reader that takes nothing. */
const READER_PATIENCE_MS = 2000;

let isLog = false;

/** For a supervisor and its children, whose output is a log: a write that fails is dropped, and ends nothing. */
export function treatOutputAsLog(): void {
  if (isLog) return;
  isLog = true;
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
}

/**
 * Node queues what a full pipe cannot take. But to start a child, and the exit of a child, make the pipe blocking
 * for every process that shares it, and the next `console.log()` could then stop the supervisor.
 */
export function keepLogNonBlocking(): void {
  for (const fd of isLog ? [1, 2] : []) {
    try {
      const stats = fstatSync(fd);
      if (stats.isFIFO() || stats.isSocket()) native.setNonBlocking(fd);
    } catch {
      // The program has closed it.
    }
  }
}

/** `writableLength` falls only when a whole batch has left, so the part of it that libuv still has counts too. */
function unsentOf(stream: NodeJS.WriteStream): string {
  const { _handle: handle } = stream as { _handle?: { writeQueueSize?: number } };
  return `${stream.writableLength} ${handle?.writeQueueSize}`;
}

function flush(stream: NodeJS.WriteStream, patienceMs: number): Promise<void> {
  if (stream.writableLength === 0) return Promise.resolve();
  return new Promise((resolve) => {
    let before = unsentOf(stream);
    const look = (): void => {
      if (unsentOf(stream) === before) resolve();
      before = unsentOf(stream);
    };
    if (patienceMs < Infinity) setInterval(look, patienceMs);
    stream.on('error', () => resolve()).write('', () => resolve());
  });
}

/** For a process that is about to exit: resolves when its queued output has been written, or cannot be. */
export async function flushStandardOutput(patienceMs = READER_PATIENCE_MS): Promise<void> {
  await Promise.all([process.stdout, process.stderr].map((stream) => flush(stream, patienceMs)));
}
