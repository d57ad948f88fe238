#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "protocol/http_head.h"

namespace sw {

// Recognises the sequences of field names that clients keep sending, so that JavaScript can make their object
// without looking at the names again. A sequence has a slot until another takes it.
class FieldIndex {
 public:
  // lib/http/request-headers.ts reads this layout, and has the same number of slots.
  struct Match {
    // The slot, plus a multiple of kSlots that no other sequence has had.
    double sequence;
    // The start and the end of each value in the head, without the blanks around it.
    std::array<uint16_t, RequestHead::kNotedFields * 2> bounds;
  };

  // `bytes` begin with the head. False if it has too few fields for a match to pay, or too many.
  bool find(const RequestHead& head, const char* bytes, Match& match) {
    return head.fieldCount >= kMinFields && head.fieldCount <= head.fields.size() &&
           head.size <= UINT16_MAX && lookUp(head, bytes, match);
  }

 private:
  static constexpr size_t kSlots = 512;
  static constexpr size_t kMinFields = 3;
  static constexpr size_t kMaxNamesSize = 1024;

  struct Slot {
    // Each with its colon.
    std::string names;
    uint64_t holders = 0;
  };

  bool lookUp(const RequestHead& head, const char* bytes, Match& match);

  std::array<Slot, kSlots> slots_;
};

}  // namespace sw
