// What the program itself writes to standard output and error, in a process that has children or is one.
import { fstatSync } from 'node:fs';
import { addon } from '../core/addon.js';

const native = addon<{ setNonBlocking(fd: number): void }>();

/** A process that is asked to exit waits no longer than this for a reader that takes nothing. */
const READER_PATIENCE_MS = 2000;

/**
 * Node queues what a full pipe cannot take. But to start a child, and the exit of a child, make the pipe blocking
 * for every process that shares it, and the next `console.log()` could then stop the master.
 */
export function keepOutputNonBlocking(): void {
  for (const fd of [1, 2]) {
    try {
      const stats = fstatSync(fd);
      if (stats.isFIFO() || stats.isSocket()) native.setNonBlocking(fd);
    } catch {
      // The program has closed it.
    }
  }
}

function flush(stream: NodeJS.WriteStream, patienceMs: number): Promise<void> {
  if (stream.writableLength === 0) return Promise.resolve();
  return new Promise((resolve) => {
    let left = stream.writableLength;
    const look = (): void => {
      if (stream.writableLength >= left) resolve();
      left = stream.writableLength;
    };
    if (patienceMs < Infinity) setInterval(look, patienceMs);
    stream.on('error', () => resolve()).write('', () => resolve());
  });
}

/** For a process that is about to exit: resolves when its queued output has been written, or cannot be. */
export async function flushStandardOutput(patienceMs = READER_PATIENCE_MS): Promise<void> {
  await Promise.all([process.stdout, process.stderr].map((stream) => flush(stream, patienceMs)));
}
