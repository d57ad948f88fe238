// Every command, with its arguments, flags and help.
import { createRequire } from 'node:module';
import type { Command, Option } from 'commander';
import { messageOf } from '../core/errors.js';
import { misuse, oneLine } from './failure.js';
import { listWorkers } from './list.js';
import { MAX_INSTANCES, type Project } from './project.js';
import { push } from './push.js';
import { retry, showDead, showStats } from './queues.js';
import { type RunFlags, runWorker } from './run.js';
import { addSetting, serve } from './serve.js';
import { findPidFile, reload, stop } from './signal.js';
import { parseDuration, parseSize, parseWhole } from './units.js';
import { watch } from './watch.js';

type Open = () => Promise<Project>;
type Parser = (text: string, previous: never) => unknown;

const require = createRequire(import.meta.url);
/** Worker processes load this file too, and never call this. */
const commander = (): typeof import('commander') => require('commander');

const positive: Parser = (text) => parseWhole(text, 1);
const processes: Parser = (text) => parseWhole(text, 1, MAX_INSTANCES);
const port: Parser = (text) => parseWhole(text, 0, 65_535);
const time: Parser = (text) => parseDuration(text);
const timeOrNone: Parser = (text) => parseDuration(text, 0);
const names: Parser = (text, earlier: string[] = []) => [
  ...earlier,
  ...text.split(',').map((name) => name.trim()),
];

const GENERAL_HELP = `
Environment:
  SWOOLE_DRIVER, SWOOLE_STORE, SWOOLE_PREFIX  replace those options of new Jobs()
  SWOOLE_DEBUG=1                              adds the stack to an error
  A flag wins over its variable, and a variable over the configuration.

Exit codes:
  0 done, 1 failed, 2 wrong arguments, input or configuration, 3 nothing is running

Run "swoole-node <command> --help" for its flags. On a terminal, "swoole-node" alone shows a menu.`;

const TIME_HELP = '\nA <time> is seconds, or has a unit: 500ms, 30s, 5m, 2h, 1d.';

const SERVE_HELP = `${TIME_HELP}

Examples:
  swoole-node serve app.js
  swoole-node serve src/main.ts --watch
  swoole-node serve app.js --workers 4 --set maxRequest=100000
  swoole-node serve node_modules/.bin/next -- start`;

const PUSH_HELP = `${TIME_HELP}

Examples:
  swoole-node queue:push emails '{"to": "a@example.com"}'     the payload of the queue's only job
  swoole-node queue:push emails --job sendEmail mail.json     the payload of a named job
  swoole-node queue:push emails '{"name": "sendEmail", "payload": {}, "delayMs": 500}'
  swoole-node queue:push emails < jobs.json                   an array of such whole jobs`;

/** Commander then names the flag and the value. */
function checked(parse: Parser): (text: string, previous: unknown) => unknown {
  return (text, previous) => {
    try {
      return parse(text, previous as never);
    } catch (error) {
      throw new (commander().InvalidArgumentError)(messageOf(error));
    }
  };
}

function flag(syntax: string, description: string, parse?: Parser, variable?: string): Option {
  const option = new (commander().Option)(syntax, description);
  if (parse) option.argParser(checked(parse));
  // Container tools pass a variable that has no value as an empty one.
  if (variable && process.env[variable] === '') delete process.env[variable];
  return variable ? option.env(variable) : option;
}

const json = (): Option => flag('--json', 'print JSON');
const pidFile = (description: string): Option =>
  flag('--pid-file <file>', description, undefined, 'SWOOLE_PID_FILE');

/** A watcher takes no variables: beside a worker, as in its container, they name a port that is in use. */
function withMetrics(command: Command, hasVariables: boolean): Command {
  const [portVariable, hostVariable] = hasVariables ? ['SWOOLE_METRICS_PORT', 'SWOOLE_METRICS_HOST'] : [];
  return command
    .addOption(flag('--metrics-port <port>', 'serve /metrics for Prometheus', port, portVariable))
    .addOption(
      flag('--metrics-host <host>', 'the address for that, if not 127.0.0.1', undefined, hostVariable),
    );
}

