// The driver's records, as users see them.
import { lazyPackage } from '../core/lazy.js';
import type { Codec } from './driver.js';
import { toError } from './failure.js';
import { type DeadRecord, emptyMetrics, type JobRecord, type QueueMetrics } from './records.js';
import type { DeadJob, JobMetrics, JobStatus } from './types.js';

export const promClient = lazyPackage<typeof import('prom-client')>('prom-client');

export function toStatus<Result>(record: JobRecord, codec: Codec): JobStatus<Result> {
  const { id, name, queue, status, attempts, createdAt, startedAt, completedAt, executionMs } = record;
  const result = record.result === undefined ? undefined : (codec.unpack(record.result) as Result);
  const error = record.error && toError(record.error);
  return { id, name, queue, status, attempts, createdAt, startedAt, completedAt, executionMs, result, error };
}

export function toDeadJob(record: DeadRecord, codec: Codec): DeadJob {
  const job: DeadJob = { ...toStatus(record, codec), payload: record.payload };
  try {
    job.payload = codec.unpack(record.payload);
  } catch {
    // That is why it died, as its error says.
  }
  return job;
}

export function toMetrics(queues: [string, QueueMetrics][]): JobMetrics {
  const sums = emptyMetrics();
  for (const key of Object.keys(sums) as (keyof QueueMetrics)[]) {
    for (const [, metrics] of queues) sums[key] += metrics[key];
  }
  return { ...sums, queues: Object.fromEntries(queues) };
}

export async function toPrometheus({ queues }: JobMetrics): Promise<string> {
  const { Counter, Gauge, Registry } = promClient();
  const registry = new Registry();
  const describe = (name: string, help: string, ...labels: string[]) => ({
    name: `swoole_${name}`,
    help,
    labelNames: ['queue', ...labels],
    registers: [registry],
  });
  const present = new Gauge(describe('jobs_current', 'Jobs in each state.', 'state'));
  const ended = new Counter(describe('jobs_total', 'Runs and cancellations, by how they ended.', 'outcome'));
  const time = new Counter(describe('jobs_execution_seconds_total', 'Time spent running jobs.'));
  for (const [queue, metrics] of Object.entries(queues)) {
    for (const state of ['delayed', 'pending', 'running', 'dead'] as const) {
      present.set({ queue, state }, metrics[state]);
    }
    for (const outcome of ['completed', 'failed', 'retried', 'cancelled'] as const) {
      ended.inc({ queue, outcome }, metrics[outcome]);
    }
    time.inc({ queue }, metrics.executionMs / 1000);
  }
  return registry.metrics();
}
