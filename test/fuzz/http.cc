// Input: the seed of the split, which also chooses the rules, the limit on a head, and a stream of requests.
#include "harness.h"
#include "protocol/http_parser.h"

namespace sw::fuzz {
namespace {

using Kind = HttpParser::Kind;

// Whether a body comes with its head depends on the reads, so both forms give the same events here.
void noteHead(Events& events, const RequestHead& head, std::string_view data) {
  check(head.size <= data.size() && head.methodSize + head.targetSize < head.size, "a head holds its parts");
  events.emplace_back(data.substr(0, head.size));
  for (const uint64_t field : {uint64_t{head.methodSize}, uint64_t{head.targetSize},
                               uint64_t{head.flags & ~kBodyFollows}, head.contentLength}) {
    events.push_back(std::to_string(field));
  }
  events.emplace_back(data.substr(head.size));
  if ((head.flags & kBodyFollows) == 0) events.emplace_back("end");
}

Events parse(const std::vector<std::string_view>& reads, const HeadRules& rules) {
  Events events;
  HttpParser parser;
  feed(reads, [&](const char* data, size_t size) {
    RequestHead head;
    HttpParser::Step step = parser.next({data, size}, rules, head);
    // The end of a body of known length consumes nothing.
    if (step.kind == Kind::kEnd && step.consumed == 0) {
      events.emplace_back("end");
      step = parser.next({data, size}, rules, head);
    }
    if (step.kind == Kind::kError) {
      events.push_back("refused with " + std::to_string(step.status));
      return kStop;
    }
    if (step.kind == Kind::kHead) {
      check(head.size <= rules.maxSize, "a head is within its limit");
      noteHead(events, head, step.data);
    }
    if (step.kind == Kind::kBody) events.back().append(step.data);
    if (step.kind == Kind::kTrailer) events.emplace_back(step.data);
    if (step.kind == Kind::kEnd) events.emplace_back("end");
    check(step.consumed > 0 || size < std::max<size_t>(rules.maxSize, 4096), "what waits is bounded");
    return step.consumed;
  });
  return events;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  Input input(data, size);
  const uint8_t seed = input.takeByte();
  const HeadRules rules{32 + size_t{input.takeByte()} * 4, (seed & 1) == 0, (seed & 2) != 0};
  // A head that comes in pieces is judged only at its end, so the last one is given an end.
  const std::string stream = std::string(input.rest()) + "\r\n\r\n";
  check(parse({stream}, rules) == parse(split(stream, seed), rules), "split requests read as whole ones do");
  return 0;
}

}  // namespace sw::fuzz
