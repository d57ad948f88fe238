#pragma once

#include <memory>

#include "net/port.h"
#include "net/session.h"
#include "net/stream.h"
#include "shm/connection_table.h"

namespace sw {

class ConnectionSet;

enum PauseReason : uint8_t {
  kPausedByUser = 1,
  kPausedByProtocol = 2,
  // JavaScript has not dealt with the body that it was given.
  kPausedForBody = 4,
  kPausedToLeave = 8,
};

// One client of a server, in the worker that owns it.
class Connection final : public Stream {
 public:
  Connection(ConnectionSet& set, const Port& port, ConnectionId id, Transport transport);
  ~Connection() override;

  // One of these follows the constructor. `saved` is what save() wrote in another process.
  void open();
  void adopt(std::string_view saved, std::span<Fd> files);
  // Appends all that the successor needs beside the descriptors, unless it is about to close.
  bool save(Bytes& out);
  // After its descriptor and state were passed on.
  void leave();
  // Ends it now: with a reset if that cuts output short, which must not look whole.
  void giveUp();

  ConnectionId id() const { return id_; }
  const Port& port() const { return port_; }
  const Peer& peer() const { return entry_->origin.peer; }
  ConnectionSet& set() const { return set_; }
  Session& session() const { return *session_; }
  using Stream::endOutput;
  using Stream::reactor;

  // Whether `size` more bytes are within the limits. If not, the sender has been told with kBufferFull.
  bool admits(size_t size);
  // The output that counts against the limits.
  size_t backlog() const { return backlog_; }
  void updateBacklog();
  void reportWhenDrained() { wantsDrained_ = true; }

  // The HTTP session is destroyed, so it must not be the caller.
  void becomeWebSocket(uint8_t windowBits);
  // Is the worker leaving with a successor that can take this connection?
  bool canMove() const;
  void protect(bool on) { protected_ = on; }
  bool isProtected() const { return protected_; }
  // For after a change that may have brought the session's deadline nearer than its shortest timeout.
  void scheduleTimeout();

  void emit(PortEvent type, uint32_t a = 0, std::string_view payload = {}, uint32_t b = 0) const {
    reactor().emit({port_.sink, type, static_cast<double>(id_), a, b}, payload);
  }
  void countRequest();
  void warn(std::string_view why) const;

  // Its place in its set's list.
  size_t position = 0;

 private:
  size_t onInput(char* data, size_t size) override;
  void onInputEnd() override;
  void onLastCall() override;
  void onFlushed() override;
  void onDeadline() override;
  void onClosing(int error) override;
  void onGone() override;
  void prefetch() override;

  void startSession(Session::Kind kind, uint8_t windowBits = 0);
  Nanos deadline() const;

  ConnectionSet& set_;
  const Port& port_;
  // Valid only while it is open.
  ConnectionTable::Entry* entry_;
  ConnectionId id_;
  std::unique_ptr<Session> session_;
  size_t backlog_ = 0;
  bool full_ = false;
  bool wantsDrained_ = false;
  bool protected_ = false;
};

}  // namespace sw