function addServeCommand(program: Command): void {
  const modules: Parser = (text, earlier: string[] = []) => [...earlier, text];
  program
    .command('serve')
    .summary('Run a Node application on the native server, over all cores')
    .description(
      'Run a program that listens with node:http or node:https, or that exports a Fetch handler, on the native server and over several processes. SIGUSR1 and "swoole-node reload" load new code, and SIGTERM stops it gracefully.',
    )
    .argument('<file>', 'the program, as you would give it to node')
    .argument('[arguments...]', "the program's own, after --")
    .addOption(
      flag(
        '-w, --workers <count>',
        'worker processes (default: the usable CPUs)',
        processes,
        'SWOOLE_WORKERS',
      ),
    )
    .addOption(
      flag(
        '--task-workers <count>',
        'processes for tasks and attached jobs',
        (text) => parseWhole(text, 0, MAX_INSTANCES),
        'SWOOLE_TASK_WORKERS',
      ),
    )
    .addOption(flag('--set <name=value>', 'any setting of the server; may be repeated', addSetting))
    .addOption(flag('--watch', 'reload when a source file in this folder changes'))
    .addOption(
      flag(
        '--min-uptime <time>',
        'how long new code must run before it replaces the old (default: 1s, or 0 with --watch)',
        timeOrNone,
        'SWOOLE_MIN_UPTIME',
      ),
    )
    .addOption(flag('-p, --port <port>', 'set PORT, where a Fetch handler is served (default: 3000)', port))
    .addOption(flag('--host <host>', 'the address for a Fetch handler (default: all)'))
    .addOption(flag('-r, --require <module>', "as node's, for the workers; may be repeated", modules))
    .addOption(flag('--import <module>', "as node's, for the workers; may be repeated", modules))
    .addOption(pidFile('write the pid here, for reload and stop'))
    .addHelpText('after', SERVE_HELP)
    .action(serve);
}

function addWorkerCommands(program: Command, open: Open): void {
  const run = program
    .command('worker:run')
    .alias('worker:spawn')
    .summary('Run a worker in supervised processes')
    .description(
      'Run a worker in supervised processes. One that reaches a limit finishes its jobs, exits and is replaced. SIGTERM stops them gracefully, and SIGUSR1 reloads their code.',
    )
    .argument('<name>', 'a worker of the configuration')
    .argument('[count]', 'the number of processes', checked(processes))
    .addOption(flag('-i, --instances <count>', 'the same as [count]', processes, 'SWOOLE_INSTANCES'))
    .addOption(flag('-q, --queue <names>', 'take jobs from these queues: a,b', names, 'SWOOLE_QUEUE'))
    .addOption(flag('--concurrency <count>', 'jobs at once in each process', positive, 'SWOOLE_CONCURRENCY'))
    .addOption(
      flag('--max-jobs <count>', 'replace a process after so many jobs', positive, 'SWOOLE_MAX_JOBS'),
    )
    .addOption(flag('--max-time <time>', 'replace a process after so long', time, 'SWOOLE_MAX_TIME'))
    .addOption(
      flag('--memory <MiB>', 'replace a process at so much resident memory', parseSize, 'SWOOLE_MEMORY'),
    )
    .addOption(flag('--timeout <time>', 'for each job that has none of its own', time, 'SWOOLE_TIMEOUT'))
    .addOption(
      flag(
        '--stop-timeout <time>',
        'how long jobs get at a stop or reload',
        timeOrNone,
        'SWOOLE_STOP_TIMEOUT',
      ),
    )
    .addOption(flag('--inline', 'run everything in this one process, as for a debugger'))
    .addOption(pidFile('write the pid here, for reload and stop'));
  withMetrics(run, true)
    .addHelpText('after', TIME_HELP)
    .action(async (name: string, count: number | undefined, flags: RunFlags) => {
      const typed = run.getOptionValueSource('instances') === 'cli' ? flags.instances : count;
      if (count !== undefined && count !== typed) throw misuse('Give either [count] or --instances.');
      if (flags.inline && typed !== undefined && typed > 1)
        throw misuse('--inline is one process. Leave out the count.');
      await runWorker(await open(), name, { ...flags, instances: typed ?? flags.instances });
    });

  program
    .command('workers:list')
    .summary('List the workers of the configuration')
    .description('List the workers of the configuration. supervisor:watch shows those that are running.')
    .addOption(json())
    .action(async (flags) => listWorkers(await open(), flags));

  const watching = program
    .command('supervisor:watch')
    .summary('Watch the workers and queues of every machine')
    .description(
      'Show a live table of the queues and of the workers on every machine, with the dead ones marked.',
    )
    .addOption(flag('--interval <time>', 'between refreshes', time).default(1000, '1s'))
    .addOption(
      flag(
        '--dead-after <time>',
        'the silence that marks a worker dead (default: 30s, or three heartbeats)',
        time,
      ),
    )
    .addOption(flag('--once', 'print one snapshot and exit').conflicts('metricsPort'))
    .addOption(flag('--json', 'print a line of JSON for each snapshot'));
  withMetrics(watching, false)
    .addHelpText('after', TIME_HELP)
    .action(async (flags) => watch(await open(), flags));
}

