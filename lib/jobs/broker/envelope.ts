// A job as one JSON message: what RabbitMQ carries, and what other languages put in a Redis inbox.
import { isUtf8 } from 'node:buffer';
import { newId } from '../ids.js';
import { checkLabel, readDispatchOptions } from '../options.js';
import type { Failure, NewJob } from '../records.js';
import { PRIORITY_NORMAL } from '../types.js';
import { FORMAT_VERSION, TAGGED, UNREADABLE } from './codec.js';

/** What a job has been through. RabbitMQ has nowhere else to keep it. */
interface History {
  attempt?: number;
  crashes?: number;
  createdAt?: number;
  dueAt?: number;
  failedAt?: number;
  error?: Failure;
  routingKey?: string;
}

/** `unique` says that the message had an id of its own. */
export interface Envelope extends NewJob, History {}

/** An emitted event, on its way to the listeners that its producer did not know. */
export interface EventEnvelope {
  event: string;
  id: string;
  payload: string;
  except: string[];
}

type Fields = Record<string, unknown>;

function withPayload(fields: Fields, payload: string): string {
  const head = JSON.stringify(fields).slice(0, -1);
  if (payload === '') return `${head}}`;
  if (payload[0] === UNREADABLE)
    return `${head},"encoding":"raw","payload":${JSON.stringify(payload.slice(1))}}`;
  if (payload[0] === TAGGED) return `${head},"encoding":"tagged","payload":${payload.slice(1)}}`;
  return `${head},"payload":${payload}}`;
}

/** The fields are named one by one, because spreading them costs more than all the rest. */
export function writeEnvelope(job: Envelope, dueAt?: number): string {
  const { id, name, queue, priority, attempt, crashes, createdAt, failedAt, error, routingKey } = job;
  const fields = {
    v: FORMAT_VERSION,
    id,
    name,
    queue,
    priority,
    attempt,
    crashes,
    createdAt,
    dueAt,
    failedAt,
    error,
    routingKey,
  };
  return withPayload(job.overrides ? Object.assign(fields, job.overrides) : fields, job.payload);
}

export const writeEvent = ({ payload, ...fields }: EventEnvelope): string =>
  withPayload({ v: FORMAT_VERSION, ...fields }, payload);

function payloadOf({ payload, encoding }: Fields): string {
  if (encoding === 'raw' && typeof payload === 'string') return UNREADABLE + payload;
  if (encoding === 'tagged') return TAGGED + JSON.stringify(payload);
  if ((encoding ?? 'json') !== 'json') throw new TypeError('The encoding is unknown.');
  return JSON.stringify(payload) ?? '';
}

const count = (value: unknown): number | undefined =>
  Number.isSafeInteger(value) && (value as number) >= 0 ? (value as number) : undefined;

/** That of a listener's job has a name added to it, so it may be longer than a caller's. */
function idOf({ id }: Fields): string {
  if ((id ?? null) === null) return newId();
  if (typeof id === 'string' && /^[^\p{Cc}\p{Cs}]{1,401}$/u.test(id)) return id;
  throw new TypeError('The id is not valid.');
}

function toJob(fields: Fields, queue: string): Envelope {
  const { name, routingKey } = fields;
  checkLabel('name', name);
  // Other languages write null for what is absent.
  const given: Fields = {};
  for (const key of ['priority', 'delayMs', 'attempts', 'backoff', 'timeoutMs']) {
    if ((fields[key] ?? null) !== null) given[key] = fields[key];
  }
  const { priority = PRIORITY_NORMAL, delayMs = 0, ...overrides } = readDispatchOptions(given);
  return {
    id: idOf(fields),
    unique: typeof fields.id === 'string' || undefined,
    name,
    queue,
    priority,
    delayMs,
    payload: payloadOf(fields),
    overrides: Object.keys(overrides).length > 0 ? overrides : undefined,
    attempt: count(fields.attempt) || undefined,
    crashes: count(fields.crashes),
    createdAt: count(fields.createdAt),
    dueAt: count(fields.dueAt),
    routingKey: typeof routingKey === 'string' ? routingKey : undefined,
  };
}

function toEvent(fields: Fields): EventEnvelope {
  const { event, except } = fields;
  checkLabel('event', event);
  const id = idOf(fields);
  checkLabel('id', id);
  return { event, id, payload: payloadOf(fields), except: Array.isArray(except) ? except : [] };
}

/** A payload that fails to unpack, so that the worker sends its job to the dead with the evidence. */
export const unreadablePayload = (body: Buffer): string =>
  UNREADABLE + (isUtf8(body) ? body.toString() : `base64:${body.toString('base64')}`);

export function unreadableJob(body: Buffer, queue: string): Envelope {
  const payload = unreadablePayload(body);
  return { id: newId(), name: 'unreadable', queue, priority: PRIORITY_NORMAL, delayMs: 0, payload };
}

function parse(body: Buffer): Fields {
  const fields = JSON.parse(body.toString()) as Fields;
  if (fields.v !== FORMAT_VERSION || !isUtf8(body)) throw new TypeError('The format is unknown.');
  return fields;
}

/** Never throws. */
export function readEnvelope(body: Buffer, queue: string): Envelope | EventEnvelope {
  try {
    const fields = parse(body);
    return fields.name === undefined ? toEvent(fields) : toJob(fields, queue);
  } catch {
    return unreadableJob(body, queue);
  }
}

/** For a place where no event belongs. */
export function readJob(body: Buffer, queue: string): Envelope {
  const envelope = readEnvelope(body, queue);
  return 'event' in envelope ? unreadableJob(body, queue) : envelope;
}

/** A message of the dead-letter queue, which says itself where it came from. */
export function readDeadJob(body: Buffer): Envelope {
  try {
    const fields = parse(body);
    checkLabel('queue', fields.queue);
    return {
      ...toJob(fields, fields.queue),
      failedAt: count(fields.failedAt),
      error: fields.error as Failure,
    };
  } catch {
    return unreadableJob(body, 'unknown');
  }
}
