#pragma once

#include <cstdint>
#include <string_view>

#include "os/bytes.h"

namespace sw {

// What JavaScript is to be told. lib/core/loop.ts reads this layout.
struct Event {
  // The JavaScript object that listens. Each kind of sink has its own event types.
  uint32_t sink = 0;
  uint32_t type = 0;
  double id = 0;
  uint32_t a = 0;
  uint32_t b = 0;
  uint32_t c = 0;
  uint32_t size = 0;
};

// Native code never calls JavaScript: it queues events here, and they cross in one batch when no native
// frame is on the stack. So a handler cannot free what a caller up the stack still uses.
class EventQueue {
 public:
  // Returns the room for its payload. Field by field, because a wide copy of what was just stored in narrow
  // pieces stalls the processor.
  char* push(const Event& event, size_t size) {
    char* out = bytes_.extend(sizeof event + roundUp(size, alignof(Event)));
    new (out) Event{event.sink, event.type, event.id, event.a, event.b, event.c, static_cast<uint32_t>(size)};
    return out + sizeof event;
  }

  bool empty() const { return bytes_.empty(); }
  // A producer that could go on should stop now, which bounds the memory and the time of one batch.
  bool full() const { return bytes_.size() >= size_t{128} * 1024; }
  Bytes& bytes() { return bytes_; }

 private:
  Bytes bytes_;
};

}  // namespace sw
