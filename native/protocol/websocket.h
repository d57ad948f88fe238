#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "os/bytes.h"
#include "protocol/deflate.h"
#include "protocol/utf8.h"

namespace sw {

enum Opcode : uint8_t { kContinuation = 0, kText = 1, kBinary = 2, kClose = 8, kPing = 9, kPong = 10 };

enum CloseCode : uint16_t {
  kGoingAway = 1001,
  kProtocolError = 1002,
  kNoCode = 1005,
  kAbnormal = 1006,
  kInvalidData = 1007,
  kPolicyViolation = 1008,
  kTooBig = 1009,
  kServiceRestart = 1012,
};

// The header of a whole, unmasked frame.
class FrameHeader {
 public:
  FrameHeader(uint8_t opcode, size_t payloadSize, bool compressed = false);
  std::string_view view() const { return {bytes_, size_}; }

 private:
  char bytes_[10];
  size_t size_ = 2;
};

// Reads a client's frames (RFC 6455) into messages. The caller keeps what a step does not consume, which is
// less than a header and a control frame, and offers it again with what follows.
class WebSocketParser {
 public:
  struct Step {
    size_t consumed = 0;
    // Of a whole message or a control frame. kContinuation if there is none yet.
    uint8_t opcode = kContinuation;
    // Lasts until the next step. For kClose it is the reason.
    std::string_view data = {};
    // For kClose.
    uint16_t code = 0;
    // The stream cannot be read any further, and is to be closed with this code.
    uint16_t error = 0;
  };

  // Unmasks in place. `deflate` is null unless compression was agreed.
  Step next(char* input, size_t size, size_t maxMessageSize, MessageDeflate* deflate);

  // For moving to another process.
  void save(Bytes& out) const;
  void restore(std::string_view& saved);

 private:
  struct State {
    uint64_t frameLeft = 0;
    uint32_t mask = 0;
    // Of the message under way, or kContinuation between messages.
    uint8_t opcode = kContinuation;
    bool inFrame = false;
    bool lastFrame = false;
    bool compressed = false;
    Utf8Validator text;
  };

  Step readHeader(char* input, size_t size, size_t maxMessageSize, bool mayCompress);
  Step readPayload(std::span<char> input, size_t headerSize, size_t maxMessageSize, MessageDeflate* deflate);

  State state_;
  Bytes message_;
};

}  // namespace sw
