// The scanners against their definitions, for every byte at every place around the vector width.
#include "protocol/scan.h"

#include <cstring>
#include <vector>

#include "expect.h"

#if defined(SW_PORTABLE_SCAN) && defined(SW_SCAN_VECTORS)
#error "SW_PORTABLE_SCAN must turn the vector code off"
#endif

namespace {

using namespace sw;

template <typename Stops>
void compare(const char* (*scan)(const char*, const char*), Stops stops, const char* what) {
  for (size_t size = 0; size <= 50; size++) {
    // Of the exact size, so that ASan sees a read beyond the end.
    std::vector<char> text(size, 'a');
    const char* end = text.data() + size;
    expect(scan(text.data(), end) == end, what);
    for (char& place : text) {
      for (int byte = 0; byte < 256; byte++) {
        place = static_cast<char>(byte);
        expect(scan(text.data(), end) == (stops(byte) ? &place : end), what);
      }
      std::fill(&place, text.data() + size, '\n');
      expect(scan(text.data(), end) == &place, "the first of several is found");
      std::fill(text.begin(), text.end(), 'a');
    }
  }
}

bool endsTarget(int byte) { return byte <= ' ' || byte == 0x7f; }
bool endsValue(int byte) { return byte != ' ' && byte != '\t' && endsTarget(byte); }
bool endsToken(int byte) { return byte <= ' ' || byte >= 0x7f || std::strchr("\"(),/:;<=>?@[\\]{}", byte); }

}  // namespace

int main() {
  compare(findDelOrAtMost<' '>, endsTarget, "a target ends at a space or a control character");
  compare(skipFieldValue, endsValue, "a field value ends at a control character other than tab");
  compare(skipToken, endsToken, "a token ends at a delimiter");
  for (size_t size = 1; size <= 50; size++) {
    std::vector<char> text(size, 0x7f);
    expect(isAscii({text.data(), size}), "DEL is ASCII");
    for (char& place : text) {
      place = static_cast<char>(0x80);
      expect(!isAscii({text.data(), size}), "a high byte is found anywhere");
      place = 0x7f;
    }
  }
}
