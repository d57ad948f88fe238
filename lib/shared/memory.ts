import { closeSync } from 'node:fs';
import { freemem, totalmem } from 'node:os';
import { addon } from '../core/addon.js';
import { messageOf, SwooleError } from '../core/errors.js';

const native = addon<{
  reserveMemory(size: number): number;
  writeMemory(fd: number, text: string): void;
  readMemory(fd: number, size: number): string;
}>();

/** Where an object lives. Small ones share their descriptor, and differ in `cell`. */
export interface Place {
  readonly fds: readonly number[];
  readonly cell?: number;
}

const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

/** Sizes by descriptor. They count against a container's limit, but are not resident until touched. */
const reservations = new Map<number, number>();

function availableBytes(): number {
  // macOS counts its caches as used.
  const machine = process.platform === 'darwin' ? totalmem() : freemem();
  const reserved = [...reservations.values()].reduce((sum, bytes) => sum + bytes, 0);
  const used = Math.max(reserved, process.memoryUsage.rss());
  return Math.min(machine, (process.constrainedMemory() || Infinity) - used);
}

/** Returns the descriptor of zeroed shared memory, every page of which is claimed. */
export function reserveMemory(what: string, bytes: number): number {
  const refusal = (reason: string, options?: ErrorOptions): SwooleError =>
    new SwooleError(
      'ERR_OUT_OF_MEMORY',
      `${what} needs ${mebibytes(bytes)} of shared memory, but ${reason}. Make it smaller, or raise the limit.`,
      options,
    );
  // Linux would not refuse too much: it would kill a process.
  const available = availableBytes();
  if (bytes > available) throw refusal(`only ${mebibytes(available)} is available`);
  try {
    const fd = native.reserveMemory(bytes);
    reservations.set(fd, bytes);
    return fd;
  } catch (cause) {
    throw refusal(`the system refused (${messageOf(cause)})`, { cause });
  }
}

/** Closes a descriptor of a shared object. Memory goes when its last mapping has gone too. */
export function release(fd: number): void {
  reservations.delete(fd);
  closeSync(fd);
}

/** Text for another process, which needs both numbers to read it. */
export interface SharedText {
  readonly fd: number;
  readonly size: number;
}

export function shareText(text: string): SharedText {
  const size = Buffer.byteLength(text);
  const fd = native.reserveMemory(size);
  native.writeMemory(fd, text);
  return { fd, size };
}

export function readSharedText({ fd, size }: SharedText): string {
  return native.readMemory(fd, size);
}