function addQueueCommands(program: Command, open: Open): void {
  program
    .command('queue:push')
    .summary('Add a job to a queue')
    .description('Add a job, or an array of jobs, to a queue, and print their ids.')
    .argument('<queue>', 'the queue')
    .argument('[json]', 'JSON, or a file that holds it; "-" or nothing reads standard input')
    .addOption(flag('--job <name>', 'the job to run; the JSON is then its payload'))
    .addOption(flag('--priority <number>', '0 to 255; higher runs first', (text) => parseWhole(text, 0, 255)))
    .addOption(flag('--delay <time>', 'run it no earlier than this from now', timeOrNone))
    .addOption(flag('--attempts <count>', 'how often it may run in all', positive))
    .addOption(flag('--id <id>', 'make a repeat with this id do nothing'))
    .addOption(json())
    .addHelpText('after', PUSH_HELP)
    .action(async (queue, input, flags) => push(await open(), queue, input, flags));

  program
    .command('queue:stats')
    .description('Count the jobs in each queue')
    .argument('[queue]', 'only this queue')
    .addOption(json())
    .action(async (queue, flags) => showStats(await open(), queue, flags));

  program
    .command('queue:dead')
    .description('List the jobs that have failed for good')
    .argument('[queue]', 'only this queue')
    .addOption(flag('--limit <count>', 'the most to list, the oldest first', positive).default(100))
    .addOption(flag('--json', 'print JSON, with payloads and stacks'))
    .action(async (queue, flags) => showDead(await open(), queue, flags));

  program
    .command('queue:retry')
    .description('Run dead jobs again')
    .argument('[id...]', 'as queue:dead lists them')
    .addOption(flag('--all', 'every dead job'))
    .addOption(flag('-q, --queue <name>', 'with --all: only those of this queue'))
    .addOption(json())
    .action(async (ids, flags) => retry(await open(), ids, flags));
}

function addSignalCommands(program: Command, open: Open): void {
  const add = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument('[worker]', 'use the pidFile of this worker of the configuration')
      .addOption(pidFile("the pid file of a serve or a worker:run, or a server's pidFile"));
  const fileOf = (command: Command): Promise<string> => {
    const [worker] = command.args;
    const isOverruled = worker !== undefined && command.getOptionValueSource('pidFile') === 'env';
    return findPidFile(open, worker, isOverruled ? undefined : command.opts().pidFile);
  };

  add('reload', 'Give running workers or a server new code')
    .addOption(flag('--task-workers', 'of a server, reload only the task workers'))
    .action(async (_worker, flags, command) => reload(await fileOf(command), flags));

  add('stop', 'Stop running workers or a server gracefully')
    .addOption(flag('--timeout <time>', 'how long to wait for the exit', time).default(90_000, '90s'))
    .addOption(flag('--no-wait', 'return at once'))
    .addHelpText('after', TIME_HELP)
    .action(async (_worker, flags, command) => stop(await fileOf(command), flags));
}

/** `load` gets the value of --config. */
export function defineCommands(load: (config: string | undefined) => Promise<Project>): Command {
  const program = new (commander().Command)('swoole-node')
    .description(
      'Serve Node applications, run and watch job workers, manage their queues, and reload or stop servers.',
    )
    .version(require('../package.json').version, '-v, --version', 'print the version')
    .helpOption('-h, --help', 'print this help')
    .helpCommand('help [command]', 'Explain a command')
    .addOption(
      flag('-c, --config <file>', 'if not ./swoole.config.js, .mjs or .ts', undefined, 'SWOOLE_CONFIG'),
    )
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(`${oneLine(text)}\n`) })
    .addHelpText('after', GENERAL_HELP)
    .exitOverride();
  const open = (): Promise<Project> => load(program.opts().config);
  addServeCommand(program);
  addWorkerCommands(program, open);
  addQueueCommands(program, open);
  addSignalCommands(program, open);
  return program;
}
