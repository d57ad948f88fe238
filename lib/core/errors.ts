import { inspect } from 'node:util';

/** The stable codes of {@link SwooleError}. docs/errors.md explains each. */
export type ErrorCode =
  | 'ERR_ADDON_LOAD'
  | 'ERR_BAD_MESSAGE'
  | 'ERR_BAD_REQUEST'
  | 'ERR_BROKER_REFUSED'
  | 'ERR_BROKER_UNAVAILABLE'
  | 'ERR_CLOSED'
  | 'ERR_CREATED_AFTER_START'
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_INVALID_HEADER'
  | 'ERR_INVALID_SETTING'
  | 'ERR_INVALID_STATE'
  | 'ERR_JOB_CANCELLED'
  | 'ERR_JOB_MEMORY'
  | 'ERR_JOB_NOT_FOUND'
  | 'ERR_JOB_QUEUE_FULL'
  | 'ERR_JOB_TIMEOUT'
  | 'ERR_JOB_UNREADABLE'
  | 'ERR_KEY_TOO_LONG'
  | 'ERR_MISSING_HANDLER'
  | 'ERR_MISSING_PACKAGE'
  | 'ERR_NO_ENTRY'
  | 'ERR_NO_STORE'
  | 'ERR_NO_TASK_WORKERS'
  | 'ERR_NOT_CLONEABLE'
  | 'ERR_OUT_OF_MEMORY'
  | 'ERR_OUT_OF_RANGE'
  | 'ERR_SERVER_STOPPING'
  | 'ERR_SHARED_MISMATCH'
  | 'ERR_TABLE_FULL'
  | 'ERR_TASK_ENDED'
  | 'ERR_TASK_QUEUE_FULL'
  | 'ERR_TASK_TIMEOUT'
  | 'ERR_TIMEOUT'
  | 'ERR_TLS_CONFIG'
  | 'ERR_TLS_FAILED'
  | 'ERR_TLS_VERIFY'
  | 'ERR_UNKNOWN_COLUMN'
  | 'ERR_UNKNOWN_EVENT'
  | 'ERR_UNKNOWN_JOB'
  | 'ERR_UNKNOWN_SETTING'
  | 'ERR_UNSUPPORTED_PLATFORM'
  | 'ERR_VALUE_TOO_LARGE'
  | 'ERR_VALUE_TOO_LONG'
  | 'ERR_WORKER_DIED'
  | 'ERR_WORKER_START'
  | 'ERR_WRITE_QUEUE_FULL';

/** What this package throws for misuse and for its own failures. A failed system call has Node's usual error. */
export class SwooleError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }

  static {
    this.prototype.name = 'SwooleError';
  }
}

/** A short, one-line picture of a value for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : show(error);
}

export function invalidArgument(name: string, expected: string, got: unknown): SwooleError {
  const shown = show(got).replace(/^(.{200}).+/s, '$1…');
  return new SwooleError('ERR_INVALID_ARGUMENT', `${name} must be ${expected}, but is ${shown}.`);
}

/** Treats `error` as uncaught, without unwinding the caller. */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
