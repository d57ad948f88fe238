import { callGuarded } from '../core/guard.js';
import { writeLog } from '../core/log-output.js';
import { onHangUp, outliveTerminal } from './hang-up.js';
import { flushStandardOutput } from './standard-output.js';
import { StopSignals } from './stop-signals.js';

/** Something in the master that signals control: a server, a pool, a job worker. */
export interface Service {
  /** Resolves once it has stopped. It may be called again meanwhile. */
  shutdown(): Promise<unknown>;
  reload?(onlyTaskWorkers: boolean): unknown;
  /** Somebody at a terminal who tires of its shutdown may end the process. */
  readonly mayBeAbandoned?: boolean;
  /** The program's own listeners get a signal only after the shutdown. Otherwise they may help that along. */
  readonly defersSignals?: boolean;
}

const services = new Set<Service>();
let exitWhenStopped = false;
let stopSignals: StopSignals | undefined;

function shutDownAll(): void {
  exitWhenStopped = true;
  for (const service of services) callGuarded(() => service.shutdown(), []);
}

/** One Ctrl-C can arrive several times, since npm and others pass it on. So the next counts only after this. */
const PATIENCE_MS = 1000;
let offer: NodeJS.Timeout | undefined;
let isOffered = false;

function interrupt(): void {
  if (isOffered) process.exit(130);
  shutDownAll();
  if (!process.stderr.isTTY || ![...services].every((service) => service.mayBeAbandoned)) return;
  offer ??= setTimeout(() => {
    writeLog('Waiting for open replies and tasks. Press Ctrl-C again to drop them.\n');
    isOffered = true;
  }, PATIENCE_MS).unref();
}

function reloadAll(signal: NodeJS.Signals): void {
  for (const service of services) callGuarded(() => service.reload?.(signal === 'SIGUSR2'), []);
}

/** A listener for the first also keeps Node from opening its inspector. */
const RELOAD_SIGNALS = ['SIGUSR1', 'SIGUSR2'] as const;

let stopHearingHangUp: (() => void) | undefined;

function takeSignals(): void {
  stopSignals = new StopSignals((signal) => (signal === 'SIGINT' ? interrupt() : shutDownAll()));
  for (const signal of RELOAD_SIGNALS) process.on(signal, reloadAll);
  stopHearingHangUp = onHangUp(() => stopSignals!.receive('SIGTERM'));
  outliveTerminal();
}

function giveSignalsBack(): void {
  stopSignals?.close();
  stopSignals = undefined;
  for (const signal of RELOAD_SIGNALS) process.off(signal, reloadAll);
  stopHearingHangUp?.();
}

async function endProcess(): Promise<void> {
  clearTimeout(offer);
  await stopSignals?.deliver();
  await flushStandardOutput();
  process.exit();
}

/** For a start that a shutdown cut short. It never resolves if the process is to end, which is no failure. */
export function unlessExiting(): Promise<void> {
  return exitWhenStopped ? new Promise(() => {}) : Promise.resolve();
}

/** Whether a server, a pool or a job worker runs in this process. */
export const runsService = (): boolean => services.size > 0;

/**
 * Lets signals stop and reload `service`. It calls the returned function when it has stopped. After a signal,
 * or if it passes `exit`, the process ends with the last service, whatever timers are set.
 */
export function controlBySignals(service: Service): (exit?: boolean) => void {
  if (!stopSignals) takeSignals();
  if (service.defersSignals) stopSignals!.defer();
  services.add(service);
  return (exit = false) => {
    exitWhenStopped ||= exit;
    if (!services.delete(service) || services.size > 0) return;
    // The program first gets a turn, in which what awaited the shutdown goes on.
    if (exitWhenStopped) setImmediate(() => void endProcess());
    else giveSignalsBack();
  };
}
