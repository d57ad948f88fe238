import type { NativeEvent } from '../core/loop.js';
import type { EventName } from './events.js';
import type { PortSink } from './port-sink.js';
import type { PortState } from './port-state.js';
import type { ProtocolKind } from './wire.js';

/** What a protocol does with the events of one port in one worker. */
export interface ProtocolHandler {
  /** For the events from `PortEvent.Request` on. */
  onEvent(event: NativeEvent): void;
  /** Returns the further arguments of the `close` event, or undefined if there is to be none. */
  onClosed(event: NativeEvent): unknown[] | undefined;
  onMoved(fd: number): void;
  /** A client has connected, or has been taken over from the worker before. */
  onOpened?(fd: number): void;
  /** The worker has begun to leave. */
  onLeave(): void;
  /** Whether a request waits for its answer. */
  readonly busy: boolean;
}

/** What sets an HTTP or WebSocket server apart from a plain one. */
export interface Protocol {
  readonly kind: ProtocolKind;
  readonly events: readonly EventName[];
  /** Throws if the port's listeners or settings cannot work. */
  check(port: PortState): void;
  /** Overrides what {@link PortState.toNative} makes of the settings. */
  nativeOptions?(): object;
  createHandler(sink: PortSink): ProtocolHandler;
}
