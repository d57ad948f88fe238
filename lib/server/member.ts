import { decode, encode, type Encoded } from '../core/codec.js';
import { reportFailuresTo } from '../core/guard.js';
import {
  addSink,
  closeHandle,
  currentBatch,
  flushOutput,
  type NativeEvent,
  removeSink,
  type Sink,
} from '../core/loop.js';
import { clearTimersOf } from '../core/timers.js';
import type { Role } from '../process/spec.js';
import type { SocketFacts } from './bound-socket.js';
import { BUS_INDEX, receiveFromBus } from './bus.js';
import { acting, type Core } from './core.js';
import type { Address, Extension, ExtensionPart } from './extension.js';
import { type MemberHandle, native } from './native.js';
import { PortSink } from './port-sink.js';
import type { PortState } from './port-state.js';
import type { Layout } from './resources.js';
import { TaskCaller } from './task-caller.js';
import { TaskRunner } from './task-runner.js';
import { Waiters } from './waiters.js';
import { Mail, seatOfAddress } from './wire.js';

/** The `workerId` of the master, which is no worker. */
export const MASTER_ID = -1;

export function roleOfSeat({ shape }: Layout, seat: number): Role {
  if (seat < shape.workers) return 'worker';
  if (seat < shape.workers + shape.taskWorkers) return 'taskWorker';
  return seat < shape.seats - 1 ? 'process' : 'master';
}

/** One process's part in a running server. */
export class ServerMember {
  readonly seat: number;
  readonly role: Role;
  readonly handle: MemberHandle;
  readonly inProcess: boolean;
  readonly taskWorkerNum: number;
  readonly maxMessageBytes: number;
  readonly caller = new TaskCaller(this);
  readonly runner = new TaskRunner(this);
  readonly drains = new Waiters();
  readonly sinks: PortSink[];
  readonly parts: ExtensionPart[] = [];
  /** With `inProcess`. */
  localTaskWorker?: TaskRunner;
  /** The connection whose `close` listeners are being called, which the table no longer has. */
  closing?: { fd: number; facts: Buffer };
  requestCount = 0;
  /** Set once it has been asked to leave. */
  leaving?: { hasSuccessor: boolean };
  closed = false;
  readonly #partsByIndex = new Map<number, ExtensionPart>();
  readonly #sink: number;
  readonly #stopReporting: () => void;
  readonly #requestLimit: number;
  /** Whether its listeners run with {@link acting} set. */
  readonly #acts: boolean;
  readonly #justClosed = new Set<number>();
  #justClosedBatch = 0;

