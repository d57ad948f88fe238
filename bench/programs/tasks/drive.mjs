import { randomBytes } from 'node:crypto';
import { check, options, repeat, report } from '../measure.mjs';
import { cpuSeconds, processesWith } from '../usage.mjs';

/** Returns what times a turn of `echo(value)`, which must resolve with a copy of the value that another process or thread made. */
export function driver(echo) {
  const { inFlight, bytes } = options;
  const buffer = bytes && randomBytes(bytes);
  const call = bytes
    ? async (id) => {
        buffer[0] = buffer[bytes - 1] = id;
        const result = await echo(buffer);
        check(result.length === bytes && result[0] === id % 256 && result.at(-1) === id % 256, 'buffer');
      }
    : async (id) => check((await echo({ id, name: 'resize', done: false })).id === id, 'object');

  let pids;
  return async (seconds) => {
    pids ??= processesWith(process.pid);
    const cpuBefore = cpuSeconds(pids);
    const run = await repeat(call, inFlight, seconds);
    const cpu = ((cpuSeconds(pids) - cpuBefore) * 1e6) / run.count;
    if (bytes) check(buffer.equals(await echo(buffer)), 'contents of the buffer');
    report({ rate: run.count / run.seconds, roundTrip: (run.seconds * 1e6) / run.count, cpu });
  };
}
