import { fork } from 'node:child_process';
import { onTurn, options } from '../measure.mjs';
import { driver } from './drive.mjs';

if (process.send) {
  process.on('message', (message) => process.send(message));
} else {
  // Each payload gets the serialization that is faster for it.
  const serialization = options.bytes ? 'advanced' : 'json';
  const child = fork(process.argv[1], process.argv.slice(2), { serialization });
  const waiting = [];
  child.on('message', (message) => waiting.shift()(message));
  const drive = driver(
    (value) =>
      new Promise((resolve) => {
        waiting.push(resolve);
        child.send(value);
      }),
  );
  onTurn(drive);
}
