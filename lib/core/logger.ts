import { inspect } from 'node:util';
import { messageOf } from './errors.js';
import { callGuarded } from './guard.js';
import { writeLog } from './log-output.js';

type LogMethod = (fields: object, message: string) => void;

/** The part of pino's interface that this package calls. */
export interface Logger {
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** Keeps users' text from starting a line of its own or steering a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A getter or an inspect function of the value may throw. */
function describe(value: unknown, breakLength = inspect.defaultOptions.breakLength): string {
  try {
    return inspect(value, { breakLength });
  } catch {
    return '[a value that cannot be shown]';
  }
}

function writer(level: string): LogMethod {
  return (fields, message) => {
    const { err, ...rest } = fields as Record<string, unknown>;
    const details = Object.entries(rest).map(([key, value]) => ` ${key}=${describe(value, Infinity)}`);
    const lines = [`[swoole-node ${process.pid}] ${level}: ${message}${details.join('')}`];
    if (err !== undefined) lines.push(...describe(err).split('\n'));
    writeLog(`${lines.map(printable).join('\n    ')}\n`);
  };
}

/** Writes to standard error. */
export const defaultLogger: Logger = {
  info: writer('info'),
  warn: writer('warning'),
  error: writer('error'),
};

export function loggerOf(log: (level: keyof Logger, fields: object, message: string) => void): Logger {
  return { info: log.bind(null, 'info'), warn: log.bind(null, 'warn'), error: log.bind(null, 'error') };
}

/**
 * Gives the logger to use for the `logger` setting. Where the user's throws or rejects, the entry goes to standard
 * error instead, so that a broken logger stops neither serving nor supervision.
 */
export function guardLogger(logger: Logger | undefined): Logger {
  if (!logger) return defaultLogger;
  return loggerOf((level, fields, message) =>
    callGuarded(
      () => logger[level](fields, message),
      [],
      (cause) => defaultLogger[level]({ ...fields, loggerFailed: messageOf(cause) }, message),
    ),
  );
}
