// The arguments and replies of the scripts.
import { UNREADABLE } from '../broker/codec.js';
import type { Notice, Watchable } from '../driver.js';
import type * as Records from '../records.js';
import { type Argument, STEP } from './scripts.js';

/** Lua has false, and Redis nil, for a field that is not there. */
export type Row = (string | null | false)[];

const json = (value: unknown): string => JSON.stringify(value) ?? '';
const number = (field: Row[number]): number | undefined => (field ? Number(field) : undefined);

export function parseOptional<Value>(field: Row[number] | undefined): Value | undefined {
  return field ? (JSON.parse(field) as Value) : undefined;
}

export function templateArgs({ name, queue, priority, payload, overrides }: Records.JobTemplate): Argument[] {
  return [name, queue, priority, payload, json(overrides)];
}

export function pushJob(args: Argument[], job: Records.NewJob): void {
  args.push(job.id, job.name, job.queue, job.priority, job.payload, json(job.overrides), job.delayMs);
}

/** An id that a caller chose may come twice, and the script looks for known ids once for each run. */
const areAlike = (a: Records.NewJob, b: Records.NewJob): boolean =>
  a.name === b.name &&
  a.queue === b.queue &&
  a.priority === b.priority &&
  a.delayMs === b.delayMs &&
  !b.unique &&
  (a.overrides === b.overrides || json(a.overrides) === json(b.overrides));

/** Neighbours share all that they have in common, since each argument costs both ends time. */
export function pushRuns(args: Argument[], jobs: Records.NewJob[]): void {
  for (let at = 0; at < jobs.length;) {
    const first = jobs[at];
    let end = at + 1;
    while (end < jobs.length && end - at < STEP && areAlike(first, jobs[end])) end++;
    args.push(first.name, first.queue, first.priority, json(first.overrides), first.delayMs, end - at);
    for (; at < end; at++) args.push(jobs[at].id, jobs[at].payload);
  }
}

export function pushOutcome(args: Argument[], outcome: Records.Outcome): void {
  args.push(outcome.id, outcome.receipt!, outcome.type);
  if (outcome.type === 'released') return void args.push('', '', '');
  const detail = outcome.type === 'completed' ? outcome.result : json(outcome.error);
  args.push(Math.round(outcome.executionMs * 1000), detail, outcome.type === 'retry' ? outcome.delayMs : '');
}

export function listenersArg(listeners: Records.EventListener[]): string {
  return json(
    listeners.map(({ event, name, queue, priority, overrides, delayMs }) => [
      ...[event, name, queue],
      ...[priority, json(overrides), delayMs],
    ]),
  );
}

export function toDeliveries(reply: string[], receipt: number): Records.Delivery[] {
  const deliveries: Records.Delivery[] = [];
  for (let at = 0; at < reply.length; at += 2) {
    const [id, name, queue, attempt, crashes, overrides, routingKey] = reply[at].split('\n');
    const payload = reply[at + 1];
    const delivery: Records.Delivery = {
      id,
      name,
      queue,
      payload,
      attempt: +attempt,
      crashes: +crashes,
      receipt,
    };
    try {
      delivery.overrides = parseOptional(overrides);
      delivery.routingKey = parseOptional(routingKey);
    } catch {
      delivery.payload = UNREADABLE + payload;
    }
    deliveries.push(delivery);
  }
  return deliveries;
}

export function toRecord(id: string, row: Row): Records.JobRecord | undefined {
  const [name, queue, status, attempts, createdAt, startedAt, completedAt, executionUs, result, error] = row;
  if (!status) return undefined;
  return {
    id,
    name: name as string,
    queue: queue as string,
    status: status as Records.JobState,
    attempts: number(attempts) ?? 0,
    createdAt: Number(createdAt),
    startedAt: number(startedAt),
    completedAt: number(completedAt),
    executionMs: executionUs ? Number(executionUs) / 1000 : undefined,
    result: status === 'completed' ? (result as string) : undefined,
    error: parseOptional(error),
  };
}

function toMember(entry: Row[number]): Records.GroupRecord['members'][number] {
  const [id, status, result, error] = JSON.parse(entry as string) as [string, Records.JobState, ...Row];
  return { id, status, result: result || '', error: parseOptional(error) };
}

export function toNotice(type: Watchable, id: string, row: Row): Notice {
  // Lua writes an empty list as an object.
  if (!(row.length > 0)) return { type, id };
  return type === 'job'
    ? { type, id, record: toRecord(id, row) }
    : { type, id, record: { members: row.map(toMember) } };
}

export type MetricsRow = [queue: string, ready: number, running: number, dead: number, counters: Row];

export function toMetrics([queue, ready, running, dead, counters]: MetricsRow): [
  string,
  Records.QueueMetrics,
] {
  const [waiting, delayed, completed, failed, retried, cancelled, executionUs] = counters.map(Number);
  const totals = { completed, failed, retried, cancelled, executionMs: executionUs / 1000 };
  return [queue, { delayed, pending: ready + waiting, running, dead, ...totals }];
}

export function toWorkerInfo(row: Row, now: number): Records.WorkerInfo {
  const [json, startedAt, heartbeatAt, vitals, lock, holder, lease] = row;
  const spec = parseOptional<Records.WorkerSpec>(json)!;
  const last = parseOptional<Records.Vitals>(vitals) ?? { running: 0, completed: 0, failed: 0, memoryMb: 0 };
  return {
    ...spec,
    ...last,
    running: lease ? last.running : 0,
    standby: Boolean(lock && lease) && holder !== spec.id,
    startedAt: Number(startedAt),
    heartbeatAt: Number(heartbeatAt),
    silentMs: Math.max(0, now - Number(heartbeatAt)),
  };
}
