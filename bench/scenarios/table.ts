import { RedisServer } from '../../test/support/redis.js';
import { turnsOf } from '../harness/child.js';
import { node, php } from '../harness/commands.js';
import { OURS, peersOf, type Scenario } from '../harness/scenario.js';

const OPERATIONS = ['get', 'set', 'incr'];

function sized(size: string, rows: number, processes: number): Scenario {
  const broker = new RedisServer();
  const commands = {
    [OURS]: () => node('table/swoole-node.mjs'),
    swoole: () => php('table/swoole.php'),
    redis: () => node('table/redis.mjs'),
    // No two processes can share one.
    ...(processes === 1 && { Map: () => node('table/map.mjs') }),
  };
  return {
    name: `table-${size}-${processes}`,
    title: `Table of ${rows.toLocaleString('en-US')} rows, ${processes === 1 ? 'one process' : 'each of two processes'}`,
    metrics: Object.fromEntries(OPERATIONS.map((name) => [name, { label: `${name} ns` }])),
    broker,
    // Long enough for each operation to warm the caches again.
    turnSeconds: 0.6,
    peers: peersOf(commands, (command, timing) =>
      turnsOf(command(), { ...timing, rows, processes, url: broker.url }),
    ),
  };
}

export const table = [1, 2].flatMap((count) => [
  sized('100k', 100_000, count),
  sized('1m', 1_000_000, count),
]);
