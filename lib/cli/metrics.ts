// The endpoint for Prometheus.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { messageOf } from '../core/errors.js';
import { within } from '../core/timeout.js';
import { promClient } from '../jobs/reports.js';
import { takeCensus, WORKER_STATES } from './census.js';
import { CommandError, EXIT } from './failure.js';
import type { Project } from './project.js';

/** Half of Prometheus's default timeout, so that a scrape during an outage still reports it. */
const BROKER_PATIENCE_MS = 5000;
const MAX_CONNECTIONS = 64;
const IDLE_TIMEOUT_MS = 30_000;

/** What a worker:run knows without the broker. */
export interface Supervision {
  readonly name: string;
  readonly processes: number;
  /** How many of its processes have ended, by reason. */
  readonly exits: ReadonlyMap<string, number>;
}

export interface MetricsOptions {
  metricsPort?: number;
  metricsHost?: string;
  deadAfter?: number;
}

async function ifAnswered<Value>(asked: Promise<Value>): Promise<Value | undefined> {
  const answer = asked.catch(() => undefined);
  return (await within(BROKER_PATIENCE_MS, answer)) ? answer : undefined;
}

async function collect(project: Project, { deadAfter }: MetricsOptions, team?: Supervision): Promise<string> {
  const { Counter, Gauge, Registry } = promClient();
  const [queues, workers] = await Promise.all([
    ifAnswered(project.jobs.prometheus()),
    ifAnswered(takeCensus(project, deadAfter)),
  ]);
  const registry = new Registry();
  const metric = (name: string, help: string, ...labelNames: string[]) => ({
    name,
    help,
    labelNames,
    registers: [registry],
  });

  new Gauge(metric('swoole_broker_up', 'Whether the broker answered this scrape.')).set(
    queues === undefined ? 0 : 1,
  );
  if (workers) {
    const gauge = new Gauge(
      metric('swoole_workers', 'Workers on every machine, by their heartbeats.', 'worker', 'state'),
    );
    // A name with no process left must read 0, or no alert can tell it from a missing series.
    for (const worker of new Set([...project.workers.keys(), ...workers.map(({ name }) => name)])) {
      for (const state of WORKER_STATES) gauge.set({ worker, state }, 0);
    }
    for (const { name, state } of workers) gauge.inc({ worker: name, state });
  }
  if (team) {
    const worker = team.name;
    new Gauge(metric('swoole_worker_processes', 'Running processes of this supervisor.', 'worker')).set(
      { worker },
      team.processes,
    );
    const exits = new Counter(
      metric('swoole_worker_exits_total', 'Processes of this supervisor that ended.', 'worker', 'reason'),
    );
    for (const [reason, times] of [['crashed', 0] as const, ...team.exits])
      exits.inc({ worker, reason }, times);
  }
  return [queues, await registry.metrics()].filter(Boolean).join('\n');
}

/** If there is a port, serves `/metrics` on it until the process exits. */
export async function serveMetrics(
  project: Project,
  options: MetricsOptions,
  team?: Supervision,
): Promise<void> {
  const { metricsPort, metricsHost } = options;
  if (metricsPort === undefined) return;
  const { createServer } = await import('node:http');
  // Scrapes that overlap share one visit to the broker.
  let scrape: Promise<string> | undefined;
  const server = createServer((request, response) => {
    const answer = (status: number, body: string, headers = {}): void =>
      void response
        .writeHead(status, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8', ...headers })
        .end(body);
    if (request.url!.split('?')[0] !== '/metrics') return answer(404, 'The metrics are at /metrics.\n');
    if (request.method !== 'GET' && request.method !== 'HEAD') return answer(405, '', { Allow: 'GET, HEAD' });
    scrape ??= collect(project, options, team).finally(() => (scrape = undefined));
    scrape.then(
      (text) => answer(200, text),
      (err: unknown) => {
        project.control.logger.error({ err }, 'The metrics could not be collected.');
        answer(500, '');
      },
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(IDLE_TIMEOUT_MS);
  try {
    // To Node an empty host means every interface.
    await once(server.listen(metricsPort, metricsHost || '127.0.0.1'), 'listening');
  } catch (cause) {
    throw new CommandError(
      EXIT.failed,
      `Cannot serve the metrics: ${messageOf(cause)}. Give another --metrics-port or --metrics-host.`,
      { cause },
    );
  }
  const { address, port } = server.address() as AddressInfo;
  project.control.logger.info(
    {},
    `The metrics are at http://${address.includes(':') ? `[${address}]` : address}:${port}/metrics`,
  );
}
