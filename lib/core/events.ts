import { addon, type Handle } from './addon.js';
import { checkData, checkFunction, type Data, toInteger } from './arguments.js';
import { invalidArgument, SwooleError } from './errors.js';
import { callGuarded } from './guard.js';
import { Watcher } from './watcher.js';

const native = addon<{ writeWatched(watcher: Handle<'watcher'>, data: Uint8Array): number }>();

/** Swoole's values. */
export const EVENT_READ = 512;
export const EVENT_WRITE = 1024;
const NATIVE_SHIFT = 9;

const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** Each takes more memory than a tiny one's bytes, and joining them would join datagrams. */
const MAX_QUEUED_WRITES = 100_000;

/** An OS descriptor, or an object that has one. */
export type Descriptor = number | { readonly fd: number };
type Callback<Target> = ((target: Target) => unknown) | null;

const watches = new Map<number, Watch>();
/** An object may have lost its `fd` by the time it is deleted. */
const numbers = new WeakMap<object, number>();

class Watch {
  flags = 0;
  onRead?: Callback<Descriptor>;
  onWrite?: Callback<Descriptor>;
  readonly #watcher: Watcher;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #deleted = false;

  constructor(
    readonly target: Descriptor,
    fd: number,
  ) {
    this.#watcher = new Watcher(fd, (ready) => this.#onReady(ready << NATIVE_SHIFT));
  }

  configure(
    onRead: Callback<Descriptor> | undefined,
    onWrite: Callback<Descriptor> | undefined,
    flags: number,
  ): void {
    if (!Number.isInteger(flags) || (flags & ~(EVENT_READ | EVENT_WRITE)) !== 0) {
      throw invalidArgument('flags', 'EVENT_READ, EVENT_WRITE or both', flags);
    }
    onRead ??= this.onRead;
    onWrite ??= this.onWrite;
    if (onRead || flags & EVENT_READ) checkFunction('onRead', onRead);
    if (onWrite || flags & EVENT_WRITE) checkFunction('onWrite', onWrite);
    Object.assign(this, { onRead, onWrite, flags });
    this.#update();
  }

  write(data: Data): boolean {
    if (this.#queue.length === MAX_QUEUED_WRITES) return false;
    if (this.#queuedBytes > 0 && this.#queuedBytes + Buffer.byteLength(data) > MAX_QUEUED_BYTES) return false;
    const bytes = Buffer.from(data);
    this.#queue.push(bytes);
    this.#queuedBytes += bytes.length;
    return this.#queue.length > 1 || this.#flush();
  }

  /** What is queued is still written. */
  delete(): void {
    this.#deleted = true;
    this.flags = 0;
    this.#update();
  }

  #flush(): boolean {
    let done = 0;
    let written = 0;
    for (; done < this.#queue.length; done++) {
      written = native.writeWatched(this.#watcher.handle, this.#queue[done]);
      if (written < 0) break;
      this.#queuedBytes -= written;
      if (written < this.#queue[done].length) {
        this.#queue[done] = this.#queue[done].subarray(written);
        break;
      }
    }
    this.#queue = written < 0 ? [] : this.#queue.slice(done);
    if (written < 0) this.#queuedBytes = 0;
    this.#update();
    return written >= 0;
  }

  #update(): void {
    const writing = this.#queue.length > 0;
    if (this.#deleted && !writing) {
      this.#watcher.close();
    } else {
      this.#watcher.set((this.flags | (writing ? EVENT_WRITE : 0)) >> NATIVE_SHIFT);
    }
  }

  #onReady(ready: number): void {
    if (ready & EVENT_WRITE && this.#queue.length > 0) this.#flush();
    if (ready & this.flags & EVENT_READ) callGuarded(this.onRead!, [this.target]);
    if (ready & this.flags & EVENT_WRITE && this.#queue.length === 0)
      callGuarded(this.onWrite!, [this.target]);
  }
}

function numberOf(target: Descriptor): number {
  const fd = typeof target === 'object' && target !== null ? (numbers.get(target) ?? target.fd) : target;
  return toInteger('The descriptor', fd, 0, 2 ** 31 - 1);
}

/**
 * Calls back for as long as the descriptor is ready, and makes it non-blocking. `flags` defaults to
 * reading, or to writing if there is only `onWrite`. False if it is watched already.
 * @example eventAdd(0, () => console.log('standard input has data'));
 */
export function eventAdd<Target extends Descriptor>(
  fd: Target,
  onRead?: Callback<Target>,
  onWrite?: Callback<Target>,
  flags: number = onRead ? EVENT_READ : onWrite ? EVENT_WRITE : 0,
): boolean {
  const number = numberOf(fd);
  if (watches.has(number)) return false;
  const watch = new Watch(fd, number);
  try {
    watch.configure(onRead as Callback<Descriptor>, onWrite as Callback<Descriptor>, flags);
  } catch (error) {
    watch.delete();
    // For a device such as /dev/null, macOS has the second.
    if (!['EPERM', 'EINVAL'].includes((error as NodeJS.ErrnoException).code!)) throw error;
    throw new SwooleError(
      'ERR_INVALID_ARGUMENT',
      'A regular file cannot be watched. Read it with asyncRead().',
    );
  }
  watches.set(number, watch);
  if (typeof fd === 'object') numbers.set(fd, number);
  return true;
}

/** Changes a watch. What is null or left out stays as it was. False if the descriptor is not watched. */
export function eventSet<Target extends Descriptor>(
  fd: Target,
  onRead?: Callback<Target>,
  onWrite?: Callback<Target>,
  flags?: number,
): boolean {
  const watch = watches.get(numberOf(fd));
  watch?.configure(onRead as Callback<Descriptor>, onWrite as Callback<Descriptor>, flags ?? watch.flags);
  return watch !== undefined;
}

/** Ends a watch, and leaves the descriptor open. */
export function eventDel(fd: Descriptor): boolean {
  if (typeof fd === 'object' && fd?.fd < 0 && !numbers.has(fd)) return false;
  const number = numberOf(fd);
  const watch = watches.get(number);
  if (!watch) return false;
  if (typeof watch.target === 'object') numbers.delete(watch.target);
  watch.delete();
  return watches.delete(number);
}

/** Writes to a watched descriptor, queueing what it cannot take yet. False if it is broken, or too much waits. */
export function eventWrite(fd: Descriptor, data: Data): boolean {
  checkData('data', data);
  const watch = watches.get(numberOf(fd));
  if (!watch)
    throw new SwooleError('ERR_INVALID_STATE', 'Call eventAdd() for a descriptor before eventWrite().');
  return watch.write(data);
}

/** Calls back after the events of the current turn of the loop. */
export function eventDefer(callback: () => unknown): void {
  checkFunction('The callback', callback);
  setImmediate(() => callGuarded(callback, []));
}
