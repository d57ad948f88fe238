#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace sw {

// lib/http/wire.ts has the same values.
enum RequestFlag : uint32_t {
  kHttp10 = 1,
  kKeepAlive = 2,
  kChunkedBody = 4,
  kExpectsContinue = 8,
  // Also for CONNECT: what follows the request may not be HTTP.
  kAsksUpgrade = 16,
  kHeadMethod = 32,
  // The body, or some of it, is still to come.
  kBodyFollows = 64,
  // The target has bytes beyond ASCII.
  kWideTarget = 128,
};

// What a port accepts.
struct HeadRules {
  size_t maxSize = 0;
  bool requiresHost = true;
  bool acceptsConnect = false;
};

// Offsets from the start of the head. The value begins after the colon, and ends before the line break.
struct FieldLine {
  uint32_t start;
  uint32_t value;
  uint32_t end;
};

// What framing needs to know of a request. The other fields are checked, and left for JavaScript to read.
struct RequestHead {
  static constexpr size_t kNotedFields = 64;

  uint32_t size = 0;
  uint32_t methodSize = 0;
  uint32_t targetSize = 0;
  uint32_t flags = 0;
  uint64_t contentLength = 0;
  uint32_t fieldCount = 0;
  // The first ones, if there are more.
  std::array<FieldLine, kNotedFields> fields;
};

constexpr int kHeadComplete = 0;
constexpr int kHeadIncomplete = -1;

// Reads a request line and its fields (RFC 9112). Returns one of the above, or the status that refuses it.
int parseRequestHead(std::string_view input, const HeadRules& rules, RequestHead& head);

}  // namespace sw
