import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterTest } from './support/cleanup.js';
import { assertRefused, metricsUrl, siteOn } from './support/cli.js';
import { useRedis } from './support/redis.js';

const CONFIG = `
  jobs.define('mail', () => {}, { queue: 'emails' });
  jobs.define('resize', () => {}, { queue: 'images' });
  jobs.define('crop', () => {}, { queue: 'images' });
  export default { jobs };`;

describe('the queue commands', () => {
  const redis = useRedis();
  const open = () => siteOn(redis.options(), CONFIG);

  /** Makes dead jobs, and gives their ids. */
  async function bury(jobs, queue: string, payloads: unknown[]) {
    const doomed = jobs.define(`doomed-${queue}`, () => Promise.reject(new Error('no\nluck')), { queue });
    const ids = await Promise.all(payloads.map((payload) => doomed.dispatch(payload)));
    await jobs.work({ queues: [queue], maxJobs: ids.length, concurrency: 100 });
    return ids;
  }

  it('pushes JSON from an argument, a file or standard input, also as Windows saves it', async () => {
    const { jobs, site } = open();
    const mail = { name: 'Zoë 😀', price: 1.5e30, note: '"12345678901234567890"' };
    const text = `${JSON.stringify(mail, null, 2).replaceAll('\n', '\r\n')}\r\n`;
    site.write('marked.json', `\uFEFF${text}`);
    site.write('wide.json', Buffer.from(`\uFEFF${text}`, 'utf16le'));
    const ids = [
      await site.output(['queue:push', 'emails', JSON.stringify(mail)]),
      await site.output('queue:push emails marked.json'),
      await site.output('queue:push emails @wide.json'),
      await site.output('queue:push emails', { input: Buffer.from(text, 'utf16le').swap16() }),
    ];
    jobs.define('mail', (payload) => payload, { queue: 'emails' });
    void jobs.work();
    for (const id of ids) assert.deepEqual(await jobs.wait(id.trim()), mail);
  });

  it('pushes whole jobs with their options, and the payload of a named job', async () => {
    const { jobs, site } = open();
    const list = [
      { v: 1, name: 'resize', payload: 'low', priority: null },
      { name: 'crop', payload: 'later', id: 'own', delayMs: 3_600_000 },
    ];
    const { ids } = await site.json('queue:push images - --json', { input: JSON.stringify(list) });
    assert.deepEqual([ids[1], (await jobs.status('own')).status], ['own', 'delayed']);
    await site.output('queue:push images {"payload":"high"} --job resize --priority 20');
    const seen = [];
    jobs.define('resize', (payload) => seen.push(payload), { queue: 'images' });
    await jobs.work({ maxJobs: 2, concurrency: 1 });
    assert.deepEqual(seen, [{ payload: 'high' }, 'low']);
  });

  it('uses the variables that the configuration sets itself, as its workers do', async () => {
    const { jobs, site } = open();
    site.write('env.mjs', `Object.assign(process.env, ${JSON.stringify(site.env)});`);
    site.configure(`import './env.mjs'; ${CONFIG}`);
    const id = await site.output('queue:push emails 1', { env: { SWOOLE_DRIVER: '', SWOOLE_PREFIX: '' } });
    assert.equal((await jobs.status(id.trim())).status, 'pending');
  });

  it('pushes nothing for bad input, and does not repeat it', async () => {
    const { jobs, site } = open();
    const cases: [string, string | Buffer, RegExp][] = [
      ['emails', '{\r\n  "to": secret\r\n}', /line 2, column 9/],
      ['emails', Buffer.from('{"to":"secrét"}', 'latin1'), /neither UTF-8 nor UTF-16/],
      ['emails', '{"secret":9007199254740993}', /column 11.*Put it in quotes/],
      ['emails', '{"secret":1}\n{"secret":2}\n', /line 2, column 1\. Put several jobs in one array/],
      ['emails', '{"secret":1,\n}', /Remove the comma/],
      ['emails', '[]', /holds no jobs/],
      ['emails absent.json', '', /Cannot read absent\.json/],
      ['images', '{"secret":1}', /has the jobs resize, crop/],
      [
        'images',
        '[{"name":"crop"},{"name":"risize","payload":"secret"}]',
        /Job 2 of 2.*Did you mean 'resize'/,
      ],
      ['images', '{"name":"crop","delay":5}', /Did you mean 'delayMs'/],
    ];
    for (const [args, input, message] of cases) {
      const program = await site.run(`queue:push ${args}`, { input });
      assertRefused(program, 2, message);
      assert.doesNotMatch(program.stderr, /secr/);
    }
    assert.equal((await jobs.metrics()).pending, 0);
  });

  it('counts jobs, lists the dead and revives them by id', async () => {
    const { jobs, site } = open();
    const loop = { self: undefined };
    loop.self = loop;
    const [id] = await bury(jobs, 'emails', [
      { secret: 2n ** 64n, tags: new Set(['a']), bytes: Buffer.from('hi'), loop },
    ]);
    await jobs.dispatch('crop', 1, { queue: 'images' });
    assert.match(await site.output('queue:stats'), /^emails +0 +0 +0 +1 +0 +1 +0\nimages +1 +0 +0 +0 /m);
    const stats = await site.json('queue:stats images --json');
    assert.deepEqual([stats.pending, stats.dead, Object.keys(stats.queues)], [1, 0, ['images']]);

    const table = await site.output('queue:dead');
    assert.match(table, new RegExp(`^${id} +doomed-emails +emails +1 +\\S+Z +Error: no luck$`, 'm'));
    assert.doesNotMatch(table, /secret/);
    const [dead] = await site.json('queue:dead emails --json');
    assert.equal(dead.error.message, 'no\nluck');
    assert.deepEqual(dead.payload, {
      secret: '18446744073709551616',
      tags: ['a'],
      bytes: 'aGk=',
      loop: { self: '[Circular]' },
    });

    const retry = await site.run(['queue:retry', '--json', id, 'nobody']);
    assertRefused(retry, 1, /Not among the dead jobs: nobody/);
    assert.deepEqual(JSON.parse(retry.stdout), { retried: [id], notDead: ['nobody'] });
    assert.equal((await jobs.status(id)).status, 'pending');
  });

  it('revives all the dead of a queue once, although they die again meanwhile', async () => {
    const { jobs, site } = open();
    const ids = await bury(jobs, 'emails', Array(1100).fill(0));
    const [other] = await bury(jobs, 'images', [0]);
    assertRefused(await site.run('queue:retry'), 2, /--all/);
    void jobs.work({ queues: ['emails'], concurrency: 100 });
    const { retried } = await site.json('queue:retry --all --queue emails --json');
    assert.deepEqual(retried.toSorted(), ids.toSorted());
    assert.equal((await jobs.status(other)).status, 'failed');
  });

  it('offers a menu on a terminal, from which the watch draws in place until q', async () => {
    const { site } = open();
    const terminal = site.write(
      'terminal.cjs',
      `Object.assign(process.stdin, { isTTY: true, setRawMode() { return this; } });
       Object.assign(process.stdout, { isTTY: true, columns: 80, rows: 24, hasColors: () => false });`,
    );
    const program = site.start('', { nodeOptions: ['--require', terminal], env: { TERM: 'xterm' } });
    await program.output(/What do you want to do/);
    program.child.stdin.write('\x1b[B\x1b[B\r');
    await program.output(/swoole-node supervisor:watch[^]*No workers are running/);
    program.child.stdin.write('q');
    assert.deepEqual(await program.exited(), { code: 0, signal: null });
    const [, frames] = program.stdout.split('\x1b[?1049h');
    assert.match(frames.split('\x1b[H').at(-1), /0 workers alive[^]*emails +0/);
    assert.ok(frames.endsWith('\x1b[?25h\x1b[?1049l'), 'the cursor and the screen are given back');
  });

  it('reports a broker that is down without its password, and watches on', async () => {
    const rude = createServer((socket) => socket.destroy());
    await once(rude.listen(0, '127.0.0.1'), 'listening');
    afterTest(() => rude.close());
    const { site } = open();
    const env = {
      SWOOLE_DRIVER: `redis://:hunter2@127.0.0.1:${rude.address().port}`,
      BROKER_TIMEOUT_MS: '100',
    };
    for (const command of ['queue:push emails {}', 'worker:run default']) {
      const program = await site.run(command, { env });
      assert.equal(program.exit.code, 1);
      assert.match(program.stderr, /^error: .*127\.0\.0\.1.*\n$/m);
      assert.doesNotMatch(program.stderr, /hunter2/);
    }

    const watcher = site.start('supervisor:watch --json --interval 10ms --metrics-port 0', { env });
    await watcher.output(/"error":.*\n.*"error":/);
    assert.match(await (await fetch(await metricsUrl(watcher))).text(), /^swoole_broker_up 0$/m);
    watcher.signal('SIGINT');
    assert.deepEqual(await watcher.exited(), { code: 0, signal: null });
    assert.doesNotMatch(watcher.stdout + watcher.stderr, /hunter2/);
  });
});
