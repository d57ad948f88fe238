import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { Server, timerAdd, timerAfter, timerClear, timerDel, timerTick } from 'swoole-node';
import { run } from './support/program.js';
import { startInProcess } from './support/server.js';
import { until } from './support/wait.js';

const after = (ms) => new Promise((resolve) => timerAfter(ms, resolve, undefined));

describe('timers', () => {
  it('never fire early', async () => {
    const lateness = await Promise.all(
      [0, 0.5, 1, 1.5, 2, 3, 7, 15, 31].map(async (ms) => {
        const began = performance.now();
        await after(ms);
        return performance.now() - began - ms;
      }),
    );
    assert.deepEqual(
      lateness.filter((ms) => ms < 0),
      [],
    );
  });

  it('fire once each, equal delays in order, unless cleared', async () => {
    const plans = fc.array(fc.record({ ms: fc.integer({ min: 0, max: 4 }), cleared: fc.boolean() }), {
      maxLength: 200,
      size: 'max',
    });
    const property = fc.asyncProperty(plans, async (plan) => {
      const fired = [];
      const ids = plan.map(({ ms }, index) => timerAfter(ms, () => fired.push(index)));
      plan.forEach(({ cleared }, index) => cleared && assert.equal(timerClear(ids[index]), true));
      await after(4);
      const byDelay = (a, b) => plan[a].ms - plan[b].ms;
      const expected = [...plan.keys()].filter((index) => !plan[index].cleared);
      assert.deepEqual(fired.sort(byDelay), expected.sort(byDelay));
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  it('pass arguments, and the id to a tick', async () => {
    const calls = [];
    timerAfter(1, (...args) => calls.push(args), 'a', 2);
    const id = timerTick(1, (...args) => calls.push(args) && timerClear(args[0]), 'b');
    await until(() => calls.length === 2);
    assert.deepEqual(calls, [
      ['a', 2],
      [id, 'b'],
    ]);
    assert.equal(timerClear(id), false);
  });

  it('skip the ticks that a blocked loop missed', async () => {
    const times = [];
    const id = timerTick(10, () => {
      if (times.length === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
      times.push(performance.now());
    });
    await until(() => times.length >= 6);
    timerClear(id);
    // Replayed, the five would come together. One is due at once, and the others need three whole intervals.
    assert.ok(times[5] - times[0] >= 29, String(times));
  });

  it('do not take an ended id for the timer that follows it', async () => {
    const ended = timerAfter(1e6, () => {});
    timerClear(ended);
    const fired = after(1);
    for (const id of [ended, 0, -1, NaN, 1.5, 'length', undefined]) assert.equal(timerClear(id), false);
    await fired;
  });

  it('accept delays beyond 2^31 ms', async () => {
    const ids = [2 ** 31, 2 ** 40, Number.MAX_VALUE].map((ms) => timerAfter(ms, () => {}));
    await after(5);
    assert.deepEqual(ids.map(timerClear), [true, true, true]);
  });

  it('refuse bad delays and callbacks', () => {
    for (const ms of [-1, NaN, Infinity, 'soon', null])
      assert.throws(() => timerAfter(ms, () => {}), { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => timerTick(0, () => {}), { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => timerAfter(1, 'code'), { code: 'ERR_INVALID_ARGUMENT' });
  });

  it('carry AsyncLocalStorage into the callback', async () => {
    const storage = new AsyncLocalStorage();
    const seen = await new Promise((resolve) =>
      storage.run('mine', () => timerAfter(1, () => resolve(storage.getStore()))),
    );
    assert.equal(seen, 'mine');
  });

  it('can be named by their interval', async () => {
    const calls = [];
    assert.equal(
      timerAdd(2, (ms) => calls.push(ms)),
      true,
    );
    assert.equal(
      timerAdd(2, () => calls.push('second')),
      false,
    );
    await until(() => calls.length >= 2);
    assert.deepEqual([timerDel(2), timerDel(2), ...calls.slice(0, 2)], [true, false, 2, 2]);
  });

  it("raise a server's timer and error events, and end with the server", async () => {
    const server = new Server('127.0.0.1', 0).on('receive', () => {});
    const seen = new Set();
    server.on('timer', (server, ms) => seen.add(ms)).on('error', (server, error) => seen.add(error.message));
    await startInProcess(server);
    assert.deepEqual([server.addTimer(2), server.addTimer(3), server.addTimer(2)], [true, true, false]);
    server.after(1, () => Promise.reject(new Error('late')));
    const ids = [server.tick(1e6, () => {}), server.after(1e6, () => {})];
    await until(() => seen.has(2) && seen.has(3) && seen.has('late'));
    assert.deepEqual([server.delTimer(2), server.delTimer(2)], [true, false]);
    await server.shutdown();
    assert.deepEqual(ids.map(timerClear), [false, false]);
  });

  it('keep a script running, and treat a throw as uncaught when no server runs', async () => {
    const program = await run(`import { timerAfter, timerClear } from 'swoole-node';
      timerClear(timerAfter(1e9, () => {}));
      process.on('uncaughtException', (error) => report('uncaught', error.message));
      timerAfter(20, () => { throw new Error('boom'); });
      timerAfter(20, () => report('next', true));`);
    assert.deepEqual(
      [program.exit.code, program.reports('uncaught'), program.reports('next')],
      [0, ['boom'], [true]],
    );
  });

  it("raise a throw from process.nextTick at once, and go on if 'uncaughtException' takes it", async () => {
    const program = await run(`import { timerAfter } from 'swoole-node';
      const failSoon = (message) => timerAfter(1, () => process.nextTick(() => { throw new Error(message); }));
      process.once('uncaughtException', (error) => {
        report('uncaught', error.message);
        setImmediate(failSoon, 'second');
      });
      timerAfter(1e9, () => {});
      failSoon('first');`);
    assert.deepEqual([program.exit.code, program.reports('uncaught')], [1, ['first']]);
    assert.match(program.stderr, /^Error: second$/m);
  });
});
