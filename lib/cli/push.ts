import { messageOf, show } from '../core/errors.js';
import { printable } from '../core/logger.js';
import { suggest } from '../core/suggest.js';
import { FORMAT_VERSION } from '../jobs/broker/codec.js';
import { checkLabel, readDispatchOptions } from '../jobs/options.js';
import type { DispatchOptions } from '../jobs/types.js';
import { CommandError, EXIT, misuse, warn } from './failure.js';
import { readJson } from './json-input.js';
import { count, print, printJson } from './output.js';
import type { Project } from './project.js';

interface PushFlags {
  job?: string;
  id?: string;
  priority?: number;
  attempts?: number;
  delay?: number;
  json?: boolean;
}

interface Order extends DispatchOptions {
  name: string;
  payload: unknown;
}

/** A payload may well have a `name`, so that alone makes a whole job only if it is a job's. */
function isWholeJob(value: unknown, project: Project): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return (
    'payload' in value || ('name' in value && project.control.registry.definitions.has(value.name as string))
  );
}

export function jobsOfQueue(project: Project, queue: string): string[] {
  const { definitions } = project.control.registry;
  return [...definitions.values()].filter((job) => job.queue === queue).map((job) => job.name);
}

/** Takes what a producer in another language would store: it has the format's version, and null for what is absent. */
function toOrder(whole: unknown): Order {
  const fields = Object.entries(Object(whole)).filter(([key, value]) =>
    key === 'v' ? value !== FORMAT_VERSION : key === 'payload' || value !== null,
  );
  return Object.fromEntries(fields) as unknown as Order;
}

function toOrders(project: Project, queue: string, input: unknown, job: string | undefined): Order[] {
  if (job !== undefined) return [{ name: job, payload: input }];
  const list: unknown[] = Array.isArray(input) ? input : [input];
  // A script that found nothing to do must not push a job.
  if (list.length === 0)
    throw misuse('The array holds no jobs. If it is a payload, name the job with --job.');
  if (list.some((item) => isWholeJob(item, project))) return list.map(toOrder);
  const names = jobsOfQueue(project, queue);
  if (names.length === 1) return [{ name: names[0], payload: input }];
  const choice =
    names.length > 0
      ? `The queue ${show(queue)} has the jobs ${names.join(', ')}.`
      : `No job is defined for the queue ${show(queue)}. ${suggest(queue, project.queues)}`;
  throw misuse(`${choice} Name the job with --job, or give {"name": …, "payload": …}.`);
}

function check(project: Project, queue: string, order: Order): void {
  if (typeof order.name !== 'string') {
    throw misuse(
      'A job is {"name": …, "payload": …}. If the JSON is only its payload, name the job with --job.',
    );
  }
  const { name, payload: _payload, ...options } = order;
  checkLabel('The name', name);
  try {
    readDispatchOptions(options);
  } catch (error) {
    throw misuse(`${messageOf(error)} Beside "name" and "payload", a whole job has only options.`, error);
  }
  if (options.queue !== undefined && options.queue !== queue) {
    throw misuse(`The JSON names the queue ${show(options.queue)}, and the command ${show(queue)}.`);
  }
  const { registry } = project.control;
  // This project's workers would make it a dead job. Another queue may have workers with other code.
  if (project.queues.includes(queue) && !registry.definitions.has(name))
    throw registry.unknown(name, 'Nothing was pushed.');
}

export async function push(
  project: Project,
  queue: string,
  json: string | undefined,
  flags: PushFlags,
): Promise<void> {
  const jobs = project.requireBroker();
  checkLabel('The queue', queue);
  const orders = toOrders(project, queue, await readJson(json), flags.job);
  if (flags.id !== undefined && orders.length > 1)
    throw misuse('--id fits one job. Give each its "id" in the JSON.');
  orders.forEach((order, index) => {
    try {
      check(project, queue, order);
    } catch (error) {
      throw misuse(
        `${orders.length > 1 ? `Job ${index + 1} of ${orders.length}: ` : ''}${messageOf(error)}`,
        error,
      );
    }
  });
  if (project.queues.length > 0 && !project.queues.includes(queue)) {
    warn(`Nothing in ${project.file} takes jobs from ${show(queue)}. ${suggest(queue, project.queues)}`);
  }

  const { id, priority, attempts, delay: delayMs } = flags;
  const overrides = readDispatchOptions({ queue, id, priority, attempts, delayMs });
  const results = await Promise.allSettled(
    orders.map(({ name, payload, ...options }) => jobs.dispatch(name, payload, { ...options, ...overrides })),
  );
  const failures = results.filter((result) => result.status === 'rejected');
  if (failures.length === orders.length) throw failures[0].reason;
  const ids = results.map((result) => (result.status === 'fulfilled' ? result.value : null));
  if (flags.json) printJson({ queue, ids });
  else print(ids.map((accepted) => printable(accepted ?? '-')).join('\n'));
  if (failures.length > 0) {
    const message = `${count(failures.length, 'job')} of ${orders.length} failed: ${messageOf(failures[0].reason)}`;
    throw new CommandError(EXIT.failed, message);
  }
}
