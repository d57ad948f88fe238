// Measures swoole-node and its peers in one run. docs/development.md describes the method.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { installPeers } from './harness/commands.js';
import { formatTable, MACHINE, type Results, summarize } from './harness/results.js';
import { runRounds } from './harness/rounds.js';
import { type Scenario, Unavailable } from './harness/scenario.js';
import { apps } from './scenarios/apps.js';
import { jobs } from './scenarios/jobs.js';
import { network } from './scenarios/network.js';
import { table } from './scenarios/table.js';
import { tasks } from './scenarios/tasks.js';
import { timers } from './scenarios/timers.js';

const SCENARIOS = [...apps, ...network, ...tasks, ...timers, ...table, ...jobs];

function positive(text: string) {
  if (!(Number(text) > 0 && Number(text) <= 600)) throw new InvalidArgumentError('Give a number up to 600.');
  return Number(text);
}

const command = new Command('npm run bench --')
  .argument('[scenario...]', 'names, or beginnings that end in a hyphen, such as ws- (default: all)')
  .option('--rounds <count>', 'rounds of each scenario', positive, 3)
  .option('--seconds <seconds>', 'measured time of a round', positive, 1)
  .option('--peers <a,b>', 'only these peers beside swoole-node', (text) => text.split(','))
  .option('--json <file>', 'also write the results to this file')
  .addHelpText(
    'after',
    `\nScenarios:\n${SCENARIOS.map((it) => `  ${it.name.padEnd(20)}${it.title}`).join('\n')}`,
  )
  .parse();
const { rounds, seconds, peers, json } = command.opts<{
  rounds: number;
  seconds: number;
  peers?: string[];
  json?: string;
}>();
const timing = { seconds, warmupSeconds: Math.min(seconds * 0.75, 2) };
const notes = new Set<string>();

function fail(what: string, error: unknown) {
  console.error(what, (error as Error).message);
  process.exitCode = 1;
}

function scenariosNamed(word: string) {
  const found = SCENARIOS.filter(({ name }) => (word.endsWith('-') ? name.startsWith(word) : name === word));
  return found.length > 0 ? found : command.error(`There is no scenario '${word}'. See --help.`);
}

async function measure(scenario: Scenario) {
  const names = Object.keys(scenario.peers).filter(
    (name, index) => index === 0 || (peers?.includes(name) ?? true),
  );
  const samples = await runRounds(scenario, names, rounds, timing, (name, error) => {
    if (error instanceof Unavailable) notes.add(error.message);
    else fail(`${scenario.name}, ${name}:`, error);
  });
  return samples.has(names[0]) ? summarize(scenario, samples) : undefined;
}

const chosen = command.args.length > 0 ? command.args.flatMap(scenariosNamed) : SCENARIOS;
const known = new Set(SCENARIOS.flatMap((scenario) => Object.keys(scenario.peers)));
for (const peer of peers ?? []) {
  if (!known.has(peer)) command.error(`There is no peer '${peer}'. There are: ${[...known].join(', ')}.`);
}
// Children are killed on exit, which a signal alone would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
installPeers();

console.log(`${MACHINE}. Medians of ${rounds} rounds of ${seconds} s, ± half the interquartile range.`);
console.log('In brackets: how many times better the first row is.');
const results: Results = { machine: MACHINE, rounds, seconds, scenarios: [] };
for (const scenario of chosen) {
  try {
    await scenario.broker?.start();
  } catch (error) {
    fail(`${scenario.name}: its broker did not start. Is it installed?`, error);
    await scenario.broker?.stop();
    continue;
  }
  const result = await measure(scenario);
  await scenario.broker?.stop();
  if (!result) continue;
  console.log(formatTable(result));
  results.scenarios.push(result);
  if (json) writeFileSync(resolve(process.env.INIT_CWD ?? '', json), `${JSON.stringify(results)}\n`);
}
for (const note of notes) console.log(`\n${note}`);
