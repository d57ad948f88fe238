import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { Server } from 'swoole-node';
import { afterTest } from './support/cleanup.js';
import { startInProcess } from './support/server.js';
import { latch, until } from './support/wait.js';

async function taskServer(onTask, settings = {}) {
  const server = new Server('127.0.0.1', 0, { taskWorkerNum: 1, ...settings });
  server.on('receive', () => {}).on('task', (server, id, from, data) => onTask(data, server, id, from));
  return { server, logs: await startInProcess(server) };
}

describe('tasks', () => {
  it('end in finish, in silence for undefined, or in taskError', async () => {
    const { server } = await taskServer((data) => {
      if (data === 'throw') throw Object.assign(new RangeError('no'), { code: 'E_NO' });
      if (data === 'throw text') throw 'text';
      return data === 'uncloneable' ? () => {} : data;
    });
    const ends = [];
    server.on('finish', (server, id, result) => ends.push([id, result]));
    server.on('taskError', (server, id, error) => ends.push([id, error.code ?? error.message]));
    const ids = [undefined, null, 'throw', 'throw text', 'uncloneable', false].map((data) =>
      server.task(data),
    );
    await until(() => ends.length === 5);
    const results = [null, 'E_NO', 'text', 'ERR_NOT_CLONEABLE', false];
    assert.deepEqual(
      ends,
      results.map((result, index) => [ids[index + 1], result]),
    );
  });

  it('log a failure that nobody listens for', async () => {
    const { server, logs } = await taskServer(() => Promise.reject(new Error('unheard')));
    server.task(1);
    assert.equal((await until(() => logs[0])).fields.err.message, 'unheard');
  });

  it('give finish() to the calling task, across awaits and beside others', async () => {
    const { server } = await taskServer(
      async (turns, server) => {
        for (let left = turns; left > 0; left--) await turn();
        server.finish([turns, server.taskworker]);
      },
      { taskConcurrency: 3 },
    );
    assert.deepEqual(await Promise.all([9, 1, 5].map((turns) => server.taskwait(turns))), [
      [9, true],
      [1, true],
      [5, true],
    ]);
    assert.equal(server.taskworker, false);
  });

  it('refuse a late finish(), which never answers the next task', async () => {
    const second = latch();
    const late = latch();
    const { server } = await taskServer(async (data, server) => {
      if (data === 'first') return void second.opened.then(() => server.finish('stolen')).catch(late.open);
      second.open();
      await late.opened;
    });
    assert.deepEqual(
      [await server.taskwait('first'), await server.taskwait('second')],
      [undefined, undefined],
    );
    assert.equal((await late.opened).code, 'ERR_TASK_ENDED');
    assert.throws(() => server.finish(1), { code: 'ERR_TASK_ENDED' });
  });

  it('time out or abort, and a late result reaches nobody', async () => {
    const { open, opened } = latch();
    const { server } = await taskServer((data) => opened.then(() => data));
    afterTest(open);
    const finished = [];
    server.on('finish', (server, id, result) => finished.push(result));
    await assert.rejects(server.taskwait('a', 0.01), { code: 'ERR_TASK_TIMEOUT' });
    await assert.rejects(server.taskwait('b', { timeoutMs: 5 }), { code: 'ERR_TASK_TIMEOUT' });
    await assert.rejects(server.taskwait('c', { signal: AbortSignal.timeout(5) }), { name: 'TimeoutError' });
    await assert.rejects(server.taskwait('d', { signal: AbortSignal.abort() }), { name: 'AbortError' });
    open();
    assert.deepEqual([await server.taskwait('mine'), finished], ['mine', []]);
  });

  it('give one entry for each input of taskWaitMulti', async () => {
    const { server } = await taskServer((data) =>
      data === 2 ? Promise.reject(new Error('two')) : data * 10,
    );
    const entries = await server.taskWaitMulti([1, 2, () => {}, 4]);
    assert.deepEqual(
      entries.map(({ value, reason }) => value ?? reason.code ?? reason.message),
      [10, 'two', 'ERR_NOT_CLONEABLE', 40],
    );
    assert.deepEqual(await server.taskWaitMulti([]), []);
  });

  it('are refused by task() when the queue is full, while taskwait() waits its turn', async () => {
    const ran = [];
    const { server } = await taskServer((data) => ran.push(data) && data, { taskQueueSize: 3 });
    for (const data of [0, 1, 2]) server.task(data);
    assert.throws(() => server.task('more'), { code: 'ERR_TASK_QUEUE_FULL' });
    assert.equal(server.stats().taskingNum, 3);
    const more = [3, 4, 5, 6, 7, 8, 9];
    assert.deepEqual(await Promise.all(more.map((data) => server.taskwait(data))), more);
    assert.deepEqual(ran, [0, 1, 2, ...more]);
  });

  it('keep their order while they wait for room, when some of them give up', async () => {
    const ran = [];
    const { server } = await taskServer((data) => void ran.push(data), { taskQueueSize: 1 });
    const aborter = new AbortController();
    const { signal } = aborter;
    const numbers = [...Array(3000).keys()];
    const calls = numbers.map((n) => server.taskwait(n, n % 3 === 1 ? { signal } : {}));
    assert.equal(getEventListeners(signal, 'abort').length, 1);
    aborter.abort();
    const kept = numbers.filter((n) => n % 3 !== 1);
    const ends = await Promise.allSettled(calls);
    assert.deepEqual([ran, numbers.filter((n) => ends[n].status === 'fulfilled')], [kept, kept]);
    assert.equal(getEventListeners(signal, 'abort').length, 0);
  });

  it('are bounded in bytes too, and one that waits for room keeps what it was given', async () => {
    const { server } = await taskServer((data) => data[0], { taskQueueBytes: 64 * 1024 });
    const bytes = Buffer.alloc(40_000, 1);
    server.task(bytes);
    assert.throws(() => server.task(bytes), { code: 'ERR_TASK_QUEUE_FULL' });
    assert.throws(() => server.task(Buffer.alloc(64 * 1024)), { code: 'ERR_VALUE_TOO_LARGE' });
    const waiting = server.taskwait(bytes);
    bytes.fill(2);
    assert.equal(await waiting, 1);
  });

  it('may wait for room up to 512 MiB, which those that leave the line give back', async () => {
    const { server } = await taskServer((text) => text.length, { taskQueueSize: 1 });
    const text = 'é'.repeat(4 * 2 ** 20);
    for (let round = 0; round < 2; round++) {
      const aborter = new AbortController();
      const first = server.taskwait('first');
      const waiting = Array.from({ length: 64 }, () => server.taskwait(text, { signal: aborter.signal }));
      const refused = server.taskwait('x');
      aborter.abort();
      await assert.rejects(refused, { code: 'ERR_TASK_QUEUE_FULL', message: /64 calls/ });
      const ends = await Promise.allSettled(waiting);
      assert.deepEqual(new Set(ends.map((end) => end.reason.name)), new Set(['AbortError']));
      assert.equal(await first, 5);
    }
  });

  it('run inline for taskwaitSync with inProcess', async () => {
    const { server } = await taskServer((data) => (data === 'async' ? Promise.resolve() : data + 1));
    assert.equal(server.taskwaitSync(1), 2);
    assert.throws(() => server.taskwaitSync('async'), { code: 'ERR_INVALID_STATE' });
  });

  it('fail by name when the server cannot wait for them', async () => {
    const { server, logs } = await taskServer(() => new Promise(() => {}), { maxWaitMs: 20 });
    const refused = assert.rejects(server.taskwait('never'), { code: 'ERR_SERVER_STOPPING' });
    await server.shutdown();
    await refused;
    assert.match(logs[0].message, /maxWaitMs/);
    assert.throws(() => server.task(1), { code: 'ERR_SERVER_STOPPING' });
  });
});
