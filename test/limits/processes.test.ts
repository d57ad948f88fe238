// Limits that the parent of a Process or a ProcessPool meets.
import { refuses } from './capped.js';

const BLOCK = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)';

/** Whether `call` is refused within `limitMiB` of large values, or within a few million tiny ones. */
function refusesBoth(title: string, call: string, limitMiB: number, setup: string) {
  for (const [what, value, most] of [
    ['large', 'Buffer.alloc(MiB)', limitMiB + 1],
    ['tiny', '1', 1e7],
  ]) {
    refuses(
      `${title}, in ${what} values`,
      `const value = ${value};
       let taken = 0;
       while (taken <= ${most} && ${call}) taken++;
       return taken >= ${limitMiB - 4} && taken <= ${most};`,
      true,
      { setup, inMaster: true, capMiB: 128 + 2 * limitMiB },
    );
  }
}

describe('limits of a Process', () => {
  const started = (main: string) => `const child = new swoole.Process(${main}); await child.start();`;
  refusesBoth('what waits for the child', 'child.write(value)', 128, started(`() => ${BLOCK}`));
  refuses('one value', 'child.write(HUGE)', /ERR_VALUE_TOO_LARGE/, {
    setup: started(`() => ${BLOCK}`),
    inMaster: true,
  });
  refuses(
    'values that wait() keeps',
    `child.write('go');
     void child.wait();
     while (taken.get() === 0) await new Promise((resolve) => setTimeout(resolve, 10));
     let count = 0;
     while (count < taken.get() && child.read()?.[0] === count) count++;
     return count > 100_000 && count === taken.get();`,
    true,
    {
      // The child gives the parent time to take everything, so only a parent that has stopped makes it fail.
      setup: `const taken = new swoole.Atomic();
        ${started(`async (self) => {
          self.read();
          self.on('message', () => {});
          let count = 0;
          for (let refusals = 0; refusals < 100; refusals++) {
            while (self.write([count, 'x'.repeat(500)])) [count, refusals] = [count + 1, 0];
            await new Promise((resolve) => setTimeout(resolve, 20));
          }
          taken.set(count);
        }`)}`,
      inMaster: true,
      capMiB: 384,
    },
  );
});

describe('limits of a ProcessPool', () => {
  refuses('1,000 workers', 'new swoole.ProcessPool(1001)', /ERR_INVALID_ARGUMENT: .*1000/);
  const stuck = `const pool = new swoole.ProcessPool(1).on('message', () => ${BLOCK}); await pool.start();`;
  refusesBoth('what waits for a worker', 'pool.sendMessage(value)', 64, stuck);
});
