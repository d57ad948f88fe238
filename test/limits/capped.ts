import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { freemem } from 'node:os';
import { afterTest } from '../support/cleanup.js';
import { launchServer, rawClient } from '../support/server.js';
import { inMiB, MiB, usageOf } from '../support/usage.js';

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

function cpuMsOf(pid: number) {
  const threads = readdirSync(`/proc/${pid}/task`);
  return sum(threads.map((id) => parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')))) / 1e6;
}

/**
 * Runs in each process, before the case. From then on the kernel refuses it more than `capMiB` of further
 * private memory. The pages of `HUGE` are never touched, so it costs memory only if it is copied.
 */
const preludeOf = (source: string, capMiB: number) => `const KiB = 1024, MiB = 1024 * KiB;
${source.includes('HUGE') ? 'const HUGE = Buffer.alloc(1024 * MiB);' : ''}
{
  const status = process.getBuiltinModule('fs').readFileSync('/proc/self/status', 'utf8');
  const limit = /^VmData:\\s*(\\d+)/m.exec(status)[1] * KiB + ${capMiB} * MiB;
  process.getBuiltinModule('child_process').execFileSync('prlimit', ['--pid=' + process.pid, '--data=' + limit + ':']);
}`;

/**
 * Runs `source`, which makes a `server`, under RLIMIT_DATA. That leaves out shared memory, so the program is
 * also killed if one of its processes ever has more than `capMiB` resident. Neither needs privileges.
 */
export async function launchCapped(source: string, capMiB: number) {
  const program = await launchServer(`${preludeOf(source, capMiB)}\n${source}`, {
    nodeOptions: [`--max-old-space-size=${capMiB}`],
  });
  const pids = program.processes().map(({ pid }) => pid);
  const peaks = () => pids.map((pid) => usageOf(pid).peakBytes);
  function peakBytes() {
    assert.deepEqual(program.reports('workerError'), [], program.stderr);
    const peak = Math.max(...peaks());
    assert.ok(peak <= capMiB * MiB, `A process took ${inMiB(peak)} MiB, and the cap is ${capMiB}.`);
    return peak;
  }
  const watchdog = setInterval(() => {
    try {
      peakBytes();
    } catch (error) {
      clearInterval(watchdog);
      // The test then fails with the program's output.
      program.stderr += `\n${error.message}`;
      program.signalGroup('SIGKILL');
    }
  }, 50);
  afterTest(() => clearInterval(watchdog));
  return Object.assign(program, {
    peakBytes,
    /** Of all its processes, so far. */
    cost: () => ({ cpuMs: sum(pids.map(cpuMsOf)), bytes: sum(peaks()) }),
  });
}

export type Capped = Awaited<ReturnType<typeof launchCapped>>;

/** In CPU time, which a busy machine does not stretch. */
const QUICK_MS = 10_000;

/** A test that `exceed` meets its refusal soon, with every process alive and under the cap. */
export function itRefuses(
  title: string,
  source: string,
  capMiB: number,
  exceed: (server: Capped) => unknown,
  quickMs = QUICK_MS,
) {
  it(title, async function () {
    if (freemem() < capMiB * MiB) this.skip();
    const server = await launchCapped(source, capMiB);
    const before = server.cost().cpuMs;
    await exceed(server);
    const ms = Math.round(server.cost().cpuMs - before);
    this.test.title += `: ${ms} ms of CPU, ${inMiB(server.peakBytes())} of ${capMiB} MiB`;
    assert.ok(ms < quickMs, `The refusal took ${ms} ms of CPU.`);
  });
}

interface Case {
  settings?: object;
  /** Runs in every process. */
  setup?: string;
  /** The body runs in the master, at SIGHUP. */
  inMaster?: boolean;
  capMiB?: number;
  quickMs?: number;
}

/** A server whose worker runs `body` at a request, and reports its result or its error as 'outcome'. */
export function serverRunning(body: string, { settings = {}, setup = '' }: Case = {}) {
  return `const server = new HttpServer('127.0.0.1', 0, ${JSON.stringify({ workerNum: 1, ...settings })});
${setup}
async function runBody(request) {
  const run = async () => { ${body} };
  report('outcome', await run().catch(({ code, message }) => ({ code, message })));
}
server.on('request', (request, response) => runBody(request).then(() => response.end()));
server.on('start', () => process.on('SIGHUP', runBody));`;
}

/** `expected` is what `body` returns, or a pattern for the code and message of what it throws. */
export function refuses(title: string, body: string, expected: unknown, options: Case = {}) {
  async function exceed(server: Capped) {
    if (options.inMaster) server.signal('SIGHUP');
    else await (await rawClient(server.port)).write('GET / HTTP/1.1\r\nHost: limits\r\n\r\n');
    const outcome = await server.report('outcome');
    if (expected instanceof RegExp) assert.match(`${outcome?.code}: ${outcome?.message}`, expected);
    else assert.deepEqual(outcome, expected);
  }
  itRefuses(title, serverRunning(body, options), options.capMiB ?? 128, exceed, options.quickMs);
}

export const WITH_JOBS = (options = {}) => `const { Jobs } = await import('swoole-node/jobs');
const jobs = new Jobs(${JSON.stringify(options)});
const job = jobs.define('job', () => {});`;
