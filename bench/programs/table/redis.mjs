import { fork } from 'node:child_process';
import { Redis } from 'ioredis';
import { check, onTurn, options, repeat } from '../measure.mjs';
import { reportEach, rowOf, scatteredKeys } from './drive.mjs';

const IN_FLIGHT = 100;
const FILL = `for index = ARGV[1], ARGV[1] + 9999 do
  local key = 'user:' .. index
  if redis.call('hset', key, 'visits', 0, 'score', 1.5, 'name', key) == 0 then return end
end`;

const redis = new Redis(options.url, { enableAutoPipelining: true });
const others = [];
if (!process.send) {
  for (let first = 0; first < options.rows; first += 10_000) await redis.eval(FILL, 0, first);
  await redis.del('ready');
  for (let count = 1; count < options.processes; count++)
    others.push(fork(process.argv[1], process.argv.slice(2), { stdio: ['ignore', 1, 2, 'ipc'] }));
}
const keys = scatteredKeys(process.pid);
await redis.incr('ready');
while (Number(await redis.get('ready')) < options.processes);

const operations = {
  get: async (key) => check((await redis.hgetall(key)).name === key, 'get'),
  set: (key) => redis.hset(key, rowOf(key)),
  incr: async (key) => check((await redis.hincrby(key, 'visits', 1)) > 0, 'incr'),
};
let next = 0;
async function time(operation, seconds) {
  const run = await repeat(() => operation(keys[next++ % keys.length]), IN_FLIGHT, seconds);
  return (run.seconds * 1e9) / run.count;
}
function takeTurn(seconds) {
  for (const other of others) other.send(seconds);
  return reportEach(operations, seconds, time);
}
if (process.send) process.on('message', takeTurn);
else onTurn(takeTurn);