  constructor(
    readonly core: Core,
    readonly layout: Layout,
    readonly address: Address,
  ) {
    const { settings } = core;
    this.seat = seatOfAddress(address);
    this.role = roleOfSeat(layout, this.seat);
    this.inProcess = settings.inProcess;
    // An AsyncLocalStorage slows every promise on Node 20 and 22, and the listeners of node:http need none.
    this.#acts = this.inProcess && !(core.host && this.role === 'worker');
    this.taskWorkerNum = this.inProcess ? settings.taskWorkerNum : layout.shape.taskWorkers;
    // A reload cannot make the rings larger.
    this.maxMessageBytes = Math.min(settings.maxMessageBytes, layout.shape.mailRingBytes - 1024);
    this.#requestLimit = this.role === 'worker' ? settings.maxRequest : settings.taskMaxRequest;
    this.#sink = this.addSink((event) => this.#onMail(event));
    this.sinks = core.ports.map((port, index) => new PortSink(this, port, index));
    try {
      this.handle = native.openMember(this.#nativeOptions());
    } catch (error) {
      this.#removeSinks();
      throw error;
    }
    this.#stopReporting = reportFailuresTo(core.report);
  }

  workerIdOf(seat: number): number {
    return seat === this.layout.shape.seats - 1 ? MASTER_ID : seat;
  }

  joinExtensions(): void {
    this.core.extensions.forEach((extension, index) => this.joinExtension(extension, index));
  }

  /** `index` is the same for the extension in every process. */
  joinExtension(extension: Extension, index: number): void {
    const { core, role, address, inProcess, taskWorkerNum } = this;
    const { maxWaitMs, logger, entry } = core.settings;
    const part = extension.join({
      ...{ role, address, inProcess, taskWorkerNum, maxWaitMs, logger, index },
      masterAddress: this.layout.masterAddress,
      gate: core.gate,
      entry: entry?.toString(),
      post: (to, message) => this.post(to, index, encode(message, this.maxMessageBytes)),
      report: core.report,
      recycle: () => this.#recycle(),
      holdProcess: (holds) => this.holdProcess(holds),
    });
    this.parts.push(part);
    this.#partsByIndex.set(index, part);
  }

  /** Sends a value to the extension of this index in another process. */
  post(to: Address, index: number, { format, data }: Encoded): boolean {
    return !this.closed && native.mailProcess(this.handle, to, Mail.Extension, 0, index, format, data);
  }

  /** Opens a port after the start. The descriptor stays the caller's. */
  openPort(port: PortState, index: number, socket: SocketFacts): void {
    const sink = new PortSink(this, port, index);
    this.sinks.push(sink);
    this.layout.listeners[index] = { ...socket, fd: -1 };
    native.openPort(this.handle, index, this.#portOptions(sink, socket));
  }

  /** Runs `work` so that the server's calls within it count as this member's, where a process has several. */
  act<Result>(work: () => Result): Result {
    return this.#acts ? acting.run({ member: this }, work) : work();
  }

  /** Adds a sink whose work counts as this member's. */
  addSink(sink: Sink): number {
    return addSink(this.#acts ? (event) => this.act(() => sink(event)) : sink);
  }

  /** For a child. It serves once this has resolved, and its predecessor, if there is one, retires. */
  async start(): Promise<void> {
    this.joinExtensions();
    if (this.role !== 'process') await this.act(() => this.core.emitAwaited('workerStart', this.seat));
    for (const part of this.parts) await part.onStarted?.();
    native.startMember(this.handle);
    if (this.role === 'taskWorker') native.allowTasks(this.handle, true);
  }

  holdProcess(holds: boolean): void {
    if (!this.closed) native.holdProcess(this.handle, holds);
  }

  countRequest(): void {
    if (++this.requestCount === this.#requestLimit) this.#recycle();
  }

  /** The current batch may hold more input of this connection, which is then not delivered. */
  noteClosed(fd: number): void {
    if (this.#justClosedBatch !== currentBatch()) this.#justClosed.clear();
    this.#justClosedBatch = currentBatch();
    this.#justClosed.add(fd);
  }

  hasJustClosed(fd: number): boolean {
    return this.#justClosedBatch === currentBatch() && this.#justClosed.has(fd);
  }

  close(): void {
    if (this.closed) return;
    this.caller.abandonAll();
    this.closed = true;
    flushOutput();
    closeHandle(this.handle);
    clearTimersOf(this.core);
    this.#removeSinks();
    this.#stopReporting();
    this.drains.wakeAll();
  }

  #recycle(): void {
    if (!this.inProcess && this.role !== 'master') this.core.control?.recycle(this.seat);
  }

  #removeSinks(): void {
    for (const sink of [this.#sink, ...this.sinks.map(({ id }) => id)]) removeSink(sink);
  }

  #nativeOptions(): object {
    const { layout, core } = this;
    const serves = this.role === 'worker';
    return {
      shape: layout.shape,
      memory: layout.memory,
      address: this.address,
      sink: this.#sink,
      ownDoorbell: layout.doorbells[this.address & 2047][0],
      doorbells: layout.doorbells.map(([listenEnd, ringEnd]) => (ringEnd < 0 ? listenEnd : ringEnd)),
      channels: layout.channels.map((pair, seat) => (seat === this.seat ? layout.handovers[seat] : pair)[1]),
      newClientEnd: serves ? layout.channels[this.seat][0] : -1,
      handoverEnd: serves ? layout.handovers[this.seat][0] : -1,
      maxOutputBytes: core.settings.maxOutputBufferBytes,
      dispatchByAddress: core.settings.dispatchMode === 'ip',
      maySpin: layout.maySpin,
      ports: this.sinks.map((sink) => this.#portOptions(sink, layout.listeners[sink.index])),
      portCount: core.host?.portCount ?? 0,
    };
  }

  #portOptions({ id, port }: PortSink, { type, fd }: SocketFacts): object {
    const serves = this.role === 'worker';
    return {
      // The master reads them too, so that a bad certificate is one error and not one for each worker.
      ...port.toNative(serves || this.role === 'master'),
      sink: id,
      type,
      listener: serves && fd >= 0 ? fd : undefined,
    };
  }

  #onMail(event: NativeEvent): void {
    if (event.type === Mail.Task) return this.runner.onTask(event);
    if (event.type === Mail.Result) return this.caller.onResult(event);
    const { type, id, a: format, b: from, c: detail } = event;
    const value = decode(format, event.slab, event.start, event.end);
    if (type === Mail.PipeMessage) {
      this.core.emit('pipeMessage', this.workerIdOf(seatOfAddress(from)), value);
    } else if (type === Mail.Extension) {
      if (detail === BUS_INDEX) receiveFromBus(value, from);
      else this.#partsByIndex.get(detail)?.onMessage(from, value);
    } else {
      for (const part of this.parts) part.onMemberExit?.(id, detail === 1);
    }
  }
}
