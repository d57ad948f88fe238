export const OURS = 'swoole-node';

export interface Metric {
  label: string;
  higherIsBetter?: boolean;
}

export type Figures = Record<string, number>;

export interface Timing {
  seconds: number;
  warmupSeconds: number;
}

/** Measures a peer that is running and warm, for so long. */
export type Turn = (seconds: number) => Promise<Figures>;
type Measure = Promise<Figures | Turn>;

export interface Broker {
  readonly url: string;
  start(): Promise<unknown>;
  stop(): Promise<unknown>;
}

export interface Scenario {
  name: string;
  title: string;
  /** The first one is the scenario's headline. */
  metrics: Record<string, Metric>;
  /** Runs for all the rounds. */
  broker?: Broker;
  /** The length of a turn, if the usual one is too short. */
  turnSeconds?: number;
  /** Each starts new processes, and measures a round or is ready for turns. Ratios are against the first. */
  peers: Record<string, (timing: Timing) => Measure>;
}

/** Thrown where a peer is not installed. Its row is left out, with a note. */
export class Unavailable extends Error {}

export function peersOf<Setup>(
  setups: Record<string, Setup>,
  measure: (setup: Setup, timing: Timing) => Measure,
): Scenario['peers'] {
  return Object.fromEntries(
    Object.entries(setups).map(([name, setup]) => [name, (timing: Timing) => measure(setup, timing)]),
  );
}
