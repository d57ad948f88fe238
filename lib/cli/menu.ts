// What the command offers when it is run bare on a terminal.
import { printable } from '../core/logger.js';
import { CommandError, EXIT } from './failure.js';
import { MAX_INSTANCES, type Project } from './project.js';
import { jobsOfQueue } from './push.js';
import { parseWhole } from './units.js';

type Prompts = typeof import('@clack/prompts');

interface MenuEntry {
  name: string;
  summary: string;
}

/** Asks for the arguments of a command. */
class Interview {
  constructor(
    private readonly prompts: Prompts,
    private readonly project: Project,
  ) {}

  async command(entries: MenuEntry[]): Promise<string[]> {
    const options = entries.map(({ name, summary }) => ({ value: name, label: summary, hint: name }));
    const name = await this.#answer(this.prompts.select({ message: 'What do you want to do?', options }));
    return [name, ...(await this.#argumentsOf(name))];
  }

  async #argumentsOf(command: string): Promise<string[]> {
    const { project } = this;
    switch (command) {
      case 'worker:run': {
        const name = await this.#pick('Which worker?', [...project.workers.keys()]);
        return [name, await this.#instances(project.worker(name).instances ?? 1)];
      }
      case 'queue:push': {
        project.requireBroker();
        const queue = await this.#pick('Which queue?', project.queues);
        const job = await this.#pick('Which job?', jobsOfQueue(project, queue));
        return [queue, '--job', job, '--', await this.#text('Its payload, as JSON or the name of a file')];
      }
      case 'queue:retry': {
        project.requireBroker();
        const ids = await this.#text('The ids of the dead jobs, or "all"');
        return ids === 'all' ? ['--all'] : ids.split(/[\s,]+/);
      }
      case 'reload':
      case 'stop':
        return this.#target();
      default:
        return [];
    }
  }

  async #target(): Promise<string[]> {
    const files = new Set([
      this.project.pidFile,
      ...[...this.project.workers.values()].map(({ pidFile }) => pidFile),
    ]);
    return [
      '--pid-file',
      await this.#pick(
        'Which pid file?',
        [...files].filter((file) => file !== undefined),
      ),
    ];
  }

  #instances(usual: number): Promise<string> {
    const validate = (text = ''): string | undefined => {
      try {
        return void parseWhole(text, 1, MAX_INSTANCES);
      } catch (error) {
        return (error as Error).message;
      }
    };
    return this.#answer(
      this.prompts.text({ message: 'How many processes?', initialValue: String(usual), validate }),
    );
  }

  /** With nothing to choose from, the answer is typed. */
  #pick(message: string, choices: string[]): Promise<string> {
    if (choices.length === 0) return this.#text(message);
    const options = choices.map((value) => ({ value, label: printable(value) }));
    return this.#answer(this.prompts.select({ message, options }));
  }

  async #text(message: string): Promise<string> {
    const validate = (text = ''): string | undefined =>
      text.trim() ? undefined : 'Type an answer, or Ctrl-C to leave.';
    return (await this.#answer(this.prompts.text({ message, validate }))).trim();
  }

  async #answer(asked: Promise<string | symbol>): Promise<string> {
    const answer = await asked;
    if (typeof answer === 'string') return answer;
    this.prompts.cancel('Nothing was done.');
    throw new CommandError(EXIT.interrupted, '');
  }
}

const quote = (word: string): string =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** Gives the arguments of the command that was chosen, and shows them for next time. */
export async function askForCommand(project: Project, entries: MenuEntry[]): Promise<string[]> {
  const prompts = await import('@clack/prompts');
  prompts.intro('swoole-node');
  const chosen = await new Interview(prompts, project).command(entries);
  prompts.outro(printable(`swoole-node ${chosen.map(quote).join(' ')}`));
  return chosen;
}
