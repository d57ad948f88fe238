#include "protocol/http_parser.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "protocol/scan.h"

namespace sw {
namespace {

constexpr size_t kMaxChunkLine = 4096;
constexpr size_t kNotFound = std::string_view::npos;

HttpParser::Step refuse(int status) { return {.kind = HttpParser::Kind::kError, .status = status}; }

// True if a line ends, at `from` or later, in a way that settles the head: as the empty line, or as a bare
// LF.
bool maySettleHead(std::string_view input, size_t from) {
  for (size_t at = input.find('\n', from); at != kNotFound; at = input.find('\n', at + 1)) {
    if (at < 2 || input[at - 1] != '\r' || input[at - 2] == '\n') return true;
  }
  return false;
}

// They are ignored, but checked: an open quote would make another reader take the line's end for part of one.
bool areChunkExtensions(const char* at, const char* end) {
  const auto take = [&](char expected) {
    const bool found = at < end && *at == expected;
    if (found) at++;
    return found;
  };
  const auto takeToken = [&] {
    const char* start = std::exchange(at, skipToken(at, end));
    return at != start;
  };
  while (take(';')) {
    if (!takeToken()) return false;
    if (!take('=') || takeToken()) continue;
    if (!take('"')) return false;
    while (at < end && *at != '"' && *at != '\\') at++;
    if (!take('"')) return false;
  }
  return at == end;
}

}  // namespace

HttpParser::Step HttpParser::next(std::string_view input, const HeadRules& rules, RequestHead& head) {
  switch (state_) {
    case State::kHead:
      return readHead(input, rules, head);
    case State::kFixedBody:
      if (count_ > 0) return readData(input);
      state_ = State::kHead;
      return {Kind::kEnd};
    case State::kChunkData:
      return readData(input);
    default:
      return readLine(input, rules.maxSize);
  }
}

HttpParser::Step HttpParser::readHead(std::string_view input, const HeadRules& rules, RequestHead& head) {
  if (input.empty() || input == "\r") return {};
  if (input.starts_with("\r\n")) return {Kind::kNothing, 2};

  const std::string_view allowed = input.substr(0, rules.maxSize);
  const bool atLimit = allowed.size() == rules.maxSize;
  const bool worthParsing = scanned_ == 0 || atLimit || maySettleHead(allowed, scanned_);
  const int outcome = worthParsing ? parseRequestHead(allowed, rules, head) : kHeadIncomplete;
  if (outcome == kHeadIncomplete) {
    scanned_ = static_cast<uint32_t>(allowed.size());
    return atLimit ? refuse(431) : Step{};
  }
  if (outcome != kHeadComplete) return refuse(outcome);

  scanned_ = 0;
  size_t size = head.size;
  if ((head.flags & kChunkedBody) != 0) {
    state_ = State::kChunkSize;
  } else if (head.contentLength > input.size() - size) {
    state_ = State::kFixedBody;
    count_ = head.contentLength;
  } else {
    size += head.contentLength;
  }
  if (inBody()) head.flags |= kBodyFollows;
  return {Kind::kHead, size, input.substr(0, size)};
}

HttpParser::Step HttpParser::readData(std::string_view input) {
  if (input.empty()) return {};
  const size_t size = std::min<uint64_t>(count_, input.size());
  count_ -= size;
  if (count_ == 0 && state_ == State::kChunkData) state_ = State::kChunkEnd;
  return {Kind::kBody, size, input.substr(0, size)};
}

HttpParser::Step HttpParser::readLine(std::string_view input, size_t maxHeadSize) {
  const bool trailers = state_ == State::kTrailers;
  const size_t limit = trailers ? maxHeadSize - count_ : state_ == State::kChunkEnd ? 2 : kMaxChunkLine;
  const size_t end = input.substr(0, limit).find('\n', scanned_);
  if (end == kNotFound) {
    scanned_ = static_cast<uint32_t>(std::min(input.size(), limit));
    return input.size() >= limit ? refuse(trailers ? 431 : 400) : Step{};
  }
  scanned_ = 0;
  const char* lineEnd = skipFieldValue(input.data(), input.data() + end);
  if (end == 0 || lineEnd != input.data() + end - 1 || *lineEnd != '\r') return refuse(400);
  const std::string_view line = input.substr(0, end - 1);

  if (state_ == State::kChunkEnd) {
    state_ = State::kChunkSize;
  } else if (state_ == State::kChunkSize) {
    if (!readChunkSize(line)) return refuse(400);
    state_ = count_ > 0 ? State::kChunkData : State::kTrailers;
  } else if (line.empty()) {
    state_ = State::kHead;
    return {Kind::kEnd, end + 1};
  } else {
    const char* nameEnd = skipToken(line.data(), lineEnd);
    const std::string_view name(line.data(), nameEnd - line.data());
    const bool frames =
        equalsIgnoringCase(name, "content-length") || equalsIgnoringCase(name, "transfer-encoding");
    if (name.empty() || *nameEnd != ':' || frames) return refuse(400);
    count_ += end + 1;
    return {Kind::kTrailer, end + 1, line};
  }
  return {Kind::kNothing, end + 1};
}

bool HttpParser::readChunkSize(std::string_view line) {
  const char* end = line.data() + line.size();
  const auto [rest, error] = std::from_chars(line.data(), end, count_, 16);
  if (error != std::errc() || count_ > (uint64_t{1} << 53)) return false;
  return areChunkExtensions(rest, end);
}

}  // namespace sw
