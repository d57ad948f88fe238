import { createHash } from 'node:crypto';
import type { Logger } from '../../core/logger.js';
import { FORMAT_VERSION } from '../broker/codec.js';
import { Link } from '../broker/link.js';
import type { BrokerSettings } from '../driver.js';
import { type Client, RedisDialer } from './dialer.js';
import { JOB_SCRIPTS } from './lua/jobs.js';
import { WORKER_SCRIPTS } from './lua/workers.js';

const SOURCES = { ...JOB_SCRIPTS, ...WORKER_SCRIPTS };

/** The most jobs that one script claims, promotes or drops, so that none holds Redis up for long. It is even. */
export const STEP = 1000;

type Name = keyof typeof SOURCES;
export type Argument = string | number;

function constantsOf(settings: BrokerSettings): Record<string, string | number | boolean> {
  return {
    VERSION: `'${FORMAT_VERSION}'`,
    RELAYED: settings.store !== undefined,
    STEP,
    LEASE_MS: settings.leaseMs,
    GRACE_MS: 1000,
    KEEP_COMPLETED: settings.keepCompletedCount,
    KEEP_COMPLETED_MS: settings.keepCompletedMs,
    KEEP_DEAD: settings.keepDeadCount,
    KEEP_DEAD_MS: settings.keepDeadMs,
    KEEP_DEAD_WORKERS: 1000,
    KEEP_REVOKED_MS: 30 * 86_400_000,
  };
}

export function openLink(settings: BrokerSettings, logger: Logger): Link<Client> {
  const dialer = new RedisDialer(settings.store ?? settings.driver, settings.tls);
  return new Link(dialer, settings.brokerTimeoutMs, logger);
}

/** Runs the Lua scripts, with this client's settings written into them. */
export class Scripts {
  /** Begins every key and channel. The braces put all keys in one slot of a cluster. */
  readonly base: string;
  /** May send what must come before any `call`. */
  beforeCall?: () => void;
  readonly #link: Link<Client>;
  readonly #constants: ReturnType<typeof constantsOf>;
  readonly #loaded = new WeakMap<Client, Map<Name, string>>();

  constructor(settings: BrokerSettings, logger: Logger) {
    this.base = `{${settings.prefix}}:${settings.store === undefined ? '' : 'amqp:'}`;
    this.#link = openLink(settings, logger);
    this.#constants = constantsOf(settings);
  }

  call<Result>(name: Name, args: Argument[], replies: 'text' | 'bytes' = 'text'): Promise<Result> {
    this.beforeCall?.();
    return this.#link.call((client) => this.#run(client, name, args, replies));
  }

  /** Waits out any outage. `args` is asked each time that the script is sent. */
  insist<Result>(name: Name, args: () => Argument[]): Promise<Result> {
    return this.#link.insist((client) => this.#run(client, name, args(), 'text'));
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  #run<Result>(client: Client, name: Name, args: Argument[], replies: 'text' | 'bytes'): Promise<Result> {
    let loaded = this.#loaded.get(client);
    if (!loaded) this.#loaded.set(client, (loaded = new Map()));
    let [command, script] = ['evalsha', loaded.get(name)];
    if (script === undefined) {
      command = 'eval';
      script = SOURCES[name].replace(/\b[A-Z_]{4,}\b/g, (word) => String(this.#constants[word] ?? word));
      loaded.set(name, createHash('sha1').update(script).digest('hex'));
    }
    const all = ([script, '1', this.base] as Argument[]).concat(args);
    return (
      replies === 'text' ? client.call(command, all) : client.callBuffer(command, all)
    ) as Promise<Result>;
  }
}
