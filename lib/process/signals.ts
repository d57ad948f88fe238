import { callGuarded } from '../core/guard.js';

/** Something in the master that signals control: a server, a pool, a job worker. */
export interface Service {
  /** Resolves once it has stopped. It may be called again meanwhile. */
  shutdown(): Promise<unknown>;
  reload?(onlyTaskWorkers: boolean): unknown;
  /** Somebody at a terminal who tires of its shutdown may end the process. */
  readonly mayBeAbandoned?: boolean;
}

const services = new Set<Service>();
let exitWhenStopped = false;

function shutDownAll(): void {
  exitWhenStopped = true;
  for (const service of services) callGuarded(() => service.shutdown(), []);
}

/** One Ctrl-C can arrive several times, since npm and others pass it on. So the next counts only after this. */
const PATIENCE_MS = 1000;
let offer: NodeJS.Timeout | undefined;

function interrupt(): void {
  shutDownAll();
  if (!process.stderr.isTTY || ![...services].every((service) => service.mayBeAbandoned)) return;
  offer ??= setTimeout(() => {
    process.stderr.write('Waiting for open replies and tasks. Press Ctrl-C again to drop them.\n');
    process.on('SIGINT', () => process.exit(130));
  }, PATIENCE_MS).unref();
}

function reloadAll(signal: NodeJS.Signals): void {
  for (const service of services) callGuarded(() => service.reload?.(signal === 'SIGUSR2'), []);
}

const HANDLERS = [
  ['SIGINT', interrupt],
  ['SIGTERM', shutDownAll],
  // A listener also keeps Node from opening its inspector.
  ['SIGUSR1', reloadAll],
  ['SIGUSR2', reloadAll],
] as const;

/** For a start that a shutdown cut short. It never resolves if the process is to end, which is no failure. */
export function unlessExiting(): Promise<void> {
  return exitWhenStopped ? new Promise(() => {}) : Promise.resolve();
}

export function exitAfterOutput(): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}

/**
 * Lets signals stop and reload `service`. It calls the returned function when it has stopped. After a signal,
 * or if it passes `exit`, the process ends with the last service, whatever timers are set.
 */
export function controlBySignals(service: Service): (exit?: boolean) => void {
  if (services.size === 0) for (const [signal, handler] of HANDLERS) process.on(signal, handler);
  services.add(service);
  return (exit = false) => {
    exitWhenStopped ||= exit;
    if (!services.delete(service) || services.size > 0) return;
    // The program first gets a turn, in which what awaited the shutdown goes on.
    if (exitWhenStopped) setImmediate(exitAfterOutput);
    else for (const [signal, handler] of HANDLERS) process.off(signal, handler);
  };
}
