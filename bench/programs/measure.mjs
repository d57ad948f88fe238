// For programs that time themselves. They take their options, and give their figures, as JSON.
import { createInterface } from 'node:readline';

export const options = JSON.parse(process.argv[2]);

export function report(figures) {
  console.log(JSON.stringify(figures));
}

/** Calls `measure(seconds)` whenever it is this program's turn. Each of its processes then reports once. */
export function onTurn(measure) {
  createInterface(process.stdin).on('line', (line) => measure(Number(line)));
}

export function check(condition, what) {
  if (condition) return;
  console.error(`Wrong result: ${what}`);
  process.exit(1);
}

/** Keeps `inFlight` calls of `call(number)` going for so long, and waits for the last ones. */
export async function repeat(call, inFlight, seconds) {
  const started = performance.now();
  const deadline = started + seconds * 1000;
  let count = 0;
  let over = false;
  const lane = async () => {
    while (!over) {
      if (count % 16 === 0) over = performance.now() >= deadline;
      await call(count++);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return { count, seconds: (performance.now() - started) / 1000 };
}
