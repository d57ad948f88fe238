import { AsyncLocalStorage } from 'node:async_hooks';
import { abortAsExpected } from '../core/abort.js';
import { Emitter } from '../core/emitter.js';
import { SwooleError } from '../core/errors.js';
import { Listeners } from '../core/listeners.js';
import { readSettings, type Schema } from '../core/settings.js';
import type { Child, ChildOptions } from '../process/child.js';
import { nextName } from '../process/gate.js';
import type { Hosting } from '../process/hosting.js';
import { type EventName, SERVER_EVENTS, SINGLE_EVENTS } from './events.js';
import type { Extension } from './extension.js';
import type { ServerMember } from './member.js';
import type { PortState } from './port-state.js';
import type { Protocol } from './protocol.js';
import { DEFAULTS, type Settings } from './settings.js';
import type { RunningTask } from './task-runner.js';

/** What any process can ask of the master. */
export interface Control {
  reload(onlyTaskWorkers: boolean): Promise<boolean>;
  recycle(workerId: number): void;
  shutdown(): Promise<void>;
}

/** What a server does differently when it runs beneath servers of node:http. */
export interface Host {
  /** It runs in every process, after the user's extensions. */
  readonly extension: Extension;
  /** How many ports its processes may open while they run. */
  portCount?: number;
  /** Starts a child, with whatever it needs beyond `options`. */
  spawn?(options: ChildOptions): Child;
}

/** On whose behalf the current code runs. It is set within tasks, and with `inProcess` in all listeners. */
export const acting = new AsyncLocalStorage<{ member: ServerMember; task?: RunningTask }>();

/** The state behind one `Server` object, which all its parts share. */
export class Core extends Emitter<EventName> {
  gate = nextName('Server');
  readonly ports: PortState[] = [];
  readonly processes: Hosting[] = [];
  extensions: Extension[] = [];
  settings: Settings = { ...DEFAULTS };
  /** Those of the settings that the user has given. */
  readonly chosen: Partial<Settings> = {};
  /** Set where the server runs beneath servers of node:http. */
  host?: Host;
  stage: 'new' | 'started' | 'stopped' = 'new';
  control?: Control;
  /** This process's part in the running server. With `inProcess` it is the worker. */
  ownMember?: ServerMember;
  /** The Swoole settings that were ignored, with the reasons. */
  readonly ignored = new Map<string, string>();

  /** Made when it is first asked for, since the first AbortController of a process loads much. */
  #retiring?: AbortController;
  #isRetiring = false;

  constructor(
    readonly server: object,
    readonly protocol?: Protocol,
  ) {
    const names = [...SERVER_EVENTS, ...(protocol?.events ?? [])];
    super(server, new Listeners(names, SINGLE_EVENTS), () => this.settings.logger);
  }

  get retiring(): AbortSignal {
    if (!this.#retiring) {
      this.#retiring = new AbortController();
      // Each open reply may listen to it, and Node warns of more than ten.
      process.getBuiltinModule('node:events').setMaxListeners(0, this.#retiring.signal);
    }
    if (this.#isRetiring) this.retire();
    return this.#retiring.signal;
  }

  /** Aborts {@link retiring}. */
  retire(): void {
    this.#isRetiring = true;
    if (this.#retiring) abortAsExpected(this.#retiring, 'This process has been asked to leave.');
  }

  /** The member on whose behalf the current code runs, while there is one. */
  get currentMember(): ServerMember | undefined {
    if (!this.settings.inProcess || !this.ownMember) return this.ownMember;
    const member = acting.getStore()?.member;
    return member?.core === this && member.role === 'taskWorker' && !member.closed ? member : this.ownMember;
  }

  /** Like {@link currentMember}, for calls that make no sense before the start. */
  memberFor(call: string): ServerMember | undefined {
    const member = this.currentMember;
    if (member || this.stage === 'stopped') return member;
    throw new SwooleError(
      'ERR_INVALID_STATE',
      `${call} needs a running server. Call it from a listener, or after start().`,
    );
  }

  runningMember(call: string): ServerMember {
    const member = this.memberFor(call);
    if (member) return member;
    throw new SwooleError('ERR_SERVER_STOPPING', `${call} was called after the server had stopped.`);
  }

  checkUnstarted(call: string): void {
    if (this.stage !== 'new') throw new SwooleError('ERR_INVALID_STATE', `${call} must come before start().`);
  }

  readSettings<Kind>(schema: Schema<Kind>, given: unknown): Partial<Kind> {
    return readSettings(schema, given, (name, reason) => this.ignored.set(name, reason));
  }
}
