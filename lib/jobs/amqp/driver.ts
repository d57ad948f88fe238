import type { Logger } from '../../core/logger.js';
import { storedCodec } from '../broker/codec.js';
import { Remote } from '../broker/remote.js';
import type { Backend, BrokerSettings, Driver, Notice, Watchable } from '../driver.js';

type Service = Backend & { close(): Promise<void> };

/** All of it runs in a thread, because RabbitMQ drops a connection that misses its heartbeats. */
export function openAmqp(settings: BrokerSettings, notify: (notice: Notice) => void, logger: Logger): Driver {
  /** The workers and watches that keep the process alive. */
  const needs = new Set<string>();
  const need = (kind: Watchable | 'worker', ids: string[], isNeeded: boolean): void => {
    for (const id of ids) needs[isNeeded ? 'add' : 'delete'](`${kind} ${id}`);
    remote.hold(needs.size > 0);
  };
  const remote: Remote<Service> = new Remote({ service: 'amqp', settings }, logger, (notice) => {
    if (notice.type !== 'jobs') need(notice.type, [notice.id], false);
    notify(notice);
  });
  return {
    codec: storedCodec,
    preload: () => remote.loaded,
    add: (jobs) => remote.call('add', jobs),
    addGroup: (group) => remote.call('addGroup', group),
    emit: (event) => remote.call('emit', event),
    schedule: (schedule) => remote.call('schedule', schedule),
    unschedule: (id) => remote.call('unschedule', id),
    status: (id) => remote.call('status', id),
    cancel: (id) => remote.call('cancel', id),
    cancelGroup: (id) => remote.call('cancelGroup', id),
    dead: (queue, limit) => remote.call('dead', queue, limit),
    retry: (id) => remote.call('retry', id),
    metrics: (queues) => remote.call('metrics', queues),
    workers: () => remote.call('workers'),
    exchange: (worker, outcomes, credit) => remote.tell('exchange', worker, outcomes, credit),
    beat: (worker, vitals) => remote.tell('beat', worker, vitals),
    drain: (worker) => remote.tell('drain', worker),
    close: () => remote.close(),
    watch(kind, ids) {
      need(kind, ids, true);
      return remote.call('watch', kind, ids).catch((error: unknown) => {
        need(kind, ids, false);
        throw error;
      });
    },
    unwatch(kind, ids) {
      need(kind, ids, false);
      return remote.call('unwatch', kind, ids);
    },
    async join(spec) {
      await remote.call('join', spec);
      need('worker', [spec.id], true);
    },
    leave(worker) {
      need('worker', [worker], false);
      return remote.call('leave', worker);
    },
  };
}
