// Runs in a child before the entry file, so that even a syntax error there reaches the parent.
import { writeSync } from 'node:fs';
import { encode, encodeThrown, decode } from '../core/codec.js';
import { toBuffer } from '../core/arguments.js';
import { toFrame } from '../core/frames.js';
import { BIRTH, type Birth, type ChildSpec, LINK_FD, SPEC_VARIABLE } from './spec.js';

function fail(thrown: unknown): never {
  const { format, data } = encodeThrown(thrown, 32 * 1024);
  try {
    writeSync(LINK_FD, toFrame(encode({ type: 'failed', error: decode(format, toBuffer(data)) })));
  } catch {
    // The parent has gone, and nobody is left to tell.
  }
  process.exit(1);
}

const json = process.env[SPEC_VARIABLE];
// Threads run this script too, and find nothing.
if (json !== undefined) {
  // Neither may reach the programs that the user's code starts.
  delete process.env[SPEC_VARIABLE];
  process.execArgv = process.execArgv.filter((argument) => argument !== `--require=${__filename}`);

  const spec = JSON.parse(json) as ChildSpec;
  process.title = spec.title;
  // These reach the whole process group, and it is the parent that acts on them.
  const signals = ['SIGHUP', 'SIGINT', 'SIGUSR1', 'SIGUSR2'];
  const ignore = (): void => {};
  for (const signal of signals) process.on(signal, ignore);

  const onUncaught = (error: unknown): void => {
    if (process.listenerCount('uncaughtException') === 0) fail(error);
  };
  process.on('uncaughtExceptionMonitor', onUncaught);
  const birth: Birth = {
    spec,
    fail,
    started: () => process.off('uncaughtExceptionMonitor', onUncaught),
    ignoreSignal: ignore,
    restoreSignals: () => signals.forEach((signal) => process.off(signal, ignore)),
  };
  Object.defineProperty(globalThis, BIRTH, { value: birth });
}
