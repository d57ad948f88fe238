import { inspect } from 'node:util';
import { messageOf } from '../core/errors.js';
import { writeLog } from '../core/log-output.js';
import { printable } from '../core/logger.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, notRunning: 3, interrupted: 130 } as const;

/** Ends the command with one line and an exit code. */
export class CommandError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message.trim(), options);
  }
}

/** The arguments, the input or the configuration are wrong, so trying again will not help. */
export const misuse = (message: string, cause?: unknown): CommandError =>
  new CommandError(EXIT.usage, message, { cause });

/** A password may hold any character if it was not escaped, so this hides all up to the URL's last `@`. */
const redact = (text: string): string => text.replace(/(:\/\/[^\s:/@]*:)\S*@/g, '$1***@');

export const oneLine = (text: string): string => printable(redact(text).trim().replace(/\s+/g, ' '));

export const describeError = (error: unknown): string => oneLine(messageOf(error));

export function warn(message: string): void {
  writeLog(`warning: ${oneLine(message)}\n`);
}

/** Prints an error, and gives its exit code. */
export function reportError(error: unknown): number {
  writeLog(`error: ${describeError(error)}\n`);
  if (process.env.SWOOLE_DEBUG) writeLog(`${redact(inspect(error))}\n`);
  if (error instanceof CommandError) return error.exitCode;
  const code = (error as { code?: unknown } | undefined)?.code;
  return /^ERR_(INVALID|UNKNOWN)_(ARGUMENT|SETTING|JOB)$/.test(String(code)) ? EXIT.usage : EXIT.failed;
}
