// The numbers that native/net shares with this side. The C++ headers explain each.

/** port.h */
export const enum PortEvent {
  Connected,
  Adopted,
  Closed,
  Moved,
  Received,
  Packet,
  BufferFull,
  BufferEmpty,
  Drained,
  Warning,
  Request,
  RequestBody,
  RequestEnd,
  RequestRefused,
  InputEnded,
  RequestTrailer,
  TunnelInput,
  Upgraded,
  Message,
}

/** port.h */
export const enum ProtocolKind {
  Raw,
  Http,
  WebSocket,
}

/** post_office.h */
export const enum Mail {
  Task,
  Result,
  PipeMessage,
  Extension,
  Exit,
  Send,
  SendFile,
  Close,
  Reset,
  Pause,
  Resume,
  Protect,
  Push,
  Disconnect,
  Subscribe,
  Unsubscribe,
}

export const enum TaskOutcome {
  Returned,
  Threw,
}

/** session.h */
export const enum DrainPhase {
  Finishing = 1,
  Moving,
  Closing,
  GivingUp,
}

export const enum DrainState {
  Gone,
  Done,
  WillBeTold,
  AskAgain,
}

export const enum ConnectionKind {
  Gone,
  Plain,
  WebSocket,
}

/** shm/hub.h */
export const SLOTS_PER_SEAT = 2;
export const seatOfAddress = (address: number): number => (address & 2047) >>> 1;
