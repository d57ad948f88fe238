import { RabbitServer } from '../../test/support/rabbitmq.js';
import { RedisServer } from '../../test/support/redis.js';
import { figuresOf } from '../harness/child.js';
import { node } from '../harness/commands.js';
import { type Broker, OURS, peersOf, type Scenario } from '../harness/scenario.js';

const CONCURRENCIES = [1, 10, 100];
const perSecond = (label: string) => ({ label: `${label}/s`, higherIsBetter: true });

function on(broker: Broker, programs: Record<string, string>, options: object) {
  const peers = peersOf(programs, (program, timing) =>
    figuresOf(node(`jobs/${program}.mjs`), { ...timing, ...options, url: broker.url }),
  );
  return { broker, peers };
}

const embedded = (concurrency: number): Scenario => ({
  name: `jobs-embedded-${concurrency}`,
  title: `Jobs dispatched and run through a server, beside BullMQ on Redis, concurrency ${concurrency}`,
  metrics: { rate: perSecond('jobs') },
  ...on(new RedisServer(), { [OURS]: 'embedded', bullmq: 'bullmq' }, { concurrency, inWaves: true }),
});

const brokered = (title: string, broker: Broker, peer: string, concurrency: number): Scenario => ({
  name: `jobs-${title.toLowerCase()}-${concurrency}`,
  title: `Jobs on ${title}, concurrency ${concurrency}`,
  metrics: { process: perSecond('processed'), enqueue: perSecond('enqueued') },
  ...on(broker, { [OURS]: 'broker', [peer]: peer }, { concurrency }),
});

/** Priorities cost the broker time, so amqplib is also shown on a queue that has the driver's. */
function onRabbit(concurrency: number): Scenario {
  const broker = new RabbitServer();
  const scenario = brokered('RabbitMQ', broker, 'amqplib', concurrency);
  const { peers } = on(broker, { 'amqplib-priority': 'amqplib' }, { concurrency, maxPriority: 11 });
  return { ...scenario, peers: { ...scenario.peers, ...peers } };
}

const delayed: Scenario = {
  name: 'jobs-delayed',
  title: 'Delayed jobs in the embedded queue, a million beside 100,000',
  metrics: { time: { label: 'µs/job' }, bytes: { label: 'bytes/job' } },
  peers: peersOf({ '1,000,000': 1_000_000, '100,000': 100_000 }, (count, timing) =>
    figuresOf(node('jobs/delayed.mjs'), { ...timing, count }),
  ),
};

export const jobs = [
  ...CONCURRENCIES.map(embedded),
  ...CONCURRENCIES.map((concurrency) => brokered('Redis', new RedisServer(), 'bullmq', concurrency)),
  onRabbit(100),
  delayed,
];
