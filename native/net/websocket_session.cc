#include "net/websocket_session.h"

#include "net/connection_set.h"
#include "protocol/scan.h"

namespace sw {
namespace {

// How long a leaving worker waits for a silent client to answer its close frame.
constexpr Nanos kGoodbyePatience = kSecond;

}  // namespace

void OutgoingMessage::appendTo(OutputQueue& output, uint8_t windowBits, MessageDeflate& deflate) {
  constexpr size_t kWorthCompressing = 128;
  if (windowBits == 0 || data_.size() < kWorthCompressing) {
    return output.append(header_.view(), data_);
  }
  if (!compressed_) compressed_ = std::make_unique<std::array<Bytes, 16>>();
  Bytes& payload = compressed_->at(windowBits);
  if (payload.empty()) payload = deflate.compress(data_, windowBits);
  output.append(FrameHeader(opcode_, payload.size(), true).view(), payload.view());
}

bool WebSocketSession::send(OutgoingMessage& message) {
  if (saidGoodbye_) return false;
  message.appendTo(connection_.output(), windowBits_, connection_.set().deflate());
  connection_.wrote();
  return connection_.isOpen();
}

void WebSocketSession::sendControl(Opcode opcode, std::string_view payload) {
  OutgoingMessage message(opcode, payload);
  send(message);
}

void WebSocketSession::beginGoodbye(uint16_t code, std::string_view reason) {
  if (saidGoodbye_) return;
  closeCode_ = code;
  closeReason_ = Bytes(reason);
  sayGoodbye();
}

void WebSocketSession::disconnect(uint16_t code, std::string_view reason) {
  beginGoodbye(code, reason);
  connection_.close();
}

CloseCode WebSocketSession::leavingCode() const {
  return connection_.set().hasSuccessor() ? kServiceRestart : kGoingAway;
}

void WebSocketSession::sayGoodbye() {
  std::string payload;
  if (closeCode_ != kNoCode) payload = {static_cast<char>(closeCode_ >> 8), static_cast<char>(closeCode_)};
  sendControl(kClose, payload.append(closeReason()));
  saidGoodbye_ = true;
}

size_t WebSocketSession::onInput(char* data, size_t size) {
  MessageDeflate* deflate = windowBits_ != 0 ? &connection_.set().deflate() : nullptr;
  // What a successor is offered again of an unfinished frame is no answer to a ping.
  if (!saidGoodbye_ && connection_.lastInputAt() >= askedAt_) askedAt_ = 0;
  size_t at = 0;
  while (connection_.isOpen() && connection_.pausedFor() == 0) {
    // One read can inflate to a thousand times its size, so the rest waits until JavaScript has caught up.
    if (deflate != nullptr && at < size && connection_.reactor().events().full()) {
      connection_.offerAgainLater();
      break;
    }
    const auto step = parser_.next(data + at, size - at, connection_.port().framing.maxLength, deflate);
    if (step.error != 0 || step.opcode == kClose) {
      if (!saidGoodbye_) {
        closeCode_ = step.error != 0 ? step.error : step.code;
        closeReason_ = Bytes(step.data);
      }
      connection_.closeAfterHandlers();
      return size;
    }
    if (step.consumed == 0) break;
    at += step.consumed;
    if (step.opcode == kPing) {
      onPing(step.data);
    } else if (step.opcode == kText || step.opcode == kBinary) {
      connection_.countRequest();
      connection_.emit(kMessage, step.opcode, step.data, step.opcode == kText && isAscii(step.data) ? 1 : 0);
    }
  }
  return at;
}

void WebSocketSession::onPing(std::string_view payload) {
  sendControl(kPong, payload);
  // A client that pings and does not read would make pongs pile up.
  if (connection_.backlog() > connection_.port().socketBufferSize)
    connection_.setPaused(kPausedByProtocol, true);
}

void WebSocketSession::onOutputEmptied() { connection_.setPaused(kPausedByProtocol, false); }

void WebSocketSession::onClosing() { connection_.set().topics().unsubscribeAll(*this); }

Nanos WebSocketSession::heartbeatDeadline() const {
  return after(connection_.lastInputAt(), connection_.port().heartbeatIdle);
}

Nanos WebSocketSession::deadline() const {
  if (saidGoodbye_) return std::max(connection_.lastInputAt(), askedAt_) + kGoodbyePatience;
  if (connection_.isProtected() || (connection_.pausedFor() & ~kPausedByProtocol) != 0) return kNever;
  // A ping that waits behind a backlog cannot be answered, so there it is progress that shows life.
  const Nanos sign =
      std::max({connection_.lastInputAt(), askedAt_, connection_.blocked() ? connection_.lastOutputAt() : 0});
  return std::min(heartbeatDeadline(), after(sign, connection_.port().pingInterval));
}

Nanos WebSocketSession::shortestTimeout() const {
  const Port& port = connection_.port();
  const Nanos shortest = std::min(after(0, port.pingInterval), after(0, port.heartbeatIdle));
  return shortest == kNever ? 0 : shortest;
}

void WebSocketSession::onTimeout() {
  if (saidGoodbye_) return connection_.close();
  if (heartbeatDeadline() <= connection_.reactor().now()) return disconnect(kGoingAway, "idle");
  if (askedAt_ != 0) return connection_.abort(ETIMEDOUT);
  askedAt_ = connection_.reactor().now();
  sendControl(kPing, {});
}

bool WebSocketSession::drain(DrainPhase phase) {
  // The first call only stops the reading: `open` and messages may still be on their way to JavaScript.
  const bool first = !std::exchange(toldToLeave_, true);
  if (first || connection_.canMove()) {
    connection_.setPaused(kPausedToLeave, true);
    return !first && phase >= DrainPhase::kMoving;
  }
  // It cannot move. At a reload it is served again, rather than left unread while the worker waits for long
  // work.
  if (phase >= DrainPhase::kMoving && connection_.set().hasSuccessor())
    connection_.setPaused(kPausedToLeave, false);
  if (phase == DrainPhase::kClosing && !saidGoodbye_) {
    // Reading goes on up to the client's own close frame, so that nothing it sent in good faith is lost.
    connection_.setPaused(kPausedToLeave, false);
    askedAt_ = monotonicNow();
    beginGoodbye(leavingCode(), {});
    connection_.scheduleTimeout();
  }
  return false;
}

void WebSocketSession::save(Bytes& out) const {
  out.append(bytesOf(windowBits_));
  out.append(bytesOf(askedAt_));
  parser_.save(out);
  if (!subscriptions_) return;
  for (const auto& [name, subscription] : *subscriptions_) {
    out.append(bytesOf(name.size()));
    out.append(name);
  }
}

void WebSocketSession::restore(std::string_view& saved) {
  windowBits_ = takeValue<uint8_t>(saved);
  askedAt_ = takeValue<Nanos>(saved);
  parser_.restore(saved);
  while (!saved.empty())
    connection_.set().topics().subscribe(*this, takeBytes(saved, takeValue<size_t>(saved)));
}

}  // namespace sw
