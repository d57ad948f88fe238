#include "net/stream.h"

#include "os/error.h"
#include "os/socket.h"

namespace sw {
namespace {

// More than this is written at once instead of being gathered.
constexpr size_t kGatherLimit = size_t{64} * 1024;
// How long a closed stream waits for a peer that reads nothing.
constexpr Nanos kFlushPatience = 30 * kSecond;
// Input that reaches a closed socket resets it, and the peer then loses what it has not read yet. So a stream
// lingers with its socket open: at least this long, unless the peer closes, and then while the peer may still
// be reading.
constexpr Nanos kLinger = 2 * kSecond;
// The same two for the lingering of a process that is about to exit.
constexpr Nanos kHurriedPatience = 5 * kSecond;
constexpr Nanos kHurriedLinger = 250 * kMillisecond;
// If no more than a protocol's goodbye stays unacknowledged, the peer is not slow but has vanished.
constexpr size_t kGoodbyeBytes = 256;
// A peer that goes on to send this much is not just keeping its connection alive while it reads.
constexpr uint32_t kMostDiscarded = 256 * 1024;

}  // namespace

// The unconsumed input and the output follow.
struct Stream::Saved {
  size_t inputSize;
  Nanos lastInputAt;
  Nanos lastOutputAt;
  uint32_t unacknowledged;
  uint32_t discarded;
  State state;
  bool blocked;
};

Stream::Stream(Reactor& reactor, Transport transport)
    : reactor_(reactor),
      transport_(std::move(transport)),
      lastInputAt_(reactor.now()),
      lastOutputAt_(reactor.now()) {}

Stream::~Stream() {
  // What was cut short must not look whole.
  if (!output_.empty()) resetOnClose(transport_.fd());
  reactor_.unwatch(transport_.fd());
  reactor_.cancel(static_cast<Timer&>(*this));
  reactor_.cancel(static_cast<Deferred&>(*this));
}

void Stream::begin() {
  mustOffer_ = !input_.empty();
  if (mustOffer_ || !output_.empty()) reactor_.defer(*this);
  updateWatch();
}

void Stream::saveStream(Bytes& out) const {
  out.append(bytesOf(
      Saved{input_.size(), lastInputAt_, lastOutputAt_, unacknowledged_, discarded_, state_, blocked_}));
  out.append(input_.view());
  output_.save(out);
}

void Stream::restoreStream(std::string_view& saved, std::span<Fd> files) {
  const auto fixed = takeValue<Saved>(saved);
  input_.append(takeBytes(saved, fixed.inputSize));
  output_.restore(saved, files);
  lastInputAt_ = fixed.lastInputAt;
  lastOutputAt_ = fixed.lastOutputAt;
  unacknowledged_ = fixed.unacknowledged;
  discarded_ = fixed.discarded;
  state_ = fixed.state;
  blocked_ = fixed.blocked;
  if (isOpen()) return;
  const Nanos wait = state_ == State::kLingering ? kLinger : kFlushPatience;
  reactor_.arm(*this, lastOutputAt_ + wait);
}

void Stream::wrote() {
  if (blocked_) return onFlushed();
  if (output_.weight() >= kGatherLimit) return flush();
  reactor_.defer(*this);
}

void Stream::flush() {
  if (isGone() || state_ == State::kLingering) return;
  if (!transport_.handshaking() && !output_.empty()) {
    const ssize_t written = output_.writeTo(transport_);
    if (written < 0) return abort(errno);
    if (written > 0 || !blocked_) lastOutputAt_ = reactor_.now();
  }
  const bool wasBlocked = std::exchange(blocked_, !output_.empty());
  if (wasBlocked != blocked_) updateWatch();
  onFlushed();
  if (state_ == State::kFlushing && !blocked_) finishOutput();
}

void Stream::setPaused(uint8_t reason, bool paused) {
  const uint8_t before = std::exchange(paused_, paused ? paused_ | reason : paused_ & ~reason);
  if ((before == 0) == (paused_ == 0) || !isOpen()) return;
  if (paused_ == 0) {
    // The time of a pause is not the peer's silence.
    lastInputAt_ = monotonicNow();
    mustOffer_ = true;
  }
  // The watch is changed at the end of the turn, by which time a short pause is often over.
  reactor_.defer(*this);
}

void Stream::offerAgainLater() {
  mustOffer_ = true;
  reactor_.defer(*this);
}

void Stream::close() {
  if (!isOpen()) return;
  state_ = State::kFlushing;
  reactor_.arm(*this, monotonicNow() + kFlushPatience);
  reactor_.defer(*this);
  onClosing(0);
}

void Stream::closeAfterHandlers() {
  aboutToClose_ = true;
  reactor_.defer(*this);
}

void Stream::abort(int error) {
  if (isGone()) return;
  const bool wasOpen = isOpen();
  state_ = State::kFlushing;
  if (wasOpen) onClosing(error);
  resetOnClose(transport_.fd());
  detach();
}

void Stream::hurry() {
  if (std::exchange(isHurried_, true) || state_ != State::kLingering) return;
  reactor_.arm(*this, std::min(reactor_.timers().dueOf(*this), monotonicNow() + kHurriedLinger));
}

void Stream::detach() {
  state_ = State::kGone;
  reactor_.unwatch(transport_.fd());
  reactor_.cancel(static_cast<Timer&>(*this));
  transport_ = {};
  output_ = {};
  blocked_ = false;
  onFlushed();
  onGone();
}

void Stream::setDeadline(Nanos due) {
  if (!isOpen()) return;
  if (due == kNever) return reactor_.cancel(static_cast<Timer&>(*this));
  reactor_.arm(*this, due);
}

void Stream::pollNow() {
  if (!isGone()) onReady(kReadable | (blocked_ ? kWritable : 0U));
}

void Stream::endOutput() {
  // A full socket has no room for the farewell of TLS, and the peer must do without.
  if (transport_.endOutput() != 0) shutDownOutput(transport_.fd());
}

void Stream::onReady(unsigned events) {
  if (transport_.handshaking() && state_ != State::kLingering) return shakeHands();
  if ((events & kWritable) != 0 || (blocked_ && (events & kBroken) != 0)) flush();
  if (isGone()) return;
  if (!wantsInput()) {
    if ((events & kBroken) != 0) onBrokenWhileNotReading();
  } else if (events != kWritable || transport_.waitsToWrite()) {
    read();
  }
}

void Stream::onDeferred() {
  if (aboutToClose_ && isOpen()) onLastCall();
  if (std::exchange(mustOffer_, false) && isOpen() && paused_ == 0) offerUnconsumed();
  if (!blocked_) flush();
  updateWatch();
}

void Stream::onTimer() {
  if (isOpen()) return onDeadline();
  if (state_ == State::kLingering) return peerMayStillBeReading() ? lingerOn() : detach();
  pollNow();
  if (state_ != State::kFlushing) return;
  const Nanos due = lastOutputAt_ + kFlushPatience;
  if (due <= reactor_.now()) return abort(ETIMEDOUT);
  reactor_.arm(*this, due);
}

void Stream::shakeHands() {
  if (transport_.handshake() < 0 && errno != EAGAIN) return abort(errno);
  if (!transport_.handshaking()) {
    onSecure();
    flush();
  }
  updateWatch();
}

void Stream::read() {
  // What waited through a pause comes before the end of the input.
  if (std::exchange(mustOffer_, false) && isOpen()) offerUnconsumed();
  if (isGone() || !wantsInput() || mustOffer_) return;

  const std::span<char> buffer = reactor_.readBuffer();
  const bool waitedToWrite = transport_.waitsToWrite();
  const ssize_t size =
      isOpen() ? transport_.read(buffer) : ::read(transport_.fd(), buffer.data(), buffer.size());
  if (size < 0 && errno != EAGAIN && errno != EINTR) return abort(errno);
  if (waitedToWrite != transport_.waitsToWrite()) updateWatch();
  if (size == 0) {
    inputEnded_ = true;
    if (state_ == State::kLingering) return detach();
    reactor_.defer(*this);
    if (isOpen()) onInputEnd();
  }
  if (size <= 0) return;
  if (!isOpen()) {
    discarded_ = std::min(discarded_ + static_cast<uint32_t>(size), kMostDiscarded);
    return;
  }

  lastInputAt_ = reactor_.now();
  const std::string_view data(buffer.data(), size);
  if (input_.empty()) {
    const size_t consumed = onInput(buffer.data(), data.size());
    if (isOpen()) input_.append(data.substr(consumed));
  } else {
    input_.append(data);
    offerUnconsumed();
  }
}

void Stream::offerUnconsumed() {
  const size_t consumed = onInput(input_.data(), input_.size());
  input_.dropFront(isOpen() ? consumed : input_.size());
}

void Stream::onBrokenWhileNotReading() {
  const int error = takeSocketError(transport_.fd());
  if (error != 0 || inputEnded_) return abort(error != 0 ? error : EPIPE);
  // A Unix socket hangs up with its last bytes unread. They wait, unwatched, for the end of the pause.
  hungUp_ = true;
  updateWatch();
}

void Stream::finishOutput() {
  const bool ended = transport_.endOutput() == 0;
  if (!ended && errno == EAGAIN) {
    blocked_ = true;
    return updateWatch();
  }
  if (!ended || inputEnded_) return detach();
  state_ = State::kLingering;
  // The first look then counts as progress. Most peers close before it, and so cost no system call.
  unacknowledged_ = UINT32_MAX;
  lastOutputAt_ = reactor_.now();
  lingerOn();
  updateWatch();
}

void Stream::lingerOn() { reactor_.arm(*this, monotonicNow() + (isHurried_ ? kHurriedLinger : kLinger)); }

bool Stream::peerMayStillBeReading() {
  const auto left = static_cast<uint32_t>(unacknowledgedBytes(transport_.fd()));
  if (std::exchange(unacknowledged_, left) > left) lastOutputAt_ = reactor_.now();
  if (reactor_.now() - lastOutputAt_ >= (isHurried_ ? kHurriedPatience : kFlushPatience)) return false;
  // What the peer's system has acknowledged may be unread there, and a peer that has sent once will send
  // again.
  return left > kGoodbyeBytes || (discarded_ > 0 && discarded_ < kMostDiscarded);
}

void Stream::updateWatch() {
  if (isGone()) return;
  unsigned events = (wantsInput() ? kReadable : 0U) | (blocked_ ? kWritable : 0U);
  if (transport_.handshaking() && state_ != State::kLingering) {
    events = transport_.waitsToWrite() ? kWritable : kReadable;
  } else if (isOpen() && wantsInput() && transport_.waitsToWrite()) {
    events = kWritable;
  }
  if (events == 0 && hungUp_) return reactor_.unwatch(transport_.fd());
  try {
    reactor_.watch(transport_.fd(), *this, events);
  } catch (const SystemError& error) {
    abort(error.number);
  }
}

}  // namespace sw
