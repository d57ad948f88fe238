#pragma once

#include <memory>

#include "net/tls.h"
#include "os/clock.h"
#include "os/socket.h"
#include "protocol/framer.h"
#include "protocol/http_head.h"

namespace sw {

// What a port's sink is told. lib/server/wire.ts has the same values. `id` is the connection.
enum PortEvent : uint32_t {
  kConnected,
  kAdopted,
  // a: the close code of a WebSocket, or 0. c: the errno that ended it, or 0.
  // Payload: b bytes of ConnectionTable::Facts, then its reason.
  kClosed,
  kMoved,
  kReceived,
  // a: the sender's port. b: the size of its address, which the payload begins with.
  kPacket,
  kBufferFull,
  kBufferEmpty,
  // The output that somebody waited for has been written.
  kDrained,
  // Payload: a sentence for the log.
  kWarning,
  // In each of the next four, a is the request's number on its connection.
  // b: 8 bits of flags, 8 of the method's size, and 16 of the prefix's. c: the head's size.
  // Payload: prefix, head, body.
  kRequest,
  kRequestBody,
  kRequestEnd,
  // b: the status to answer with.
  kRequestRefused,
  // The client has finished sending, or has left, while requests are unanswered.
  kInputEnded,
  // Payload: one line of the trailers of the request whose body is arriving.
  kRequestTrailer,
  kTunnelInput,
  kUpgraded,
  // a: the opcode. b: 1 if it is text that has only ASCII.
  kMessage,
};

// One listening socket, as one process sees it. A duration of 0 is off.
struct Port {
  enum class Protocol : uint8_t { kRaw, kHttp, kWebSocket };

  uint16_t index = 0;
  // 0 where this process has not opened a port of this index.
  uint32_t sink = 0;
  SocketType type = SocketType::kTcp;
  Protocol protocol = Protocol::kRaw;
  // Empty in a process that does not serve it.
  Fd listener;
  FramingRule framing;
  std::unique_ptr<TlsServer> tls;
  size_t socketBufferSize = 0;
  HeadRules headRules;
  Nanos heartbeatIdle = 0;
  Nanos headerTimeout = 0;
  // For each silence within a body, and for a whole request.
  Nanos bodyTimeout = 0;
  Nanos requestTimeout = 0;
  Nanos keepAliveTimeout = 0;
  Nanos sendTimeout = 0;
  Nanos pingInterval = 0;
};

}  // namespace sw
