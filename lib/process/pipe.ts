import { closeSync } from 'node:fs';
import { addon } from '../core/addon.js';
import { DEFAULT_MAX_VALUE_BYTES, encode } from '../core/codec.js';
import { FRAME_OVERHEAD, FrameReader, toFrame } from '../core/frames.js';
import { READABLE, Watcher, WRITABLE } from '../core/watcher.js';
import { Fifo } from './fifo.js';

const native = addon<{
  createDatagramPair(): [number, number];
  /** 1 if it was sent, 0 if there is no room now, and -1 if the other end is closed. */
  sendPiece(fd: number, piece: Buffer): number;
  receivePiece(fd: number): Buffer | undefined;
  waitFor(fd: number, events: number, ms: number): boolean;
}>();

export const createPipe = (): [number, number] => native.createDatagramPair();
export const isReadable = (fd: number): boolean => native.waitFor(fd, READABLE, 0);

/** Each piece begins with its sender's pid, and whether it is the first of its value. */
const HEADER_BYTES = 5;
const PIECE_BYTES = 32 * 1024;
const MAX_QUEUED_BYTES = 2 * DEFAULT_MAX_VALUE_BYTES;
/** Values that are under way at once. Beyond this, the oldest must be from a sender that has died. */
const MAX_SENDERS = 1024;
const WAIT_SLICE_MS = 50;

/**
 * One end of a pipe for values. They travel as datagrams, so that many processes can write to one end and any
 * of them can die in the middle of a value.
 */
export class Pipe {
  #outgoing = new Fifo<Buffer>();
  #queuedBytes = 0;
  readonly #incoming = new Map<number, FrameReader>();
  #onValue?: (value: unknown) => void;
  #watcher?: Watcher;
  #closed = false;

  constructor(readonly fd: number) {}

  /** False if the other end is closed, or too much waits. */
  write(value: unknown): boolean {
    const frame = toFrame(encode(value));
    const queued = this.#queuedBytes + this.#outgoing.length * FRAME_OVERHEAD;
    if (this.#closed || queued + frame.length > MAX_QUEUED_BYTES) return false;
    for (let at = 0; at < frame.length; at += PIECE_BYTES) {
      const piece = Buffer.concat([Buffer.alloc(HEADER_BYTES), frame.subarray(at, at + PIECE_BYTES)]);
      piece.writeUInt32LE(process.pid);
      piece[4] = at === 0 ? 1 : 0;
      this.#outgoing.push(piece);
      this.#queuedBytes += piece.length;
    }
    return this.#flush();
  }

  /** The next value that has arrived whole, alone in an array. */
  take(): [unknown] | undefined {
    for (let piece; !this.#closed && (piece = native.receivePiece(this.fd));) {
      const sender = piece.readUInt32LE();
      const reader = piece[4] === 1 ? new FrameReader() : this.#incoming.get(sender);
      this.#incoming.delete(sender);
      // Its beginning went to a reader that has died.
      if (!reader) continue;
      const values = reader.push(piece.subarray(HEADER_BYTES));
      if (values.length > 0) return [values[0]];
      if (this.#incoming.size === MAX_SENDERS) this.#incoming.delete(this.#incoming.keys().next().value!);
      this.#incoming.set(sender, reader);
    }
    return undefined;
  }

  /** Blocks for a value, and goes on writing meanwhile. Gives up after `timeoutMs`, or when `isHopeless`. */
  read(timeoutMs: number, isHopeless: () => boolean): [unknown] | undefined {
    for (const deadline = performance.now() + timeoutMs; ;) {
      // Asked first, so that the last words of a writer are not missed.
      const last = this.#closed || performance.now() >= deadline || (!isReadable(this.fd) && isHopeless());
      this.#flush();
      const taken = this.take();
      if (taken || last) return taken;
      const events = READABLE | (this.#outgoing.length > 0 ? WRITABLE : 0);
      native.waitFor(this.fd, events, Math.min(WAIT_SLICE_MS, deadline - performance.now()));
    }
  }

  /** Blocks until all is written, or `isHopeless`. */
  finishWriting(isHopeless: () => boolean): void {
    while (this.#flush() && this.#outgoing.length > 0 && !isHopeless())
      native.waitFor(this.fd, WRITABLE, WAIT_SLICE_MS);
  }

  /** While there is a receiver, it gets the values as they come. */
  receiveWith(onValue: ((value: unknown) => void) | undefined): void {
    this.#onValue = onValue;
    this.#watch();
  }

  /** What is still queued will never be read. */
  dropOutput(): void {
    this.#outgoing = new Fifo();
    this.#queuedBytes = 0;
    this.#watch();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.dropOutput();
    closeSync(this.fd);
  }

  #flush(): boolean {
    let outcome = 1;
    while (this.#outgoing.first && (outcome = native.sendPiece(this.fd, this.#outgoing.first)) > 0)
      this.#queuedBytes -= this.#outgoing.shift().length;
    if (outcome < 0) this.dropOutput();
    this.#watch();
    return outcome >= 0;
  }

  #watch(): void {
    const events = this.#closed
      ? 0
      : (this.#onValue ? READABLE : 0) | (this.#outgoing.length > 0 ? WRITABLE : 0);
    if (events !== 0) return (this.#watcher ??= new Watcher(this.fd, () => this.#onReady())).set(events);
    this.#watcher?.close();
    this.#watcher = undefined;
  }

  #onReady(): void {
    this.#flush();
    // Bounded, so that a fast writer cannot keep the loop here.
    for (let count = 0, taken; count < 64 && this.#onValue && (taken = this.take()); count++)
      this.#onValue(taken[0]);
  }
}
