import assert from 'node:assert/strict';
import { connect } from 'amqplib';
import { PRIORITY_HIGH, PRIORITY_LOW } from 'swoole-node/jobs';
import { clientsOf, describeOutages, programWith } from './jobs/broker.js';
import { survivesChaos } from './jobs/chaos.js';
import { FROZEN } from './jobs/frozen.js';
import { HOUR, range } from './jobs/harness.js';
import { makeCertificate } from './support/certificate.js';
import { afterTest } from './support/cleanup.js';
import { launch } from './support/program.js';
import { useRabbit } from './support/rabbitmq.js';
import { useRedis } from './support/redis.js';
import { freePort } from './support/service.js';
import { until } from './support/wait.js';

describe('jobs on RabbitMQ', () => {
  const secure = { port: 0, ca: '' };
  const redis = useRedis();
  const rabbit = useRabbit(async (keep) => {
    const { cert, key } = makeCertificate();
    Object.assign(secure, { port: await freePort(), ca: cert });
    return [
      `listeners.ssl.1 = 127.0.0.1:${secure.port}`,
      `ssl_options.certfile = ${keep('cert.pem', cert)}`,
      `ssl_options.keyfile = ${keep('key.pem', key)}`,
      'max_message_size = 1000000',
    ];
  });
  const open = (options = {}) => clientsOf(rabbit.options())(options);

  /** As another system would use. */
  async function rawChannel() {
    const connection = await connect(rabbit.url);
    afterTest(() => connection.close());
    return connection.createConfirmChannel();
  }

  describeOutages(() => rabbit.options());

  it('runs jobs by priority, and in order within one', async () => {
    const { jobs, start } = await open();
    const order = [];
    const note = jobs.define('note', (value) => void order.push(value));
    const priorities = [PRIORITY_LOW, undefined, PRIORITY_HIGH];
    await Promise.all(range(6).map((n) => note.dispatch(BigInt(n), { priority: priorities[n % 3] })));
    start({ concurrency: 1 });
    await until(() => order.length === 6);
    assert.deepEqual(order, [2n, 5n, 1n, 4n, 0n, 3n]);
  });

  it('never runs a delayed job early, nor behind longer delays', async () => {
    const { jobs, start } = await open();
    const ran = new Map();
    const note = jobs.define('note', (name) => void ran.set(name, Date.now()));
    await Promise.all(range(300).map(() => note.dispatch('late', { delayMs: 2 * HOUR })));
    assert.equal((await jobs.metrics()).delayed, 300);
    start();
    const since = Date.now();
    await Promise.all([1100, 50].map((delayMs) => note.dispatch(delayMs, { delayMs })));
    await until(() => ran.size >= 2);
    assert.ok(ran.get(50) >= since + 50 && ran.get(1100) >= since + 1100);
  });

  it('retries, then keeps the job in the dead-letter queue until it is revived', async () => {
    const { jobs, start } = await open();
    const attempts = [];
    const flaky = jobs.define('flaky', (_, job) => assert.ok(attempts.push(job.attempt) > 3, 'not yet'));
    start();
    const id = await flaky.dispatch({ n: 1 }, { attempts: 3, backoff: { delayMs: 10 } });
    const [dead] = await until(async () => (await jobs.dead('default')).length > 0 && jobs.dead());
    assert.deepEqual(
      [dead.id, dead.payload, dead.attempts, dead.error.message],
      [id, { n: 1 }, 3, 'not yet'],
    );
    const [other, metrics, wrong] = await Promise.all([
      jobs.dead('other'),
      jobs.metrics(),
      jobs.retry('nothing'),
    ]);
    assert.deepEqual([other, metrics.dead, wrong], [[], 1, false]);
    assert.equal(await jobs.retry(id), true);
    await until(() => attempts.length === 4);
    assert.deepEqual([attempts, await jobs.dead()], [[1, 2, 3, 1], []]);
  });

  it('leaves the other dead jobs in their order when it lists or revives one', async () => {
    const { jobs } = await open();
    const fail = jobs.define('fail', () => assert.fail('no'));
    const ids = await Promise.all(range(20).map((n) => fail.dispatch(n)));
    await jobs.work({ maxJobs: 20, concurrency: 1 });
    const payloads = async (limit) => (await jobs.dead(undefined, limit)).map(({ payload }) => payload);
    assert.deepEqual([await payloads(5), await jobs.retry(ids[12])], [range(5), true]);
    assert.deepEqual(await payloads(100), range(20).toSpliced(12, 1));
  });

  it('gives back what it prefetched when it stops, uncounted and ahead of the rest', async () => {
    const { jobs, start } = await open();
    const order = [];
    const note = jobs.define('note', (n) => void order.push(n), { maxCrashes: 1 });
    await Promise.all(range(6).map((n) => note.dispatch(n)));
    await jobs.work({ maxJobs: 1, concurrency: 3 });
    start({ concurrency: 1 });
    await until(() => order.length === 6);
    assert.deepEqual(order, range(6));
  });

  it('acknowledges no job that is still running along with those around it', async () => {
    const options = rabbit.options();
    const { jobs, start } = await clientsOf(options)();
    const seen = [];
    const note = jobs.define('note', (n) => void seen.push(n));
    await Promise.all(range(30).map((n) => note.dispatch(n)));
    // With room for 10, the last can come only after the broker has had 20 acknowledgements.
    const source = `jobs.define('note', (n) => (n === 29 && report('last', true), n === 4 && new Promise(() => {})));
      await jobs.work();`;
    const doomed = launch(programWith(options, source));
    await doomed.report('last');
    doomed.signal('SIGKILL');
    start();
    await until(() => seen.includes(4));
    assert.deepEqual(
      seen.filter((n) => n < 4),
      [],
    );
  });

  it('sends a job that kills its workers to the dead', async () => {
    const options = rabbit.options();
    const { jobs } = await clientsOf(options)();
    await jobs.dispatch('killer');
    const source = `jobs.define('killer', () => process.kill(process.pid, 'SIGKILL'), { maxCrashes: 1 }); await jobs.work();`;
    await launch(programWith(options, source)).exited();
    launch(programWith(options, source));
    const { error } = await until(async () => (await jobs.dead())[0]);
    assert.equal(error['code'], 'ERR_WORKER_DIED');
  });

  it('routes an event once to each listener, whether or not its producer knows it', async () => {
    const options = rabbit.options();
    const [producer, worker] = [await clientsOf(options)(), await clientsOf(options)()];
    const seen = [];
    for (const name of ['known', 'unknown', 'second']) {
      worker.jobs.listen(
        'paid',
        worker.jobs.define(name, (n) => void seen.push(`${name} ${n}`)),
      );
    }
    await worker.start()();
    await producer.jobs.listen('paid', 'known').emit('paid', 7);
    await producer.jobs.emit('unheard');
    const stop = worker.start();
    await until(() => seen.length >= 3);
    await stop();
    assert.deepEqual(
      [seen.sort(), (await worker.jobs.metrics()).pending],
      [['known 7', 'second 7', 'unknown 7'], 0],
    );
  });

  it('runs plain JSON from another producer, and sends what it cannot read to the dead', async () => {
    const options = rabbit.options();
    const { jobs, start } = await clientsOf(options)();
    const seen = [];
    jobs.define('mail', (mail) => void seen.push(mail));
    await start()();
    const channel = await rawChannel();
    for (const body of ['oops', '{"v":1,"name":"mail","payload":{"to":"a"},"delayMs":20}']) {
      channel.sendToQueue(`${options.prefix}.jobs.default`, Buffer.from(body));
    }
    start();
    assert.deepEqual(await until(() => seen[0]), { to: 'a' });
    const { payload, error } = await until(async () => (await jobs.dead())[0]);
    assert.deepEqual([payload, error['code']], ['!oops', 'ERR_JOB_UNREADABLE']);
  });

  it('opens the frozen messages of version 1', async () => {
    const options = rabbit.options();
    const { jobs, start } = await clientsOf(options)();
    const seen = new Map();
    const note = (payload, { id, attempt, maxAttempts }) =>
      void seen.set(id, [payload, attempt, maxAttempts]);
    jobs.listen('paid', jobs.define('note', note));
    const channel = await rawChannel();
    for (const { queue, settings, body } of FROZEN.rabbitmq) {
      await channel.assertQueue(`${options.prefix}.${queue}`, { durable: true, arguments: settings });
      channel.sendToQueue(`${options.prefix}.${queue}`, Buffer.from(body));
    }
    await channel.waitForConfirms();
    const [dead] = await jobs.dead();
    assert.deepEqual([dead.id, dead.attempts, dead.error['code']], ['dead', 2, 'E_SEND']);
    await jobs.retry('dead');
    start();
    await until(() => seen.size === 4);
    assert.deepEqual(Object.fromEntries(seen), {
      pending: [{ to: 'a' }, 1, 1],
      retried: [new Date(5), 2, 3],
      'event:note': [7, 1, 1],
      dead: ['last', 1, 2],
    });
  });

  for (const hasStore of [false, true]) {
    it(`consumes another system's exchange, ${hasStore ? 'with' : 'without'} a store`, async () => {
      const { jobs, start } = await open({ store: hasStore ? redis.url : undefined });
      const [channel, name, seen] = [await rawChannel(), `shop-${hasStore}`, []];
      await channel.assertExchange(name, 'topic', { durable: false });
      jobs.consume(
        { exchange: name, queue: name, bindings: ['order.*'], attempts: 2 },
        (key, message, job) => {
          if (key === 'order.flaky' && job.attempt === 1) throw new Error('once');
          seen.push([key, message]);
        },
      );
      await start()();
      channel.publish(name, 'user.new', Buffer.from('1'));
      channel.publish(name, 'order.bad', Buffer.from('~{'));
      channel.publish(name, 'order.flaky', Buffer.from('{"n":1}'));
      channel.publish(name, 'order.text', Buffer.from('hello'), { contentType: 'text/plain' });
      start();
      await until(() => seen.length === 2);
      assert.deepEqual(Object.fromEntries(seen), { 'order.flaky': { n: 1 }, 'order.text': 'hello' });
      assert.equal((await until(async () => (await jobs.dead(name))[0])).payload, '!~{');
    });
  }

  it('declares a queue again that was deleted under it', async () => {
    const options = rabbit.options();
    const { jobs, start } = await clientsOf(options)();
    const [channel, seen] = [await rawChannel(), []];
    const note = jobs.define('note', (n) => void seen.push(n));
    await note.dispatch(0);
    for (const n of [1, 2]) {
      await channel.deleteQueue(`${options.prefix}.jobs.default`);
      await note.dispatch(n);
      if (n === 1) start();
      await until(() => seen.includes(n));
    }
  });

  it('refuses a job that the broker cannot take, and accepts its neighbours', async () => {
    const { jobs } = await open({ prefix: 'p'.repeat(100) });
    const outcomes = await Promise.allSettled([
      jobs.dispatch('job', 'x'.repeat(1_100_000)),
      jobs.dispatch('job', 1, { queue: 'q'.repeat(200) }),
      jobs.dispatch('job', 2, { id: 'mine' }),
      jobs.dispatch('job', 3),
    ]);
    const codes = outcomes.map((outcome) => outcome['reason']?.code);
    assert.deepEqual(codes, ['ERR_VALUE_TOO_LARGE', 'ERR_INVALID_ARGUMENT', 'ERR_NO_STORE', undefined]);
  });

  it('names the store option for what needs shared state', async () => {
    const { jobs } = await open();
    const job = jobs.define('job', () => {});
    const calls = [jobs.status('a'), jobs.wait('a'), jobs.cancel('a'), jobs.workers(), jobs.every(HOUR, job)];
    const all = [...calls, jobs.batch(job, [1]).dispatch(), jobs.work({ singleton: true })];
    await Promise.all(
      all.map((call) => assert.rejects(call, { code: 'ERR_NO_STORE', message: /option store/ })),
    );
  });

  it('connects over TLS, and says when the password is wrong', async () => {
    const at = (password) => ({
      driver: `amqps://guest:${password}@127.0.0.1:${secure.port}`,
      tls: { ca: secure.ca },
    });
    const [right, wrong] = [await open(at('guest')), await open(at('hunter2'))];
    await right.jobs.dispatch('job');
    await assert.rejects(wrong.jobs.dispatch('job'), {
      code: 'ERR_BROKER_REFUSED',
      message: /^(?!.*hunter2)/,
    });
  });

  it('completes 10,000 jobs while workers and RabbitMQ are killed', () =>
    survivesChaos(rabbit.options(), rabbit));

  it('does the same with a store', () => survivesChaos({ ...rabbit.options(), store: redis.url }, rabbit));
});
