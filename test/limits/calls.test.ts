// Limits that a program meets in its own calls.
import assert from 'node:assert/strict';
import { itRefuses, refuses, serverRunning } from './capped.js';

/** The only task worker hangs in its first task. */
const STUCK = { settings: { taskWorkerNum: 1 }, setup: `server.on('task', () => new Promise(() => {}));` };

describe('the cap', () => {
  refuses('is enforced by the kernel', 'Buffer.alloc(256 * MiB)', /allocation failed/);
});

describe('limits of servers', () => {
  const construct = (settings: string) => `await new Server('127.0.0.1', 0, ${settings}).start()`;
  refuses('workerNum', construct('{ workerNum: 1e6 }'), /ERR_INVALID_SETTING: .*workerNum/);
  refuses(
    '1,022 children',
    `await new Server('127.0.0.1', 0, { workerNum: 1000, taskWorkerNum: 23 }).on('receive', () => {}).on('task', () => {}).start()`,
    /ERR_INVALID_SETTING: .*1,022/,
    { inMaster: true },
  );
  refuses(
    'the path of a Unix socket',
    `await new Server('/'.repeat(108), 0, { sockType: swoole.SOCK_UNIX_STREAM }).on('receive', () => {}).start()`,
    /ERR_INVALID_ARGUMENT: .*107 bytes/,
    { inMaster: true },
  );
  refuses('a uid', 'server.bind(request.fd, 2 ** 32)', /ERR_INVALID_ARGUMENT: uid/);
  refuses(
    'maxMessageBytes, for a call on the connection of another process',
    `const client = new swoole.Client(swoole.SOCK_TCP);
     client.connect('127.0.0.1', server.port, 0);
     while (server.connections.length === 0);
     server.send(server.connections[0], HUGE);`,
    /ERR_VALUE_TOO_LARGE: .*maxMessageBytes/,
    { inMaster: true },
  );
  refuses('maxMessageBytes, for a message', `server.sendMessage(HUGE, 1)`, /ERR_VALUE_TOO_LARGE/, {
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
    ['bytes', 'HUGE'],
    ['bytes inside an object', `{ inner: [HUGE] }`],
    ['one string many times', `Array(1024).fill('x'.repeat(MiB))`],
  ]) {
    refuses(`maxMessageBytes, for ${what}`, `await server.taskwait(${value})`, /ERR_VALUE_TOO_LARGE/, {
      ...STUCK,
      capMiB: 256,
    });
  }
  refuses('maxMessageBytes, for a result', 'await server.taskwait(1)', /ERR_VALUE_TOO_LARGE/, {
    ...STUCK,
    setup: `server.on('task', () => HUGE);`,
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
  refuses('a bytes column', `table.set(1, { data: HUGE })`, /ERR_VALUE_TOO_LONG/, shared);
  refuses('an integer', `for (;;) table.incr(1, 'n', 2 ** 50);`, /ERR_OUT_OF_RANGE/, shared);
  refuses('a value for a Channel', `channel.push(HUGE)`, /ERR_VALUE_TOO_LARGE/, shared);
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
    [
      'keys of 65,535 bytes',
      `new swoole.Table(1).column('n', 'int').create({ keySize: 65_536 })`,
      /ERR_INVALID_SETTING/,
    ],
    [
      '256 MiB of text in a row',
      `new swoole.Table(1).column('a', 'string', 256 * MiB).column('b', 'bytes', 1).create()`,
      /ERR_INVALID_ARGUMENT/,
    ],
    [
      '64 MiB for a value in a larger Channel',
      'new swoole.Channel(96 * MiB).push(HUGE.subarray(0, 64 * MiB + 1))',
      /ERR_VALUE_TOO_LARGE/,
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

describe('limits of timers, descriptors and files', () => {
  refuses(
    '2^24 timers',
    `const never = () => {};
     let count = 0;
     try { for (; count < 2 ** 25; count++) swoole.timerAfter(1e9, never); } catch (error) { return [count, error.code]; }`,
    [2 ** 24, 'ERR_INVALID_STATE'],
    // It is the way there that takes the time.
    { capMiB: 4608, quickMs: 60_000 },
  );
  refuses(
    'output that eventWrite queues, in the smallest pieces',
    `const client = new swoole.Client(swoole.SOCK_TCP);
     client.connect('127.0.0.1', server.port, 0);
     swoole.eventAdd(client, () => {});
     const piece = Buffer.alloc(16);
     let taken = 0;
     while (taken < 1024 * MiB && swoole.eventWrite(client, piece)) taken += piece.length;
     return taken < 32 * MiB;`,
    true,
  );
  refuses(
    'files open at once',
    `const { readdirSync } = await import('node:fs');
     const open = () => readdirSync('/proc/self/fd').length;
     const before = open();
     let most = 0;
     await Promise.all(Array.from({ length: 5000 }, (_, i) =>
       swoole.asyncReadFile(i % 2 ? '/etc/passwd' : '/etc/group').then(() => (most = Math.max(most, open())))));
     return most - before <= 32;`,
    true,
  );
});
