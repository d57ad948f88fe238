import { Piscina } from 'piscina';
import { driver } from './drive.mjs';
import { onTurn, options } from '../measure.mjs';

const pool = new Piscina({
  filename: new URL('piscina-worker.mjs', import.meta.url).href,
  minThreads: 1,
  maxThreads: 1,
  // With its default of 1, it would wait for each result before it sends the next task.
  concurrentTasksPerWorker: options.inFlight,
});
onTurn(driver((value) => pool.run(value)));
