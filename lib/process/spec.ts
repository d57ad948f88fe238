export type Role = 'master' | 'worker' | 'taskWorker' | 'process';

/** What a child is told at its birth, as JSON in its environment. */
export interface ChildSpec {
  /** The call in the entry file at which the child leaves the user's program. */
  readonly gate: string;
  /** What it runs from there. */
  readonly program: string;
  readonly role: Role;
  readonly title: string;
  readonly parentPid: number;
  /** The parent's copy of this package. */
  readonly build: string | undefined;
  /** The links of a deploy, each with the folder from which the child runs. */
  readonly links: [link: string, target: string][];
  readonly data: unknown;
  /** The numbers that the program's descriptors have in the child. */
  readonly fds: number[];
  readonly inheritance: Record<string, { data: unknown; fds: number[] }>;
}

/** The spec, with what the preload script leaves for the package. */
export interface Birth {
  readonly spec: ChildSpec;
  /** Tells the parent why this process cannot start, and exits. */
  fail(error: unknown): never;
  /** From here on an uncaught error is the process's own to print. */
  started(): void;
  /** The listener with which it ignores the signals that a supervisor acts on. */
  readonly ignoreSignal: () => void;
  /** Undoes the ignoring of the signals that a supervisor acts on. */
  restoreSignals(): void;
}

export const SPEC_VARIABLE = 'SWOOLE_NODE_CHILD';
export const BIRTH = Symbol.for('swoole-node.birth');
export const LINK_FD = 3;

/** What passes between a parent and its child. */
export type LinkMessage =
  | { type: 'ready' }
  | { type: 'failed'; error: unknown }
  /** The child asks for a successor. */
  | { type: 'recycle' }
  /** `succeeded` says that another process takes its place. */
  | { type: 'stop'; succeeded: boolean }
  | { type: 'program'; message: unknown };
