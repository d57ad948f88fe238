import { stopChildren } from './child.js';
import type { Figures, Scenario, Timing, Turn } from './scenario.js';

/** A shared machine changes its pace within seconds, so peers are compared over much less. */
const TURN_SECONDS = 0.1;

const rotated = (names: string[], by: number) => names.map((_, index) => names[(index + by) % names.length]);

/** Each peer's samples. Those at one index were taken one after the other. A peer that fails has none. */
export async function runRounds(
  scenario: Scenario,
  names: string[],
  rounds: number,
  timing: Timing,
  onFailure: (name: string, error: unknown) => void,
) {
  const samples = new Map(names.map((name) => [name, [] as Figures[]]));
  const eachPeer = async (rotation: number, step: (name: string, taken: Figures[]) => Promise<unknown>) => {
    for (const name of rotated(names, rotation)) {
      try {
        if (samples.has(name) && samples.has(names[0])) await step(name, samples.get(name)!);
      } catch (error) {
        samples.delete(name);
        onFailure(name, error);
      }
    }
  };

  const turnCount = Math.ceil(timing.seconds / (scenario.turnSeconds ?? TURN_SECONDS));
  for (let round = 0; round < rounds; round++) {
    const waiting = new Map<string, Turn>();
    await eachPeer(round, async (name, taken) => {
      try {
        const outcome = await scenario.peers[name](timing);
        if (typeof outcome === 'function') waiting.set(name, outcome);
        else taken.push(outcome);
      } finally {
        if (waiting.size === 0) await stopChildren();
      }
    });
    for (let turn = 0; turn < turnCount && waiting.size > 0; turn++) {
      await eachPeer(round + turn, async (name, taken) =>
        taken.push(await waiting.get(name)!(timing.seconds / turnCount)),
      );
    }
    await stopChildren();
  }
  return samples;
}
