// Limits that a program meets in its own calls.
import assert from 'node:assert/strict';
import { rawClient } from '../support/server.js';
import { itRefuses, serverRunning, WITH_JOBS } from './capped.js';

interface Case {
  settings?: object;
  setup?: string;
  capMiB?: number;
}

/** `expected` is what `body` returns, or a pattern for the code and message of what it throws. */
function refuses(title: string, body: string, expected: unknown, { capMiB = 128, ...options }: Case = {}) {
  itRefuses(title, serverRunning(body, options), capMiB, async (server) => {
    await (await rawClient(server.port)).write('GET / HTTP/1.1\r\nHost: limits\r\n\r\n');
    const outcome = await server.report('outcome');
    if (expected instanceof RegExp) assert.match(`${outcome?.code}: ${outcome?.message}`, expected);
    else assert.deepEqual(outcome, expected);
  });
}

/** Its pages are never touched, so it costs memory only if the server copies it. */
const HUGE = 'Buffer.alloc(1024 * MiB)';
/** The only task worker hangs in its first task. */
const STUCK = { settings: { taskWorkerNum: 1 }, setup: `server.on('task', () => new Promise(() => {}));` };

describe('limits of servers', () => {
  const construct = (settings: string) => `await new Server('127.0.0.1', 0, ${settings}).start()`;
  refuses('workerNum', construct('{ workerNum: 1e6 }'), /ERR_INVALID_SETTING: .*workerNum/);
  refuses('maxMessageBytes, for a message', `server.sendMessage(${HUGE}, 1)`, /ERR_VALUE_TOO_LARGE/, {
    settings: { workerNum: 2 },
    setup: `server.on('pipeMessage', () => {});`,
  });
  refuses(
    'mail for a worker that is stuck',
    `const message = Buffer.alloc(64 * KiB);
     let taken = 0;
     for (let i = 0; i < 20_000; i++) taken += server.sendMessage(message, 1 - server.workerId);
     return taken * message.length < 256 * MiB;`,
    true,
    {
      settings: { workerNum: 2 },
      setup: `const never = new swoole.Atomic(); server.on('pipeMessage', () => never.wait(0));`,
      capMiB: 384,
    },
  );
});

describe('limits of tasks', () => {
  const full = /ERR_TASK_QUEUE_FULL: .*taskQueueSize.*taskQueueBytes/;
  refuses('taskQueueSize', 'for (let i = 0; i < 1e7; i++) server.task(i);', full, STUCK);
  refuses(
    'taskQueueBytes',
    'const data = Buffer.alloc(MiB); for (let i = 0; i < 1e4; i++) server.task(data);',
    full,
    {
      ...STUCK,
      capMiB: 256,
    },
  );
  refuses(
    'calls that wait for room',
    `let refusal;
     for (let i = 0; i < 1e7 && !refusal; i++) {
       server.taskwait(i).catch((error) => (refusal = error));
       if (i % 1000 === 0) await null;
     }
     throw refusal;`,
    /ERR_TASK_QUEUE_FULL/,
    { ...STUCK, capMiB: 1024 },
  );
  for (const [what, value] of [
    ['bytes', HUGE],
    ['bytes inside an object', `{ inner: [${HUGE}] }`],
    ['one string many times', `Array(1024).fill('x'.repeat(MiB))`],
  ]) {
    refuses(`maxMessageBytes, for ${what}`, `await server.taskwait(${value})`, /ERR_VALUE_TOO_LARGE/, {
      ...STUCK,
      capMiB: 256,
    });
  }
  refuses('maxMessageBytes, for a result', 'await server.taskwait(1)', /ERR_VALUE_TOO_LARGE/, {
    ...STUCK,
    setup: `server.on('task', () => ${HUGE});`,
  });
  refuses('the timeout of a call', 'await server.taskwait(1, 0.1)', /ERR_TASK_TIMEOUT/, STUCK);
});

describe('limits of shared memory', () => {
  const setup = `const table = new swoole.Table(100_000).column('n', 'int').column('text', 'string', 8).column('data', 'bytes', 8).create();
    const channel = new swoole.Channel(MiB);`;
  const shared = { setup };
  refuses('rows', 'for (let i = 0; i < 1e7; i++) table.set(i, { n: i });', /ERR_TABLE_FULL/, shared);
  refuses('keySize', `table.set('k'.repeat(32 * MiB), {})`, /ERR_KEY_TOO_LONG/, shared);
  refuses('a string column', `table.set(1, { text: 'x'.repeat(32 * MiB) })`, /ERR_VALUE_TOO_LONG/, shared);
  refuses('a bytes column', `table.set(1, { data: ${HUGE} })`, /ERR_VALUE_TOO_LONG/, shared);
  refuses('an integer', `for (;;) table.incr(1, 'n', 2 ** 50);`, /ERR_OUT_OF_RANGE/, shared);
  refuses('a value for a Channel', `channel.push(${HUGE})`, /ERR_VALUE_TOO_LARGE/, shared);
  refuses(
    'a full Channel',
    `for (let i = 0; i < 1e6; i++) channel.push('value'); return [channel.push('value'), channel.stats().queueBytes <= MiB];`,
    [false, true],
    shared,
  );
  for (const [what, make, expected] of [
    ['2^30 rows', `new swoole.Table(2 ** 40).column('n', 'int').create()`, /ERR_INVALID_ARGUMENT/],
    [
      '1024 columns',
      `const t = new swoole.Table(1); for (let i = 0; i < 1e6; i++) t.column('c' + i, 'int'); t.create()`,
      /ERR_INVALID_ARGUMENT/,
    ],
    [
      'the memory of the machine',
      `new swoole.Table(2 ** 30).column('text', 'string', MiB).create()`,
      /ERR_OUT_OF_MEMORY/,
    ],
    ['the size of a Channel', 'new swoole.Channel(2 ** 40)', /ERR_INVALID_ARGUMENT/],
  ] as const) {
    // Only the master can make one.
    const setup = `if (swoole.role() === 'master') try { ${make} } catch (error) { report('refusal', error.code); }`;
    itRefuses(what, serverRunning('', { setup }), 128, async (server) =>
      assert.match(server.reports('refusal')[0], expected),
    );
  }
});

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
  refuses('a payload', `await job.dispatch(${HUGE})`, /ERR_VALUE_TOO_LARGE/, idle());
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
});
