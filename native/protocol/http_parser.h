#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/http_head.h"

namespace sw {

// Cuts a stream of requests into heads and pieces of body. The caller keeps what a step does not consume,
// and offers it again with what follows.
class HttpParser {
 public:
  enum class Kind : uint8_t {
    // Nothing to report. If nothing was consumed either, more input is needed.
    kNothing,
    // Unless the head has kBodyFollows, `data` holds its whole body too, and no kEnd follows.
    kHead,
    kBody,
    // `data` is one line of the trailers, without its line break.
    kTrailer,
    kEnd,
    // The stream cannot be read any further.
    kError,
  };

  struct Step {
    Kind kind = Kind::kNothing;
    size_t consumed = 0;
    std::string_view data = {};
    int status = 0;
  };

  Step next(std::string_view input, const HeadRules& rules, RequestHead& head);
  bool inBody() const { return state_ != State::kHead; }

 private:
  enum class State : uint8_t { kHead, kFixedBody, kChunkSize, kChunkData, kChunkEnd, kTrailers };

  Step readHead(std::string_view input, const HeadRules& rules, RequestHead& head);
  Step readData(std::string_view input);
  Step readLine(std::string_view input, size_t maxHeadSize);
  bool readChunkSize(std::string_view line);

  // Of the body or chunk; or, among the trailers, their size so far.
  uint64_t count_ = 0;
  // How much of the unconsumed input is known not to hold the end that is looked for, which keeps time
  // linear.
  uint32_t scanned_ = 0;
  State state_ = State::kHead;
};

}  // namespace sw
