#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

#if defined(__SSE2__) && !defined(SW_PORTABLE_SCAN)
#include <emmintrin.h>
#define SW_SCAN_VECTORS 1
#elif defined(__ARM_NEON) && !defined(SW_PORTABLE_SCAN)
#include <arm_neon.h>
#define SW_SCAN_VECTORS 1
#endif

namespace sw {

// Skips 16 bytes at a time, up to the first for which `stops` holds. The last few are left to the caller.
template <typename Stops>
inline const char* skipBlocks(const char* at, [[maybe_unused]] const char* end,
                              [[maybe_unused]] Stops stops) {
#ifdef SW_SCAN_VECTORS
  using Block = uint8_t __attribute__((vector_size(16)));
  for (; end - at >= 16; at += 16) {
    Block bytes;
    std::memcpy(&bytes, at, sizeof bytes);
#ifdef __SSE2__
    const unsigned found = _mm_movemask_epi8(reinterpret_cast<__m128i>(stops(bytes)));
    if (found != 0) return at + std::countr_zero(found);
#else
    // Four bits for each byte.
    const uint8x8_t nibbles = vshrn_n_u16(reinterpret_cast<uint16x8_t>(stops(bytes)), 4);
    const uint64_t found = vget_lane_u64(vreinterpret_u64_u8(nibbles), 0);
    if (found != 0) return at + std::countr_zero(found) / 4;
#endif
  }
#endif
  return at;
}

// The first byte that is DEL or at most `Highest`, or `end`.
template <uint8_t Highest>
inline const char* findDelOrAtMost(const char* at, const char* end) {
  const auto stops = [](auto bytes) { return (bytes <= Highest) | (bytes == 0x7f); };
  at = skipBlocks(at, end, stops);
  while (at != end && !stops(static_cast<uint8_t>(*at))) at++;
  return at;
}

// The first byte that may not stand in the value of an HTTP field.
inline const char* skipFieldValue(const char* at, const char* end) {
  for (;; at++) {
    at = findDelOrAtMost<0x1f>(at, end);
    if (at == end || *at != '\t') return at;
  }
}

inline const char* skipToken(const char* at, const char* end) {
  static constexpr auto kIsToken = [] {
    std::array<bool, 256> table{};
    for (const char c : std::string_view("!#$%&'*+-.^_`|~0123456789")) table[c] = true;
    for (int letter = 0; letter < 26; letter++) table['a' + letter] = table['A' + letter] = true;
    return table;
  }();
  while (at < end && kIsToken[static_cast<uint8_t>(*at)]) at++;
  return at;
}

inline bool isAscii(std::string_view text) {
  const char* end = text.data() + text.size();
  const char* at = skipBlocks(text.data(), end, [](auto bytes) { return bytes >= 0x80; });
  while (at != end && static_cast<uint8_t>(*at) < 0x80) at++;
  return at == end;
}

// `lower` has only small letters, digits and hyphens, and `text` has no control character but tab.
inline bool equalsIgnoringCase(std::string_view text, std::string_view lower) {
  if (text.size() != lower.size()) return false;
  for (size_t i = 0; i < lower.size(); i++) {
    if ((text[i] | 0x20) != lower[i]) return false;
  }
  return true;
}

inline std::string_view trimBlanks(std::string_view text) {
  while (!text.empty() && (text.front() == ' ' || text.front() == '\t')) text.remove_prefix(1);
  while (!text.empty() && (text.back() == ' ' || text.back() == '\t')) text.remove_suffix(1);
  return text;
}

}  // namespace sw
