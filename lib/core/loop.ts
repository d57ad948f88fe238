import { addon, type Handle } from './addon.js';
import { inOwnContext } from './async-context.js';
import { Block, type Slab } from './block.js';
import { type ErrorCode, SwooleError, throwLater } from './errors.js';

const native = addon<{
  connectLoop(dispatch: (size: number) => void, newError: (code: ErrorCode, message: string) => Error): void;
  copyEvents(slab: Buffer, offset: number): void;
  takeEvents(): Buffer;
  flushOutput(): void;
  closeHandle(handle: Handle): void;
}>();

let current = new Block(Buffer.allocUnsafeSlow(0));

/**
 * One event of native/reactor/event_queue.h. The object is reused for the next one. Its payload, from `start`
 * to `end` of `slab`, is never overwritten.
 */
export class NativeEvent {
  type = 0;
  id = 0;
  a = 0;
  b = 0;
  c = 0;
  block = current;
  start = 0;
  end = 0;

  get slab(): Slab {
    return this.block.bytes;
  }

  bytes(): Buffer {
    return this.slab.subarray(this.start, this.end);
  }

  text(): string {
    return this.slab.utf8Slice(this.start, this.end);
  }
}

export type Sink = (event: NativeEvent) => void;

const BLOCK_BYTES = 64 * 1024;
/** Up to here a copy costs less than growing the native buffer anew. */
const MAX_COPIED_BYTES = 256 * 1024;
const HEADER_BYTES = 32;

const sinks = new Map<number, Sink>();
const event = new NativeEvent();
let nextSink = 1;
/** Most events are for the same sink as the one before. */
let lastSinkId = 0;
let lastSink: Sink | undefined;
let batchCount = 0;

function deliver(block: Block, size: number): void {
  const { words, doubles, used: from } = block;
  const to = (block.used += size);
  batchCount++;
  event.block = block;
  for (let at = from; at < to;) {
    const word = at >>> 2;
    event.type = words[word + 1];
    event.id = doubles[(at >>> 3) + 1];
    event.a = words[word + 4];
    event.b = words[word + 5];
    event.c = words[word + 6];
    event.start = at + HEADER_BYTES;
    event.end = event.start + words[word + 7];
    at = (event.end + 7) & ~7;
    try {
      if (words[word] !== lastSinkId) lastSink = sinks.get((lastSinkId = words[word]));
      if (lastSink !== undefined) inOwnContext(lastSink, event);
    } catch (error) {
      throwLater(error);
    }
  }
  // A large batch must not be kept until the next one comes.
  event.block = current;
}

function dispatch(size: number): void {
  if (size > MAX_COPIED_BYTES) return deliver(new Block(native.takeEvents()), size);
  let block = current;
  if (size > BLOCK_BYTES) block = new Block(Buffer.allocUnsafeSlow(size));
  else if (block.bytes.length - block.used < size)
    block = current = new Block(Buffer.allocUnsafeSlow(BLOCK_BYTES));
  native.copyEvents(block.bytes, block.used);
  deliver(block, size);
}

native.connectLoop(dispatch, (code, message) => new SwooleError(code, message));
process.on('exit', () => native.flushOutput());

/** Returns the number by which native code addresses `sink`. */
export function addSink(sink: Sink): number {
  sinks.set(nextSink, sink);
  return nextSink++;
}

/** Events that are still on their way to it are dropped. */
export function removeSink(sink: number): void {
  sinks.delete(sink);
  lastSinkId = 0;
  lastSink = undefined;
}

/** Counts the batches of events, to tell what happened within the current one. */
export function currentBatch(): number {
  return batchCount;
}

/** Writes now what would be written at the end of the turn. For calls that are about to block. */
export function flushOutput(): void {
  native.flushOutput();
}

/** Frees the native object at once. Later calls with the handle throw `ERR_CLOSED`. */
export function closeHandle(handle: Handle): void {
  native.closeHandle(handle);
}
