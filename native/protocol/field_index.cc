#include "protocol/field_index.h"

#include <span>

#include "protocol/scan.h"

namespace sw {
namespace {

// Names are short, and for them a call of memcmp costs more than the comparison.
bool sameBytes(const char* one, const char* other, size_t size) {
  const auto sameAt = [&]<size_t Size>(size_t at) { return std::memcmp(one + at, other + at, Size) == 0; };
  if (size < 4) return std::memcmp(one, other, size) == 0;
  if (size < 8) return sameAt.operator()<4>(0) && sameAt.operator()<4>(size - 4);
  for (size_t at = 0; at + 8 < size; at += 8) {
    if (!sameAt.operator()<8>(at)) return false;
  }
  return sameAt.operator()<8>(size - 8);
}

bool hasNames(std::span<const FieldLine> lines, const char* bytes, const char* names) {
  for (const FieldLine& line : lines) {
    const size_t size = line.value - line.start;
    if (!sameBytes(bytes + line.start, names, size)) return false;
    names += size;
  }
  return true;
}

}  // namespace

bool FieldIndex::lookUp(const RequestHead& head, const char* bytes, Match& match) {
  const std::span lines(head.fields.data(), head.fieldCount);
  uint16_t* bound = match.bounds.data();
  size_t namesSize = 0;
  uint32_t hash = 0;
  for (const FieldLine& line : lines) {
    const uint32_t size = line.value - line.start;
    namesSize += size;
    hash = (hash + (size << 16 | bytes[line.start] << 8 | bytes[line.value - 2])) * 0x9e3779b1;
    const std::string_view value = trimBlanks({bytes + line.value, bytes + line.end});
    *bound++ = static_cast<uint16_t>(value.data() - bytes);
    *bound++ = static_cast<uint16_t>(value.data() + value.size() - bytes);
  }
  if (namesSize > kMaxNamesSize) return false;

  const size_t index = uint64_t{hash} * kSlots >> 32;
  Slot& slot = slots_[index];
  if (slot.names.size() != namesSize || !hasNames(lines, bytes, slot.names.data())) {
    slot.holders++;
    slot.names.clear();
    for (const FieldLine& line : lines) slot.names.append(bytes + line.start, bytes + line.value);
  }
  match.sequence = static_cast<double>(slot.holders * kSlots + index);
  return true;
}

}  // namespace sw
