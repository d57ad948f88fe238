import assert from 'node:assert/strict';
import { PRIORITY_HIGH, PRIORITY_LOW } from 'swoole-node/jobs';
import { until } from '../support/wait.js';
import { HOUR, type Open, range } from './harness.js';

export function describeDispatch(open: Open) {
  describe('dispatch', () => {
    it('runs a job and gives its result and status', async () => {
      const { jobs, start } = await open();
      const add = jobs.define('add', async ({ a, b }) => a + b, { queue: 'sums' });
      const id = await add.dispatch({ a: 1, b: 2 });
      const before = await jobs.status(id);
      assert.deepEqual([before.status, before.attempts, before.startedAt], ['pending', 0, undefined]);
      start();
      assert.equal(await jobs.wait(id), 3);
      const { createdAt, startedAt, completedAt, executionMs, ...rest } = await jobs.status(id);
      const expected = { id, name: 'add', queue: 'sums', status: 'completed', attempts: 1, result: 3 };
      assert.deepEqual(rest, { ...expected, error: undefined });
      assert.ok(createdAt > 1e12 && createdAt <= startedAt && startedAt <= completedAt && executionMs >= 0);
      assert.equal(await jobs.wait(id), 3, 'a finished job can still be awaited');
    });

    it('copies payloads and results as structuredClone does', async () => {
      const { jobs, start } = await open();
      const echo = jobs.define('echo', (value) => value);
      start();
      const error = Object.assign(new RangeError('out', { cause: 'why' }), { code: 'E_OUT' });
      const rich = {
        date: new Date(5),
        map: new Map([[1, new Set([2n])]]),
        bytes: Buffer.from([0, 255]),
        error,
      };
      const values = [
        undefined,
        null,
        '',
        'line\n"é😀\ud800',
        0,
        NaN,
        [],
        { a: [undefined] },
        rich.bytes,
        rich,
      ];
      for (const value of [...values, 'x'.repeat(2 ** 20)]) {
        assert.deepEqual(await jobs.wait(await echo.dispatch(value)), value);
      }
    });

    it('takes the payload as it is at the call', async () => {
      const { jobs, start } = await open();
      const echo = jobs.define('echo', (value) => value);
      const payload = { list: [1], bytes: Buffer.from('a') };
      const dispatched = echo.dispatch(payload);
      payload.list.push(2);
      payload.bytes[0] = 0;
      start();
      assert.deepEqual(await jobs.wait(await dispatched), { list: [1], bytes: Buffer.from('a') });
    });

    it('refuses a payload that cannot be copied, and loses none of its neighbours', async () => {
      const { jobs, start } = await open();
      const echo = jobs.define('echo', (value) => value);
      const [first, bad, last] = [1, { run() {} }, 3].map((payload) => echo.dispatch(payload));
      await assert.rejects(bad, { code: 'ERR_NOT_CLONEABLE' });
      start();
      assert.deepEqual([await jobs.wait(await first), await jobs.wait(await last)], [1, 3]);
    });

    it('runs higher priorities first, and in order within one', async () => {
      const { jobs, start } = await open();
      const order = [];
      const note = jobs.define('note', (name) => order.push(name));
      const priorities = { low: PRIORITY_LOW, normal: undefined, high: PRIORITY_HIGH };
      await Promise.all(
        range(3).flatMap((n) =>
          Object.entries(priorities).map(([name, priority]) => note.dispatch(name + n, { priority })),
        ),
      );
      start({ concurrency: 1 });
      await until(() => order.length === 9);
      assert.deepEqual(
        order,
        ['high', 'normal', 'low'].flatMap((name) => range(3).map((n) => name + n)),
      );
    });

    it('never runs a delayed job early, nor a short delay behind a long one', async () => {
      const { jobs, start, stateOf } = await open();
      const now = jobs.define('now', () => Date.now());
      start();
      const late = await now.dispatch(undefined, { delayMs: HOUR });
      const since = Date.now();
      assert.ok((await jobs.wait(await now.dispatch(undefined, { delayMs: 120 }))) >= since + 120);
      assert.equal(await stateOf(late), 'delayed');
    });

    it("makes a repeat of the caller's id a no-op", async () => {
      const { jobs, start } = await open();
      const seen = [];
      const note = jobs.define('note', (value) => seen.push(value));
      const ids = await Promise.all([1, 2].map((value) => note.dispatch(value, { id: 'once' })));
      assert.deepEqual(ids, ['once', 'once']);
      start({ concurrency: 1 });
      await jobs.wait('once');
      await note.dispatch(3, { id: 'once' });
      await jobs.wait(await note.dispatch(4));
      assert.deepEqual(seen, [1, 4]);
    });

    it('lets a job dispatch and await another', async () => {
      const { jobs, start } = await open();
      const factorial = jobs.define('factorial', async (n: number) =>
        n < 2 ? 1 : n * Number(await jobs.wait(await jobs.dispatch('factorial', n - 1))),
      );
      start();
      assert.equal(await jobs.wait(await factorial.dispatch(5)), 120);
    });

    it('runs each of many jobs once, on several workers', async () => {
      const { jobs, start } = await open();
      const seen = [];
      const note = jobs.define('note', (n) => void seen.push(n));
      for (const concurrency of [1, 7, 50]) start({ concurrency });
      await Promise.all(range(2500).map((n) => note.dispatch(n)));
      await until(async () => (await jobs.metrics()).completed === 2500);
      assert.deepEqual(
        seen.sort((a, b) => a - b),
        range(2500),
      );
    });
  });

  describe('watching', () => {
    it('cancels a job unless it has started', async () => {
      const { jobs, start, gate, stateOf } = await open();
      const [seen, held] = [[], gate()];
      const hold = jobs.define('hold', (name) => (seen.push(name), held.opened));
      const pending = await hold.dispatch('pending');
      const delayed = await hold.dispatch('delayed', { delayMs: HOUR });
      const running = await hold.dispatch('running');
      const rejected = assert.rejects(jobs.wait(pending), { code: 'ERR_JOB_CANCELLED' });
      assert.deepEqual([await jobs.cancel(pending), await jobs.cancel(delayed)], [true, true]);
      await rejected;
      start();
      await until(() => seen.length > 0);
      assert.equal(await jobs.cancel(running), false);
      held.open();
      await jobs.wait(running);
      assert.deepEqual([await jobs.cancel(running), await jobs.cancel('nothing')], [false, false]);
      assert.deepEqual([seen, await stateOf(delayed)], [['running'], 'cancelled']);
    });

    it('gives up waiting at a timeout or a signal, and leaves the job and other waiters alone', async () => {
      const { jobs, start } = await open();
      const id = await jobs.define('one', () => 1).dispatch();
      const patient = jobs.wait(id);
      await assert.rejects(jobs.wait(id, 0.01), { code: 'ERR_TIMEOUT' });
      await assert.rejects(jobs.wait(id, { signal: AbortSignal.abort(new Error('enough')) }), /enough/);
      start();
      assert.equal(await patient, 1);
    });

    it('knows nothing of an unknown id', async () => {
      const { jobs } = await open();
      assert.equal(await jobs.status('nothing'), undefined);
      assert.equal(await jobs.retry('nothing'), false);
      await assert.rejects(jobs.wait('nothing'), { code: 'ERR_JOB_NOT_FOUND' });
    });

    it('counts jobs by queue and state', async () => {
      const { jobs, start, gate, reaches } = await open();
      const held = gate();
      const act = jobs.define('act', (how) =>
        how === 'fail' ? assert.fail() : how === 'hold' && held.opened,
      );
      await jobs.define('idle', () => {}, { queue: 'unserved' }).dispatch();
      await act.dispatch('pass', { delayMs: HOUR });
      await jobs.cancel(await act.dispatch('pass', { delayMs: HOUR }));
      start({ queues: ['default'] });
      await jobs.wait(await act.dispatch('pass'));
      await assert.rejects(jobs.wait(await act.dispatch('fail', { attempts: 3 })));
      await reaches(await act.dispatch('hold'), 'running');
      const { queues, executionMs, ...sums } = await jobs.metrics();
      const now = { delayed: 1, pending: 1, running: 1, dead: 1 };
      assert.deepEqual(sums, { ...now, completed: 1, failed: 1, retried: 2, cancelled: 1 });
      assert.deepEqual([queues.unserved.pending, queues.default.pending, executionMs >= 0], [1, 0, true]);
      const text = await jobs.prometheus();
      assert.match(text, /^swoole_jobs_current\{queue="unserved",state="pending"\} 1$/m);
      assert.match(text, /^swoole_jobs_total\{queue="default",outcome="retried"\} 2$/m);
    });

    it('keeps only so many finished jobs', async () => {
      const { jobs, start, stateOf } = await open({ keepCompletedCount: 2, keepDeadCount: 1 });
      const check = jobs.define('check', (ok) => assert.ok(ok));
      start();
      const ids = [];
      for (const ok of [true, true, true, false, false]) {
        ids.push(await check.dispatch(ok));
        await jobs.wait(ids.at(-1)).catch(() => {});
      }
      await until(async () => !(await stateOf(ids[0])) && !(await stateOf(ids[3])));
      const states = await Promise.all(ids.map(stateOf));
      assert.deepEqual(states, [undefined, 'completed', 'completed', undefined, 'failed']);
    });

    it('drops the oldest dead jobs beyond keepDeadCount, and all after keepDeadMs', async () => {
      const { jobs, start } = await open({ keepDeadCount: 3 });
      const fail = jobs.define('fail', () => assert.fail('no'));
      const ids = await Promise.all(range(20).map((n) => fail.dispatch(n)));
      start({ concurrency: 1 });
      const metrics = await until(async () => (await jobs.metrics()).failed === 20 && jobs.metrics());
      const payloads = (await jobs.dead()).map(({ payload }) => payload);
      assert.deepEqual([payloads, metrics.dead, await jobs.retry(ids[0])], [[17, 18, 19], 3, false]);

      const brief = await open({ keepDeadMs: 30 });
      const id = await brief.jobs.define('fail', () => assert.fail('no')).dispatch();
      brief.start();
      await until(async () => !(await brief.stateOf(id)));
      const { failed, dead } = await brief.jobs.metrics();
      assert.deepEqual([failed, dead, await brief.jobs.dead()], [1, 0, []]);
    });

    it('keeps unlike jobs of one tick apart, and adds a repeated id once', async () => {
      const { jobs, start } = await open();
      const seen = [];
      const note = jobs.define('note', (n, job) => void seen.push(`${n}/${job.maxAttempts}`));
      const twice = { id: 'twice' };
      const options = [
        {},
        {},
        twice,
        twice,
        { attempts: 2 },
        { attempts: 3 },
        {},
        { delayMs: HOUR },
        { queue: 'other' },
        {},
        { priority: 50 },
      ];
      await Promise.all(options.map((each, n) => note.dispatch(n, each)));
      const { pending, delayed } = await jobs.metrics();
      assert.deepEqual([pending, delayed], [9, 1]);
      start({ concurrency: 1 });
      await until(() => seen.length === 8);
      assert.deepEqual(seen, ['10/1', '0/1', '1/1', '2/1', '4/2', '5/3', '6/1', '9/1']);
    });

    it('finishes the calls that were made before close(), even the first', async () => {
      const { jobs } = await open();
      const job = jobs.define('job', () => {});
      const calls = [
        job.dispatch(),
        jobs.emit('event'),
        jobs.every(HOUR, job),
        jobs.batch(job, [1]).dispatch(),
      ];
      await Promise.all([...calls, jobs.close()]);
    });

    it('keeps finished jobs only so long', async () => {
      const { jobs, start, stateOf } = await open({ keepCompletedMs: 30 });
      const id = await jobs.define('one', () => 1).dispatch();
      start();
      await until(async () => !(await stateOf(id)));
      assert.equal((await jobs.metrics()).completed, 1);
    });

    it('rejects waiters and later calls once closed', async () => {
      const { jobs } = await open();
      const one = jobs.define('one', () => 1);
      const rejected = assert.rejects(jobs.wait(await one.dispatch()), { code: 'ERR_CLOSED' });
      await jobs.close();
      await rejected;
      for (const call of [() => one.dispatch(), () => jobs.metrics(), () => jobs.work()]) {
        await assert.rejects(call, { code: 'ERR_CLOSED' });
      }
    });
  });
}
