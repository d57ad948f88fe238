#include "protocol/http_head.h"

#include <algorithm>

#include "protocol/scan.h"

namespace sw {
namespace {

constexpr int kBadRequest = 400;
constexpr int kNotImplemented = 501;
constexpr size_t kMaxMethodSize = 32;

constexpr auto kBreaksHost = [] {
  std::array<bool, 256> table{};
  for (const char c : std::string_view(" \t/\\@?#")) table[c] = true;
  return table;
}();

template <typename Visit>
void forEachElement(std::string_view list, Visit visit) {
  for (size_t start = 0; start <= list.size();) {
    const size_t comma = std::min(list.find(',', start), list.size());
    visit(trimBlanks(list.substr(start, comma - start)));
    start = comma + 1;
  }
}

bool isDigit(char c) { return c >= '0' && c <= '9'; }

// The fields that decide where a request ends and what follows it.
struct Framing {
  int hosts = 0;
  int lengths = 0;
  int codings = 0;
  int chunkedCodings = 0;
  bool endsChunked = false;
  bool malformed = false;
  bool close = false;
  bool keepAlive = false;
  bool connectionUpgrade = false;
  bool hasUpgrade = false;
  bool expectsContinue = false;
  uint64_t contentLength = 0;

  void read(std::string_view name, std::string_view value) {
    if (equalsIgnoringCase(name, "host")) {
      hosts++;
      for (const char c : trimBlanks(value)) malformed |= kBreaksHost[static_cast<uint8_t>(c)];
    } else if (equalsIgnoringCase(name, "connection")) {
      forEachElement(value, [this](std::string_view option) {
        close |= equalsIgnoringCase(option, "close");
        keepAlive |= equalsIgnoringCase(option, "keep-alive");
        connectionUpgrade |= equalsIgnoringCase(option, "upgrade");
      });
    } else if (equalsIgnoringCase(name, "content-length")) {
      readLength(trimBlanks(value));
    } else if (equalsIgnoringCase(name, "transfer-encoding")) {
      forEachElement(value, [this](std::string_view coding) {
        codings++;
        endsChunked = equalsIgnoringCase(coding, "chunked");
        chunkedCodings += endsChunked ? 1 : 0;
        malformed |= coding.empty();
      });
    } else if (equalsIgnoringCase(name, "upgrade")) {
      hasUpgrade = true;
    } else if (equalsIgnoringCase(name, "expect")) {
      expectsContinue = equalsIgnoringCase(trimBlanks(value), "100-continue");
    }
  }

  void readLength(std::string_view digits) {
    lengths++;
    malformed |= digits.empty();
    for (const char digit : digits) {
      malformed |= !isDigit(digit) || contentLength > (uint64_t{1} << 49);
      if (malformed) return;
      contentLength = contentLength * 10 + (digit - '0');
    }
  }

  int conclude(const HeadRules& rules, RequestHead& head) const {
    const bool http10 = (head.flags & kHttp10) != 0;
    const bool isConnect = (head.flags & kAsksUpgrade) != 0;
    const bool needsHost = rules.requiresHost && !http10 && !isConnect;
    if (malformed || hosts > 1 || (hosts == 0 && needsHost) || lengths > 1) return kBadRequest;
    if (codings > 0 && (lengths > 0 || http10 || !endsChunked || chunkedCodings > 1)) return kBadRequest;
    if (codings > 1) return kNotImplemented;
    head.contentLength = contentLength;
    if (codings > 0) head.flags |= kChunkedBody;
    if (!close && (keepAlive || !http10)) head.flags |= kKeepAlive;
    if (expectsContinue && !http10) head.flags |= kExpectsContinue;
    if (hasUpgrade && connectionUpgrade && !http10) head.flags |= kAsksUpgrade;
    return kHeadComplete;
  }
};

int parseRequestLine(const char*& at, const char* end, const HeadRules& rules, RequestHead& head) {
  const char* methodEnd = skipToken(at, end);
  const std::string_view method(at, methodEnd - at);
  if (method.size() > kMaxMethodSize) return kBadRequest;
  if (methodEnd == end) return kHeadIncomplete;
  if (method.empty() || *methodEnd != ' ') return kBadRequest;

  const char* target = methodEnd + 1;
  const char* targetEnd = findDelOrAtMost<' '>(target, end);
  if (targetEnd == end) return kHeadIncomplete;
  if (targetEnd == target || *targetEnd != ' ') return kBadRequest;

  constexpr std::string_view kVersion = " HTTP/1.1\r\n";
  const std::string_view version(targetEnd, std::min<size_t>(end - targetEnd, kVersion.size()));
  if (version != kVersion) {
    for (size_t i = 0; i < version.size(); i++) {
      if (kVersion[i] == '1' ? !isDigit(version[i]) : version[i] != kVersion[i]) return kBadRequest;
    }
    if (version.size() < kVersion.size()) return kHeadIncomplete;
    if (version[6] != '1') return 505;
    if (version[8] == '0') head.flags |= kHttp10;
  }

  if (method == "CONNECT") {
    if (!rules.acceptsConnect) return kNotImplemented;
    head.flags |= kAsksUpgrade;
  } else if (*target != '/') {
    const std::string_view form(target, targetEnd - target);
    const size_t scheme = form.find("://");
    const bool absolute =
        scheme != std::string_view::npos && (equalsIgnoringCase(form.substr(0, scheme), "http") ||
                                             equalsIgnoringCase(form.substr(0, scheme), "https"));
    if (!absolute && (form != "*" || method != "OPTIONS")) return kBadRequest;
  }
  if (method == "HEAD") head.flags |= kHeadMethod;
  if (!isAscii({target, targetEnd})) head.flags |= kWideTarget;
  head.methodSize = static_cast<uint32_t>(method.size());
  head.targetSize = static_cast<uint32_t>(targetEnd - target);
  at = targetEnd + kVersion.size();
  return kHeadComplete;
}

}  // namespace

int parseRequestHead(std::string_view input, const HeadRules& rules, RequestHead& head) {
  head.flags = head.fieldCount = 0;
  const char* at = input.data();
  const char* end = at + input.size();
  if (const int outcome = parseRequestLine(at, end, rules, head); outcome != kHeadComplete) return outcome;

  Framing framing;
  const auto offsetOf = [&](const char* place) { return static_cast<uint32_t>(place - input.data()); };
  for (;;) {
    const char* nameEnd = skipToken(at, end);
    if (nameEnd == end) return kHeadIncomplete;
    const bool last = nameEnd == at;
    if (!last && *nameEnd != ':') return kBadRequest;
    const char* lineEnd = last ? at : skipFieldValue(nameEnd + 1, end);
    if (lineEnd == end || (*lineEnd == '\r' && lineEnd + 1 == end)) return kHeadIncomplete;
    if (lineEnd[0] != '\r' || lineEnd[1] != '\n') return kBadRequest;
    if (last) break;
    framing.read(std::string_view(at, nameEnd - at), std::string_view(nameEnd + 1, lineEnd - nameEnd - 1));
    if (head.fieldCount < head.fields.size())
      head.fields[head.fieldCount] = {offsetOf(at), offsetOf(nameEnd + 1), offsetOf(lineEnd)};
    head.fieldCount++;
    at = lineEnd + 2;
  }
  head.size = offsetOf(at + 2);
  return framing.conclude(rules, head);
}

}  // namespace sw
