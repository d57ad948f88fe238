// SIGHUP, and the loss of the terminal that it usually announces.
import { closeSync } from 'node:fs';
import { birth } from './identity.js';

/** The package signal-exit listens only in order to end the process, and does nothing beside another listener. */
function countOfSignalExit(): number {
  const emitters = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

const ownListeners = new Set<unknown>([birth?.ignoreSignal]);

/**
 * Calls back at SIGHUP, unless the program listens for it and so has its own meaning for it, such as to open its
 * log again. Returns the function that stops listening.
 */
export function onHangUp(callback: () => void): () => void {
  const listener = (): void => {
    const others = process.listeners('SIGHUP').filter((other) => !ownListeners.has(other));
    if (others.length <= countOfSignalExit()) callback();
  };
  ownListeners.add(listener);
  // First, because a listener of once() has gone by the time that the later ones are called.
  process.prependListener('SIGHUP', listener);
  return () => {
    ownListeners.delete(listener);
    process.off('SIGHUP', listener);
  };
}

let isPrepared = false;

/** Lets this process finish its work and exit cleanly after its terminal has been closed. */
export function outliveTerminal(): void {
  if (isPrepared) return;
  isPrepared = true;
  const { isatty } = process.getBuiltinModule('node:tty');
  const terminals = [0, 1, 2].filter(isatty);
  if (terminals.includes(1)) process.stdout.on('error', () => {});
  if (terminals.includes(2)) process.stderr.on('error', () => {});
  // At its exit Node restores the terminal's settings, and aborts if that fails. It skips a closed descriptor.
  process.on('exit', () => {
    for (const fd of terminals.filter((one) => !isatty(one))) {
      try {
        closeSync(fd);
      } catch {
        // The program has closed it already.
      }
    }
  });
}
