#pragma once

#include <cstdint>

#include "net/output_queue.h"
#include "net/transport.h"
#include "reactor/reactor.h"

namespace sw {

// A connected stream socket on the reactor: buffered, with one read and one write for each turn. It never
// destroys itself, so every call may be followed by another.
class Stream : Watcher, Deferred, Timer {
 public:
  Stream(Reactor& reactor, Transport transport);
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  virtual ~Stream();

  bool isOpen() const { return state_ == State::kOpen; }
  bool isGone() const { return state_ == State::kGone; }
  const Transport& transport() const { return transport_; }
  Nanos lastInputAt() const { return lastInputAt_; }
  Nanos lastOutputAt() const { return lastOutputAt_; }
  bool inputEnded() const { return inputEnded_; }
  // What onInput() has not consumed.
  std::string_view unconsumed() const { return input_.view(); }

  // Call wrote() after adding to it. Small writes are gathered until the end of the turn.
  OutputQueue& output() { return output_; }
  void wrote();
  void flush();
  // The socket took less than was offered.
  bool blocked() const { return blocked_; }

  // Input stops while any reason, a bit that the subclass chooses, is set.
  void setPaused(uint8_t reason, bool paused);
  // For onInput(): what it leaves is offered again, before any further read, once JavaScript has run.
  void offerAgainLater();
  uint8_t pausedFor() const { return paused_; }

  // Writes what is queued, and then ends the connection in such a way that the peer can read all of it.
  void close();
  // Stops reading now, and calls onLastCall() once JavaScript has seen the events so far, and could answer
  // them.
  void closeAfterHandlers();
  bool isAboutToClose() const { return aboutToClose_; }
  // Drops what is queued, and resets the connection. `error` is an errno value, or 0 if it is the own choice.
  void abort(int error);
  // This process is about to exit, so once the stream is closed it waits less long for its peer.
  void hurry();

 protected:
  // Begins to watch the socket.
  void begin();
  // For a stream that goes to another process. Its timeouts run on there, and so does a close that has begun.
  // restoreStream() comes before begin(), and takes the files of the output.
  void saveStream(Bytes& out) const;
  void restoreStream(std::string_view& saved, std::span<Fd> files);
  // Lets go of the socket without ending the connection, and without onClosing().
  void detach();
  // onDeadline() comes once, at this time, if the stream is still open.
  void setDeadline(Nanos due);
  // Takes what the socket has for now, as if the poller had reported it.
  void pollNow();
  // Half-closes, with nothing queued. Then detach() takes the place of close().
  void endOutput();

  // Returns how much it consumed. The rest is offered again with the next input, or after a pause.
  virtual size_t onInput(char* data, size_t size) = 0;
  virtual void onInputEnd() { close(); }
  virtual void onLastCall() { close(); }
  virtual void onSecure() {}
  // Some output may have been written, or all of it dropped.
  virtual void onFlushed() {}
  virtual void onDeadline() {}
  // Once: the stream is no longer open.
  virtual void onClosing(int error) = 0;
  // Once: the socket is closed, and the stream may be destroyed after this call has returned.
  virtual void onGone() = 0;

  Reactor& reactor() const { return reactor_; }

 private:
  enum class State : uint8_t { kOpen, kFlushing, kLingering, kGone };
  struct Saved;

  void onReady(unsigned events) override;
  void onDeferred() override;
  void onTimer() override;

  bool wantsInput() const { return !inputEnded_ && ((paused_ == 0 && !aboutToClose_) || !isOpen()); }
  void shakeHands();
  void read();
  void offerUnconsumed();
  void onBrokenWhileNotReading();
  void finishOutput();
  void lingerOn();
  bool peerMayStillBeReading();
  void updateWatch();

  Reactor& reactor_;
  Transport transport_;
  OutputQueue output_;
  Bytes input_;
  Nanos lastInputAt_;
  Nanos lastOutputAt_;
  // Since close(): what the system had left to send at the last look, and how much input was thrown away.
  uint32_t unacknowledged_ = 0;
  uint32_t discarded_ = 0;
  State state_ = State::kOpen;
  uint8_t paused_ = 0;
  bool blocked_ = false;
  bool inputEnded_ = false;
  bool mustOffer_ = false;
  bool hungUp_ = false;
  bool aboutToClose_ = false;
  bool isHurried_ = false;
};

}  // namespace sw
