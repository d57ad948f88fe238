import { type Listener, Listeners } from '../core/listeners.js';
import type { NativeEvent } from '../core/loop.js';
import type { Core } from './core.js';
import type { EventName } from './events.js';
import type { ServerMember } from './member.js';
import type { PortState } from './port-state.js';
import type { ProtocolHandler } from './protocol.js';
import { PortEvent, ProtocolKind } from './wire.js';

type FrequentListeners = Record<'receive' | 'request' | 'message', readonly Listener[]>;

/** Turns the native events of one port, in one worker, into calls of its listeners. */
export class PortSink {
  readonly id: number;
  readonly core: Core;
  readonly handler?: ProtocolHandler;
  #frequent?: FrequentListeners;
  #frequentAt = -1;

  constructor(
    readonly member: ServerMember,
    readonly port: PortState,
    /** The same in every process of the server. */
    readonly index: number,
  ) {
    this.core = member.core;
    this.id = member.addSink((event) =>
      event.type >= PortEvent.Request ? this.handler!.onEvent(event) : this.#onEvent(event),
    );
    if (member.role === 'worker') this.handler = port.protocol?.createHandler(this);
  }

  /** The listeners that are needed for each message, without a search. */
  get frequent(): FrequentListeners {
    return this.#frequentAt === Listeners.changes ? this.#frequent! : this.#findFrequent();
  }

  emit(name: EventName, ...args: unknown[]): void {
    const listeners = this.port.listenersOf(name);
    if (listeners.length > 0) this.core.call(listeners, this.core.server, ...args);
  }

  /** For `open` and `adopt` of a WebSocket, which often send in a loop until the client has gone. */
  emitOpenEnded(name: EventName, argument: unknown): void {
    this.core.callOpenEnded(this.port.listenersOf(name), this.core.server, argument);
  }

  #findFrequent(): FrequentListeners {
    const of = (name: EventName): readonly Listener[] => this.port.listenersOf(name);
    this.#frequentAt = Listeners.changes;
    return (this.#frequent = { receive: of('receive'), request: of('request'), message: of('message') });
  }

  #onEvent(event: NativeEvent): void {
    const { member } = this;
    const fd = event.id;
    switch (event.type) {
      case PortEvent.Received:
        if (member.hasJustClosed(fd)) return;
        member.countRequest();
        return this.core.call(this.frequent.receive, this.core.server, fd, member.seat, event.bytes());
      case PortEvent.Packet:
        return this.#onPacket(event);
      case PortEvent.Connected:
        this.handler?.onOpened?.(fd);
        return this.emit('connect', fd, member.seat);
      case PortEvent.Adopted:
        this.handler?.onOpened?.(fd);
        return this.port.protocol?.kind === ProtocolKind.WebSocket
          ? this.emitOpenEnded('adopt', fd)
          : this.emit('adopt', fd);
      case PortEvent.BufferFull:
        return this.emit('bufferFull', fd);
      case PortEvent.BufferEmpty:
        return this.emit('bufferEmpty', fd);
      case PortEvent.Drained:
        return member.drains.wake(fd);
      case PortEvent.Moved:
        this.handler?.onMoved(fd);
        return member.drains.wake(fd);
      case PortEvent.Closed:
        return this.#onClosed(event);
      case PortEvent.Warning:
        return this.core.settings.logger.warn(fd === 0 ? {} : { fd }, event.text());
    }
  }

  #onClosed(event: NativeEvent): void {
    const { member } = this;
    const { id: fd, start } = event;
    event.start += event.b;
    member.drains.wake(fd);
    const more = this.handler ? this.handler.onClosed(event) : [];
    if (!more || this.port.listenersOf('close').length === 0) return;
    member.closing = { fd, facts: event.slab.subarray(start, event.start) };
    this.emit('close', fd, member.seat, ...more);
    member.closing = undefined;
  }

  #onPacket({ slab, start, end, a: port, b: addressSize }: NativeEvent): void {
    this.member.countRequest();
    const from = { address: slab.utf8Slice(start, start + addressSize), port, serverPort: this.port.port };
    this.emit('packet', slab.subarray(start + addressSize, end), from);
  }
}
