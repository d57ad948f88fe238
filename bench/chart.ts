// Draws the headline figure of some scenarios from the output of `npm run bench -- --json`.
//   npx tsx bench/chart.ts results.json [chart.svg] [scenario ...]
import { readFileSync, writeFileSync } from 'node:fs';
import { pathOf } from './harness/commands.js';
import { formatNumber, type Results, type ScenarioResult } from './harness/results.js';

const HEADLINES = [
  ...['app-express', 'app-express-full-post', 'app-fastify', 'app-hono'],
  ...['http', 'http-pipelined', 'ws-echo-16', 'ws-broadcast'],
  ...['task-serial', 'task-256', 'table-100k-1', 'jobs-redis-10'],
];
const [MARGIN, PANEL, NAMES, BAR, ROW, HEADING] = [20, 460, 130, 250, 20, 44];
const STYLE = `
  text { font: 12px system-ui, sans-serif; fill: #1f2328 }
  .title, .ours text { font-weight: 600 }
  .note { fill: #656d76; font-size: 11px }
  rect { fill: #afb8c1 } .ours rect { fill: #0969da } .page { fill: #fff }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 } .note { fill: #8d96a0 }
    rect { fill: #484f58 } .ours rect { fill: #4493f8 } .page { fill: #0d1117 }
  }`;

const escape = (content: string) => content.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, attributes = '') =>
  `<text x="${Math.round(x)}" y="${y}"${attributes && ` ${attributes}`}>${escape(content)}</text>`;

function panel({ title, metrics, peers }: ScenarioResult, x: number, y: number) {
  const [[key, { label, higherIsBetter }]] = Object.entries(metrics);
  const bars = Object.entries(peers)
    .map(([name, summaries], index) => ({ name, value: summaries[key].median, ours: index === 0 }))
    .sort((a, b) => (higherIsBetter ? b.value - a.value : a.value - b.value));
  const longest = Math.max(...bars.map((bar) => bar.value)) || 1;
  return [
    text(x, y + 12, title, 'class="title"'),
    text(x, y + 28, `${label}, ${higherIsBetter ? 'more' : 'less'} is better`, 'class="note"'),
    ...bars.map(({ name, value, ours }, index) => {
      const [top, width] = [y + HEADING + index * ROW - 6, Math.max(1, Math.round((value / longest) * BAR))];
      return [
        `<g${ours ? ' class="ours"' : ''}>`,
        text(x + NAMES - 8, top + 11, name, 'text-anchor="end"'),
        `<rect x="${x + NAMES}" y="${top}" width="${width}" height="14" rx="2"/>`,
        text(x + NAMES + width + 6, top + 11, formatNumber(value)),
        '</g>',
      ].join('');
    }),
  ];
}

const [input, output = pathOf('../docs/benchmarks.svg'), ...named] = process.argv.slice(2);
if (!input) throw new Error('Give the file that `npm run bench -- --json` wrote.');
const { machine, rounds, seconds, scenarios }: Results = JSON.parse(readFileSync(input, 'utf8'));
const names = named.length > 0 ? named : HEADLINES;
const shown = names.flatMap((name) => scenarios.find((scenario) => scenario.name === name) ?? []);
if (shown.length === 0) throw new Error(`${input} has none of ${names.join(', ')}.`);

const shapes: string[] = [];
let y = MARGIN;
for (let first = 0; first < shown.length; first += 2) {
  const pair = shown.slice(first, first + 2);
  shapes.push(...pair.flatMap((scenario, column) => panel(scenario, MARGIN + column * PANEL, y)));
  y += HEADING + Math.max(...pair.map(({ peers }) => Object.keys(peers).length)) * ROW + 12;
}
const [width, height] = [2 * (MARGIN + PANEL), y + MARGIN];
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
  '<title>swoole-node beside its peers</title>',
  `<style>${STYLE}\n</style>`,
  `<rect class="page" width="${width}" height="${height}" rx="6"/>`,
  ...shapes,
  text(MARGIN, y + 6, `${machine}. Medians of ${rounds} rounds of ${seconds} s.`, 'class="note"'),
  '</svg>\n',
];
writeFileSync(output, svg.join('\n'));
