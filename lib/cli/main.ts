import { parseArgs } from 'node:util';
import { birth } from '../process/identity.js';
import { runsService } from '../process/signals.js';
import { flushStandardOutput } from '../process/standard-output.js';
import { defineCommands } from './commands.js';
import { CommandError, EXIT, reportError } from './failure.js';
import { askForCommand } from './menu.js';
import { Project } from './project.js';
import { canRedraw } from './screen.js';
import { runChild } from './worker-process.js';

/** Gives the configuration file if there is no other argument, and otherwise nothing. */
function asBareCall(args: string[]): { config?: string } | undefined {
  try {
    return parseArgs({ args, options: { config: { type: 'string', short: 'c' } } }).values;
  } catch {
    return undefined;
  }
}

async function runCommand(args: string[]): Promise<number> {
  let project: Project | undefined;
  const load = async (config: string | undefined): Promise<Project> =>
    (project ??= await Project.load(config));
  try {
    const program = defineCommands(load);
    const bare = process.stdin.isTTY && canRedraw() && asBareCall(args);
    if (bare) {
      // `serve` needs no configuration, and the menu is made of what that offers.
      const entries = program.commands
        .filter((command) => command.name() !== 'serve')
        .map((command) => ({
          name: command.name(),
          summary: command.summary() || command.description(),
        }));
      args = await askForCommand(
        await load(bare.config ?? (process.env.SWOOLE_CONFIG || undefined)),
        entries,
      );
    }
    await program.parseAsync(args, { from: 'user' });
    return EXIT.ok;
  } catch (error) {
    if (error instanceof CommandError && error.exitCode === EXIT.interrupted) return error.exitCode;
    const { code, exitCode } = Object(error) as { code?: unknown; exitCode?: number };
    // Commander has printed its help or its error.
    if (String(code).startsWith('commander.')) return exitCode === 0 ? EXIT.ok : EXIT.usage;
    return reportError(error);
  } finally {
    await project?.close();
  }
}

export async function main(): Promise<void> {
  if (birth) return runChild(birth.spec.gate).catch(birth.fail);
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    // There it is a log, which must not end the work.
    if (runsService()) return;
    if (error.code !== 'EPIPE') throw error;
    // The reader has seen enough, as `head` does.
    process.exit(EXIT.ok);
  });
  process.exitCode = await runCommand(process.argv.slice(2));
  // A pager may take any time to read the result.
  await flushStandardOutput(runsService() ? undefined : Infinity);
  // The configuration may have opened connections and timers of its own.
  process.exit();
}
