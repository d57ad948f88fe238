// Limits that a producer of jobs meets.
import assert from 'node:assert/strict';
import { assertRefused, siteOn } from '../support/cli.js';
import { useRedis } from '../support/redis.js';
import { MiB } from '../support/usage.js';
import { refuses, WITH_JOBS } from './capped.js';

describe('limits of embedded jobs', () => {
  const idle = (options = {}) => ({ setup: `${WITH_JOBS(options)} jobs.attach(server, { queues: [] });` });
  refuses(
    'capacity',
    'for (let i = 0; i < 1e4; i++) await Promise.all(Array.from({ length: 1000 }, () => job.dispatch(i)));',
    /ERR_JOB_QUEUE_FULL: .*capacity/,
    { ...idle({ capacity: 100_000 }), capMiB: 256 },
  );
  refuses(
    'capacityBytes',
    'const data = Buffer.alloc(MiB); for (let i = 0; i < 1e4; i++) await job.dispatch(data);',
    /ERR_JOB_QUEUE_FULL: .*capacityBytes/,
    { ...idle({ capacityBytes: 32 * 2 ** 20 }), capMiB: 256 },
  );
  refuses(
    'a group above capacity',
    'await jobs.batch(job, Array(100_000).fill(1)).dispatch()',
    /ERR_JOB_QUEUE_FULL/,
    {
      ...idle({ capacity: 1000 }),
      capMiB: 256,
    },
  );
  refuses('a payload', `await job.dispatch(HUGE)`, /ERR_VALUE_TOO_LARGE/, idle());
  refuses('an id', `await job.dispatch(1, { id: 'x'.repeat(MiB) })`, /ERR_INVALID_\w+: .*200/, idle());
  refuses(
    'schedules',
    'for (let i = 0; i < 1000; i++) await Promise.all(Array.from({ length: 1000 }, () => jobs.every(1e9, job, i)));',
    /ERR_JOB_QUEUE_FULL: .*schedules/,
    { ...idle(), capMiB: 256 },
  );
  refuses(
    'keepDeadCount',
    `const doomed = () => jobs.batch('undefined', Array(1000).fill('x'.repeat(1000)), { queue: 'default' });
     const first = await doomed().allowFailures().wait();
     for (let i = 0; i < 30; i++) await doomed().allowFailures().wait();
     await jobs.wait(first.jobs[0].id);`,
    /ERR_JOB_NOT_FOUND/,
    {
      settings: { taskWorkerNum: 1 },
      setup: `${WITH_JOBS({ keepDeadCount: 100, keepCompletedCount: 1 })}
        jobs.on('failed', () => {}).attach(server, { concurrency: 100 });`,
      capMiB: 256,
    },
  );
  refuses(
    'keepCompletedCount',
    `const first = await job.dispatch(0);
     for (let i = 0; i < 100; i++) await jobs.batch(job, Array(1000).fill(i)).wait();
     await jobs.wait(first);`,
    /ERR_JOB_NOT_FOUND/,
    {
      settings: { taskWorkerNum: 1 },
      setup: `${WITH_JOBS({ keepCompletedCount: 100 })} jobs.attach(server, { concurrency: 100 });`,
      capMiB: 256,
    },
  );

  const working = (options: object, handler: string, capMiB = 256) => ({
    settings: { taskWorkerNum: 1 },
    setup: `${WITH_JOBS(options)} const work = jobs.define('work', ${handler});
      jobs.on('failed', () => {});
      jobs.attach(server, { concurrency: 10 });`,
    capMiB,
    // Hundreds of mebibytes pass through three processes on the way to some of these.
    quickMs: 30_000,
  });
  const failing = `() => { throw new Error('no'); }`;
  refuses(
    'a result',
    'await jobs.wait(await work.dispatch())',
    /ERR_VALUE_TOO_LARGE/,
    working({}, '() => HUGE'),
  );
  refuses(
    'the texts of a stored error',
    `return jobs.wait(await work.dispatch()).catch(({ message, stack }) => [message.length, stack.length]);`,
    [16_384, 16_384],
    working({}, `() => { throw new Error('x'.repeat(8 * MiB)); }`),
  );
  refuses(
    'the length of a list of dead jobs',
    `for (let i = 0; i < 30; i++) await jobs.batch(work, Array(1000).fill(i)).allowFailures(true).wait();
     return [(await jobs.dead()).length, (await jobs.dead(undefined, 1e6)).length];`,
    [1000, 10_000],
    working({}, failing),
  );
  refuses(
    'keepDeadMs',
    `const id = await work.dispatch();
     while (await jobs.status(id)) await new Promise((resolve) => setTimeout(resolve, 10));
     return jobs.dead();`,
    [],
    working({ keepDeadMs: 100 }, failing),
  );
  const big = `'x'.repeat(MiB)`;
  for (const [what, handler, make] of [
    ['completed jobs', `() => ${big}`, 'jobs.wait(ids[i] = await work.dispatch())'],
    ['dead jobs', failing, `jobs.wait(ids[i] = await work.dispatch(${big})).catch(() => {})`],
  ]) {
    refuses(
      `256 MiB of ${what}`,
      `const ids = [];
       for (let i = 0; i < 320; i++) await ${make};
       const known = (await Promise.all(ids.slice(0, -256).map((id) => jobs.status(id)))).filter(Boolean);
       return [known.length, Boolean(await jobs.status(ids.at(-100)))];`,
      [0, true],
      working({}, handler, 640),
    );
  }
  refuses(
    '256 MiB of finished groups',
    `const first = jobs.batch(work, [1]);
     await first.wait();
     for (let i = 0; i < 320; i++) await jobs.batch(work, [1]).wait();
     await first.wait();`,
    /ERR_JOB_NOT_FOUND/,
    working({ keepCompletedCount: 1e6 }, `() => ${big}`, 768),
  );
});

describe('limits of jobs in a broker', () => {
  const redis = useRedis();
  const open = () => siteOn(redis.options(), `jobs.define('job', () => {}); export default { jobs };`);

  it('64 MiB of stored text', async () => {
    const { jobs } = open();
    await assert.rejects(jobs.dispatch('job', 'x'.repeat(64 * MiB)), { code: 'ERR_VALUE_TOO_LARGE' });
  });

  it('64 MiB of input for queue:push', async () => {
    const input = Buffer.alloc(256 * MiB, ' ');
    const program = await open().site.run('queue:push default', {
      input,
      nodeOptions: ['--max-old-space-size=128'],
    });
    assertRefused(program, 2, /64 MiB/);
  });
});
