import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { driverContract } from './jobs/contract.js';
import { HOUR, openEmbedded } from './jobs/harness.js';
import { run } from './support/program.js';
import { until } from './support/wait.js';

describe('jobs on the embedded driver', () => {
  driverContract(() => ({}));

  it('does not let close() wait for a job that awaits one which will never run', async () => {
    const { jobs, start, gate } = await openEmbedded();
    const began = gate();
    const inner = jobs.define('inner', () => {});
    const outer = jobs.define('outer', async () => {
      const id = await inner.dispatch();
      began.open();
      return jobs.wait(id).catch((error) => error.code);
    });
    const result = jobs.wait(await outer.dispatch());
    start({ concurrency: 1, stopTimeoutMs: HOUR });
    await began.opened;
    await jobs.close();
    assert.equal(await result, 'ERR_CLOSED');
  });

  it("does not run a job in its dispatcher's async context", async () => {
    const { jobs, start } = await openEmbedded();
    const request = new AsyncLocalStorage();
    const peek = jobs.define('peek', () => request.getStore());
    start();
    await until(async () => (await jobs.workers()).length === 1);
    await new Promise(setImmediate);
    assert.equal(await jobs.wait(await request.run('request', () => peek.dispatch())), undefined);
    request.disable();
  });

  it('resumes a minute after reaching maxJobsPerMinute', async () => {
    // The second job moves the clock on by most of the minute.
    const program = await run(`import { Jobs } from 'swoole-node/jobs';
      const jobs = new Jobs();
      const now = performance.now.bind(performance);
      let skipped = 0;
      performance.now = () => now() + skipped;
      const starts = [];
      const note = jobs.define('note', () => void (starts.push(performance.now()) === 2 && (skipped = 59_950)));
      const before = performance.now();
      void jobs.work({ maxJobsPerMinute: 2, concurrency: 1 });
      await jobs.batch(note, [1, 2, 3]).wait();
      report('third', starts[2] - before);
      await jobs.close();`);
    assert.ok(program.reports('third')[0] >= 60_000, program.stderr);
  });
});
