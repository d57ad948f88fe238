import assert from 'node:assert/strict';
import { clientsOf, describeSharing } from './jobs/broker.js';
import { driverContract } from './jobs/contract.js';
import { proxyFor } from './jobs/proxy.js';
import { siteOn } from './support/cli.js';
import { useRabbit } from './support/rabbitmq.js';
import { useRedis } from './support/redis.js';
import { PATIENCE_MS, until } from './support/wait.js';

describe('jobs on RabbitMQ with a store', () => {
  const redis = useRedis();
  const rabbit = useRabbit();
  const connect = () => ({ ...rabbit.options(), store: redis.url });
  driverContract(() => ({ ...connect(), brokerTimeoutMs: PATIENCE_MS }));
  describeSharing(connect);

  it('serves the swoole-node command', async () => {
    const { jobs, site } = siteOn(
      connect(),
      `jobs.define('mail', (to) => { if (!existsSync('mended')) throw new Error('broken'); return to; }, { queue: 'emails' });
      export default { jobs };`,
    );
    const id = (await site.output('queue:push emails "Ann"')).trim();
    const program = await site.work('default');
    await until(async () => (await jobs.dead('emails')).length > 0);
    const [dead] = await site.json('queue:dead --json');
    assert.deepEqual([dead.id, dead.payload, dead.error.message], [id, 'Ann', 'broken']);
    site.write('mended', '');
    await site.output('queue:retry --all');
    assert.equal(await jobs.wait(id), 'Ann');
    const { queues, workers } = await site.json('supervisor:watch --once --json');
    assert.deepEqual(
      [queues.emails.completed, workers.map(({ pid }) => pid)],
      [1, program.reports('started')],
    );
    program.signal('SIGTERM');
    assert.deepEqual(await program.exited(), { code: 0, signal: null });
  });

  describe('the store and the broker', () => {
    it('takes back a job that RabbitMQ did not accept', async () => {
      const proxy = await proxyFor(rabbit.url);
      proxy.down();
      const { jobs } = await clientsOf(connect())({ driver: proxy.url, brokerTimeoutMs: 200 });
      const dispatch = () =>
        jobs.dispatch('job', 1).then(
          () => assert.fail('accepted'),
          ({ message }) => message,
        );
      const pending = async () => (await until(() => jobs.metrics().catch(() => undefined))).pending;
      // On a stalled machine it may be Redis that is late.
      await until(async () => {
        const before = await pending();
        return /RabbitMQ/.test(await dispatch()) && (await pending()) === before;
      });
    });

    it('does not run a cancelled job whose record has gone', async () => {
      const { jobs, start, stateOf } = await clientsOf(connect())({ keepCompletedCount: 0 });
      const seen = [];
      const note = jobs.define('note', (n) => void seen.push(n));
      const id = await note.dispatch(1);
      await jobs.cancel(id);
      start({ queues: ['other'] });
      await until(async () => !(await stateOf(id)));
      await note.dispatch(2);
      start({ concurrency: 1 });
      assert.deepEqual(await until(() => seen.length > 0 && seen), [2]);
    });

    it('adopts the jobs and events of a producer without a store', async () => {
      const open = clientsOf(connect());
      const [{ jobs, start }, lone] = [await open(), await open({ store: undefined })];
      const seen = [];
      jobs.listen(
        'ping',
        jobs.define('note', (n) => seen.push(n)),
      );
      await start()();
      const id = await lone.jobs.dispatch('note', 1);
      await lone.jobs.emit('ping', 2);
      start({ concurrency: 1 });
      await until(() => seen.length === 2);
      assert.deepEqual([seen, await jobs.wait(id)], [[1, 2], 1]);
    });
  });
});
