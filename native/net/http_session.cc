#include "net/http_session.h"

#include <charconv>

#include "net/connection_set.h"

namespace sw {
namespace {

constexpr uint32_t kMaxUnanswered = 32;
// With this much unsent, no further request is read, and a writer is asked to wait.
constexpr size_t kHighWater = size_t{64} * 1024;
// A leaving worker closes a connection that has been idle this long. One that was busy a moment ago may have
// its next request on the way, which is better answered with "Connection: close".
constexpr Nanos kGraceAtReload = 2 * kSecond;
constexpr Nanos kGraceAtShutdown = 100 * kMillisecond;

struct SavedSession {
  Nanos headSince;
  Nanos idleSince;
  bool fresh;
};

void appendChunk(OutputQueue& output, std::string_view data) {
  char line[20];
  const char* end = put(std::to_chars(line, line + 16, data.size(), 16).ptr, "\r\n");
  output.append(std::string_view(line, end - line));
  output.append(data);
  output.append("\r\n");
}

}  // namespace

HttpSession::HttpSession(Connection& connection)
    : connection_(connection), idleSince_(connection.reactor().now()) {}

size_t HttpSession::onInput(char* data, size_t size) {
  std::string_view input(data, size);
  if (tunnel_ != Tunnel::kNone) return passThrough(input);
  RequestHead head;
  while (!discarding_) {
    if (!parser_.inBody()) {
      discarding_ = finished_ && !upgradeAsked_;
      if (input.empty() || discarding_) break;
      if (!mayBeginRequest()) {
        // The rest of a head cannot be late while it is not read. But a successor reads it at once, and a
        // client must not gain time by each move.
        if (!connection_.canMove() || unanswered() > 0) headSince_ = 0;
        connection_.setPaused(kPausedByProtocol, true);
        break;
      }
    }
    const HttpParser::Step step = parser_.next(input, connection_.port().headRules, head);
    input.remove_prefix(step.consumed);
    if (step.kind == HttpParser::Kind::kHead) {
      beginRequest(head, step.data);
    } else if (step.kind == HttpParser::Kind::kBody) {
      connection_.emit(kRequestBody, nextRequest_ - 1, step.data);
    } else if (step.kind == HttpParser::Kind::kTrailer) {
      connection_.emit(kRequestTrailer, nextRequest_ - 1, step.data);
    } else if (step.kind == HttpParser::Kind::kEnd) {
      connection_.emit(kRequestEnd, nextRequest_ - 1);
    } else if (step.kind == HttpParser::Kind::kError) {
      refuse(step.status);
    } else if (step.consumed == 0) {
      if (!parser_.inBody() && headSince_ == 0) headSince_ = connection_.reactor().now();
      break;
    }
  }
  return discarding_ ? size : size - input.size();
}

std::string_view HttpSession::openTunnel() {
  if (!upgradeAsked_ || tunnel_ != Tunnel::kNone) return {};
  tunnel_ = Tunnel::kOpen;
  handedOut_ = connection_.unconsumed().size();
  connection_.setPaused(kPausedByProtocol, false);
  return connection_.unconsumed();
}

size_t HttpSession::passThrough(std::string_view input) {
  const std::string_view fresh = input.substr(std::exchange(handedOut_, 0));
  if (!fresh.empty()) connection_.emit(kTunnelInput, 0, fresh);
  return input.size();
}

void HttpSession::endTunnelOutput() {
  if (tunnel_ != Tunnel::kOpen) return;
  tunnel_ = Tunnel::kEndingOutput;
  connection_.flush();
}

void HttpSession::onOutputEmptied() {
  if (tunnel_ != Tunnel::kEndingOutput) return resumeIfPossible();
  tunnel_ = Tunnel::kOutputEnded;
  if (connection_.inputEnded()) return connection_.close();
  connection_.endOutput();
}

bool HttpSession::isIdle() const { return !fresh_ && unanswered() == 0 && connection_.unconsumed().empty(); }

bool HttpSession::mayBeginRequest() const {
  return !upgradeAsked_ && unanswered() < kMaxUnanswered && connection_.backlog() < kHighWater &&
         !connection_.canMove();
}

void HttpSession::beginRequest(const RequestHead& head, std::string_view bytes) {
  requestSince_ = headSince_ != 0 ? headSince_ : connection_.reactor().now();
  headSince_ = 0;
  fresh_ = false;
  finished_ = (head.flags & kKeepAlive) == 0;
  // What follows may not be HTTP, which only the reply will tell.
  upgradeAsked_ = (head.flags & kAsksUpgrade) != 0;
  connection_.countRequest();

  // lib/http/request.ts finds the peer, the target's size and perhaps a match before the head.
  FieldIndex::Match match;
  const size_t matchSize = connection_.set().fieldIndex().find(head, bytes.data(), match)
                               ? offsetof(FieldIndex::Match, bounds) + sizeof(uint16_t) * 2 * head.fieldCount
                               : 0;
  const auto prefixSize = static_cast<uint32_t>(sizeof(Peer) + sizeof head.targetSize + matchSize);
  const Event event{connection_.port().sink,
                    kRequest,
                    static_cast<double>(connection_.id()),
                    nextRequest_++,
                    head.flags | head.methodSize << 8 | prefixSize << 16,
                    head.size};
  char* out = connection_.reactor().emitUnfilled(event, prefixSize + bytes.size());
  out = put(put(out, bytesOf(connection_.peer())), bytesOf(head.targetSize));
  put(put(out, bytesOf(match).substr(0, matchSize)), bytes);
}

// JavaScript answers, since it knows whether a reply has begun.
void HttpSession::refuse(int status) {
  if (!parser_.inBody()) nextRequest_++;
  finished_ = discarding_ = true;
  headSince_ = 0;
  connection_.emit(kRequestRefused, nextRequest_ - 1, {}, status);
}

bool HttpSession::onInputEnd() {
  if (parser_.inBody() && !discarding_ && tunnel_ == Tunnel::kNone) refuse(400);
  finished_ = true;
  headSince_ = 0;
  if (unanswered() > 0) connection_.emit(kInputEnded);
  return unanswered() > 0 && tunnel_ != Tunnel::kOutputEnded;
}

void HttpSession::onClosing() {
  early_.clear();
  heldBytes_ = 0;
}

void HttpSession::resumeIfPossible() {
  if ((connection_.pausedFor() & kPausedByProtocol) != 0 && mayBeginRequest()) {
    connection_.setPaused(kPausedByProtocol, false);
  }
}

bool HttpSession::mustCloseToLeave() const {
  return connection_.set().phase() != DrainPhase::kServing && !connection_.canMove();
}

ReplyOutcome HttpSession::reply(uint32_t request, uint32_t flags, std::string_view head,
                                std::string_view body) {
  if (!isUnanswered(request)) return ReplyOutcome::kGone;
  const bool inTurn = request == nextReply_;
  // A fault in a body can be met after its request was answered.
  if (!inTurn && early_[request].endFlags != 0) return ReplyOutcome::kGone;
  OutputQueue& output = inTurn ? connection_.output() : early_[request].output;
  const size_t before = output.weight();
  const size_t streamed = (flags & kReplyBegins) == 0 ? head.size() + body.size() : 0;
  if (streamed > 0 && before > kHighWater && before + streamed > connection_.port().socketBufferSize) {
    // To leave a piece out would corrupt the body.
    connection_.warn("A reply was cut off at socketBufferSize. When write() returns false, await drain().");
    connection_.abort(0);
    return ReplyOutcome::kGone;
  }

  // The rest of a body that nobody wants may be endless, or may never be sent.
  const bool isLast = request + 1 == nextRequest_;
  if (isLast && (flags & kReplyEnds) != 0 && parser_.inBody()) flags |= kReplyCloses;
  if ((flags & kReplyBegins) != 0) {
    if (isLast && (flags & kReplyUpgrades) == 0 && mustCloseToLeave() && connection_.unconsumed().empty()) {
      finished_ = true;
      flags |= kReplyCloses;
    }
    writeHead(output, flags, head, body.size());
  } else {
    output.append(head);
  }
  if ((flags & (kReplyOmitsBody | kReplyIsChunked)) == 0) {
    output.append(body);
  } else if ((flags & kReplyOmitsBody) == 0) {
    if (!body.empty()) appendChunk(output, body);
    if ((flags & kReplyEnds) != 0) output.append("0\r\n\r\n");
  }

  if (!inTurn) {
    heldBytes_ += output.weight() - before;
    if ((flags & kReplyEnds) != 0) early_[request].endFlags = flags;
    const bool backlogged = output.weight() >= kHighWater;
    connection_.updateBacklog();
    return !connection_.isOpen() ? ReplyOutcome::kGone
           : backlogged          ? ReplyOutcome::kBacklogged
                                 : ReplyOutcome::kTaken;
  }
  connection_.wrote();
  if (!connection_.isOpen()) return ReplyOutcome::kGone;
  if ((flags & kReplyEnds) != 0) finishReply(flags);
  return connection_.output().weight() >= kHighWater ? ReplyOutcome::kBacklogged : ReplyOutcome::kTaken;
}

void HttpSession::writeHead(OutputQueue& output, uint32_t flags, std::string_view head, size_t bodySize) {
  char fields[160];
  char* end = fields;
  if ((flags & kReplyAddsDate) != 0) end = put(put(put(end, "Date: "), connection_.set().httpDate()), "\r\n");
  if ((flags & kReplyAddsLength) != 0) {
    end = put(end, "Content-Length: ");
    end = put(std::to_chars(end, end + 20, bodySize).ptr, "\r\n");
  }
  if ((flags & kReplyIsChunked) != 0) end = put(end, "Transfer-Encoding: chunked\r\n");
  if ((flags & kReplyCloses) != 0) {
    end = put(end, "Connection: close\r\n");
  } else if ((flags & kReplyAddsKeepAlive) != 0) {
    end = put(end, "Connection: keep-alive\r\n");
  }
  const std::string_view added(fields, put(end, "\r\n") - fields);
  const std::string_view status = (flags & kReplyIsOk) != 0 ? "HTTP/1.1 200 OK\r\n" : "";
  put(put(put(output.extend(status.size() + head.size() + added.size()), status), head), added);
}

void HttpSession::replyWithFile(uint32_t request, Fd file, uint64_t offset, uint64_t length) {
  if (!isUnanswered(request)) return;
  OutputQueue& output = request == nextReply_ ? connection_.output() : early_[request].output;
  const size_t before = output.weight();
  output.appendFile(std::move(file), offset, length);
  if (request != nextReply_) heldBytes_ += output.weight() - before;
}

// Ends the reply whose turn it is, and gives the turn to those that waited.
void HttpSession::finishReply(uint32_t flags) {
  while ((flags & kReplyEnds) != 0) {
    nextReply_++;
    if ((flags & kReplyUpgrades) != 0) {
      upgrade_ = flags;
      return;
    }
    if ((flags & kReplyCloses) != 0 || (finished_ && unanswered() == 0)) return connection_.close();
    if (early_.empty() || !early_.contains(nextReply_)) break;
    Early next = std::move(early_.extract(nextReply_).mapped());
    heldBytes_ -= next.output.weight();
    connection_.output().append(std::move(next.output));
    connection_.wrote();
    if (!connection_.isOpen()) return;
    flags = next.endFlags;
  }
  if (unanswered() == 0) upgradeAsked_ = false;
  idleSince_ = connection_.reactor().now();
  resumeIfPossible();
}

bool HttpSession::waitsToSend(uint32_t request) {
  if (!isUnanswered(request)) return false;
  const bool waits =
      request == nextReply_ ? connection_.blocked() : early_[request].output.weight() >= kHighWater;
  if (waits) connection_.reportWhenDrained();
  return waits;
}

Nanos HttpSession::sendDeadline() const {
  // A client that has finished sending may well have left, which only a write would show.
  const bool waiting = connection_.blocked() || connection_.inputEnded();
  const Nanos since =
      std::max(connection_.lastOutputAt(), connection_.blocked() ? 0 : connection_.lastInputAt());
  return waiting ? after(since, connection_.port().sendTimeout) : kNever;
}

Nanos HttpSession::deadline() const {
  const Port& port = connection_.port();
  const Nanos sending = sendDeadline();
  if (discarding_ || tunnel_ != Tunnel::kNone) return sending;
  // It also ends a request whose body the application never reads.
  const bool awaitsBody = parser_.inBody() && unanswered() <= 1;
  const Nanos reading = std::min(sending, awaitsBody ? after(requestSince_, port.requestTimeout) : kNever);
  if (connection_.pausedFor() != 0) return reading;
  if (parser_.inBody()) {
    // The client may be waiting for its turn, or for "100 Continue".
    const Nanos since = std::max({connection_.lastInputAt(), connection_.lastOutputAt(), idleSince_});
    return awaitsBody ? std::min(reading, after(since, port.bodyTimeout)) : sending;
  }
  if (headSince_ != 0) return std::min(sending, after(headSince_, port.headerTimeout));
  if (unanswered() > 0 || connection_.blocked() || connection_.isProtected()) return sending;

  const Nanos since = std::max(idleSince_, connection_.lastOutputAt());
  const Nanos usual = after(since, fresh_ ? port.headerTimeout : port.keepAliveTimeout);
  if (!mustCloseToLeave()) return usual;
  const bool patient = connection_.set().hasSuccessor() || fresh_;
  return std::min(usual, since + (patient ? kGraceAtReload : kGraceAtShutdown));
}

Nanos HttpSession::shortestTimeout() const {
  if (mustCloseToLeave()) return kGraceAtShutdown;
  const Port& port = connection_.port();
  const Nanos shortest =
      std::min({after(0, port.headerTimeout), after(0, port.bodyTimeout), after(0, port.requestTimeout),
                after(0, port.keepAliveTimeout), after(0, port.sendTimeout)});
  return shortest == kNever ? 0 : shortest;
}

void HttpSession::onTimeout() {
  if (sendDeadline() <= connection_.reactor().now()) return connection_.abort(ETIMEDOUT);
  if (parser_.inBody() || headSince_ != 0) return refuse(408);
  connection_.close();
}

bool HttpSession::drain(DrainPhase /*phase*/) {
  if (!std::exchange(toldToLeave_, true)) connection_.scheduleTimeout();
  return unanswered() == 0 && !finished_;
}

void HttpSession::save(Bytes& out) const {
  out.append(bytesOf(SavedSession{headSince_, idleSince_, fresh_}));
}

void HttpSession::restore(std::string_view& saved) {
  const auto state = takeValue<SavedSession>(saved);
  headSince_ = state.headSince;
  idleSince_ = state.idleSince;
  fresh_ = state.fresh;
}

}  // namespace sw
