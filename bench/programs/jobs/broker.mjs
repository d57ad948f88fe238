import { Jobs } from '../../../dist/jobs.js';
import { options } from '../measure.mjs';
import { driveBroker } from './drive.mjs';

// One for both rounds: another would have a new thread, whose code the warm-up has not compiled.
const jobs = new Jobs({ driver: options.url, prefix: `bench${process.pid}` });

await driveBroker(async (queue) => {
  let handle;
  let stopped;
  const noop = jobs.define(queue, (payload) => handle(payload), { queue });
  const controller = new AbortController();
  const work = (signal) => jobs.work({ queues: [queue], concurrency: options.concurrency, signal });
  // This connects and declares the queue, which the peers also do before the clock starts.
  await work(AbortSignal.abort());
  return {
    dispatch: (payload) => noop.dispatch(payload),
    work(handler) {
      handle = handler;
      stopped = work(controller.signal);
    },
    close: () => (controller.abort(), stopped),
  };
});
