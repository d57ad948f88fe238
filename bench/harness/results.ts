import { cpus, release } from 'node:os';
import type { Figures, Metric, Scenario } from './scenario.js';

export interface Summary {
  median: number;
  /** Half the interquartile range, as a share of the median. */
  spread: number;
  /** How many times better the first peer is than this one: the median over samples that were neighbours. */
  ratio: number;
  samples: number[];
}

export interface ScenarioResult {
  name: string;
  title: string;
  metrics: Record<string, Metric>;
  peers: Record<string, Record<string, Summary>>;
}

/** What `--json` writes. */
export interface Results {
  machine: string;
  rounds: number;
  seconds: number;
  scenarios: ScenarioResult[];
}

export const MACHINE = `${cpus().length} × ${cpus()[0].model}, Linux ${release().split('-')[0]}, Node ${process.version}`;

function quantile(values: number[], share: number) {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

export function summarize(
  { name, title, metrics }: Scenario,
  samples: Map<string, Figures[]>,
): ScenarioResult {
  const [first] = samples.values();
  const peers: ScenarioResult['peers'] = {};
  for (const [peer, figures] of samples) {
    peers[peer] = {};
    for (const [key, { higherIsBetter }] of Object.entries(metrics)) {
      const values = figures.map((sample) => sample[key]);
      const ratios = first.map(({ [key]: base }, at) =>
        higherIsBetter ? base / values[at] : values[at] / base,
      );
      const median = quantile(values, 0.5);
      const spread =
        median === 0 ? 0 : (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / Math.abs(median);
      peers[peer][key] = { median, spread, ratio: quantile(ratios, 0.5), samples: values };
    }
  }
  return { name, title, metrics, peers };
}

export const formatNumber = (value: number) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

/** As Markdown, which reads well in a terminal too. */
export function formatTable({ name, title, metrics, peers }: ScenarioResult) {
  const keys = Object.keys(metrics);
  const rows = Object.entries(peers).map(([peer, summaries], index) => [
    peer,
    ...keys.map((key) => {
      const { median, spread, ratio } = summaries[key];
      const shown = `${formatNumber(median)} ±${Math.round(spread * 100)}%`;
      return index > 0 && Number.isFinite(ratio) ? `${shown} (${ratio.toFixed(2)}×)` : shown;
    }),
  ]);
  const head = ['', ...keys.map((key) => metrics[key].label)];
  const widths = head.map((label, column) =>
    Math.max(label.length, ...rows.map((row) => row[column].length)),
  );
  const lines = [head, widths.map((width) => '-'.repeat(width)), ...rows].map(
    (row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`,
  );
  return `\n${name}: ${title}\n\n${lines.join('\n')}`;
}
