import { addon } from './addon.js';

const native = addon<{ writeLog(fd: number, entry: string): void }>();

/**
 * Writes whole lines to a log, which can neither block this process nor fail it. native/os/log_writer.h tells
 * what waits and what is dropped.
 */
export function writeLog(entry: string, to: 'stdout' | 'stderr' = 'stderr'): void {
  const stream = process[to];
  // PM2 and test runners collect output by replacing `write`, and the stream of a thread has no descriptor.
  if (Object.hasOwn(stream, 'write') || stream.fd === undefined) stream.write(entry);
  else native.writeLog(stream.fd, entry);
}
