import { turnsOf } from '../harness/child.js';
import { node } from '../harness/commands.js';
import { OURS, peersOf, type Scenario } from '../harness/scenario.js';

const programs = { [OURS]: 'swoole-node', child_process: 'child_process', piscina: 'piscina' };

function echo(name: string, title: string, inFlight: number, bytes = 0): Scenario {
  return {
    name,
    title,
    metrics: {
      ...(inFlight === 1
        ? { roundTrip: { label: 'round trip µs' } }
        : { rate: { label: 'tasks/s', higherIsBetter: true } }),
      cpu: { label: 'CPU µs/task' },
    },
    peers: peersOf(programs, (program, timing) =>
      turnsOf(node(`tasks/${program}.mjs`), { ...timing, inFlight, bytes }),
    ),
  };
}

export const tasks = [
  echo('task-serial', 'Tasks, a small object, one at a time', 1),
  echo('task-256', 'Tasks, a small object, 256 in flight', 256),
  echo('task-1mib', 'Tasks, a 1 MiB Buffer, one at a time', 1, 2 ** 20),
];
