#include "net/connection.h"

#include "net/connection_set.h"
#include "net/http_session.h"
#include "net/raw_session.h"
#include "net/websocket_session.h"

namespace sw {
namespace {

// Of an open connection on its way to a successor, what stands between its stream and its session.
struct SavedConnection {
  Session::Kind kind;
  bool pausedByUser;
  bool isProtected;
  bool full;
};

// The edited code of a reload may have given a port another protocol, or TLS.
bool speaks(const Port& port, Session::Kind kind) {
  if (port.tls || port.sink == 0) return false;
  if (kind == Session::Kind::kWebSocket) return port.protocol == Port::Protocol::kWebSocket;
  return (kind == Session::Kind::kRaw) == (port.protocol == Port::Protocol::kRaw);
}

}  // namespace

Connection::Connection(ConnectionSet& set, const Port& port, ConnectionId id, Transport transport)
    : Stream(set.reactor(), std::move(transport)),
      set_(set),
      port_(port),
      entry_(set.table().find(id)),
      id_(id) {}

Connection::~Connection() = default;

void Connection::startSession(Session::Kind kind, uint8_t windowBits) {
  if (kind == Session::Kind::kRaw) {
    session_ = std::make_unique<RawSession>(*this);
  } else if (kind == Session::Kind::kHttp) {
    session_ = std::make_unique<HttpSession>(*this);
  } else {
    session_ = std::make_unique<WebSocketSession>(*this, windowBits);
  }
}

void Connection::open() {
  startSession(port_.protocol == Port::Protocol::kRaw ? Session::Kind::kRaw : Session::Kind::kHttp);
  scheduleTimeout();
  emit(kConnected);
  begin();
}

bool Connection::save(Bytes& out) {
  if (isOpen() && isAboutToClose()) return false;
  saveStream(out);
  if (!isOpen()) return true;
  const bool pausedByUser = (pausedFor() & kPausedByUser) != 0;
  out.append(bytesOf(SavedConnection{session_->kind(), pausedByUser, protected_, full_}));
  session_->save(out);
  return true;
}

void Connection::adopt(std::string_view saved, std::span<Fd> files) {
  restoreStream(saved, files);
  if (!isOpen()) {
    // Only its output is left, for which no protocol matters.
    startSession(Session::Kind::kRaw);
    begin();
    return flush();
  }
  const auto state = takeValue<SavedConnection>(saved);
  protected_ = state.isProtected;
  full_ = state.full;
  startSession(state.kind);
  session_->restore(saved);
  setPaused(kPausedByUser, state.pausedByUser);
  scheduleTimeout();
  emit(kAdopted);
  if (!speaks(port_, state.kind)) return abort(0);
  begin();
  // The table still has the last owner's backlog, and would keep it if the socket now takes everything.
  flush();
  if (isOpen() && backlog_ == 0) entry_->queued.store(0, std::memory_order_relaxed);
}

void Connection::leave() {
  if (isOpen()) {
    emit(kMoved);
    session_->onClosing();
    set_.forget(*this);
  }
  detach();
}

void Connection::giveUp() {
  if (isOpen() && session_->kind() == Session::Kind::kWebSocket) {
    auto& websocket = static_cast<WebSocketSession&>(*session_);
    websocket.disconnect(websocket.leavingCode(), {});
  }
  flush();
  if (blocked() || (isOpen() && session_->owesOutput())) return abort(ETIMEDOUT);
  close();
  flush();
}

void Connection::becomeWebSocket(uint8_t windowBits) {
  startSession(Session::Kind::kWebSocket, windowBits);
  scheduleTimeout();
  entry_->isWebSocket = true;
  emit(kUpgraded);
  setPaused(kPausedByProtocol, false);
  if (inputEnded()) close();
}

bool Connection::canMove() const { return set_.hasSuccessor() && transport().tls() == nullptr; }

bool Connection::admits(size_t size) {
  // Before it is copied. A mere refusal would have its sender drain and try again for ever.
  if (!set_.couldEverHold(size)) {
    warn("A connection was reset: one message for it is larger than maxOutputBufferBytes.");
    abort(0);
    return false;
  }
  const auto fits = [&] {
    // One message of any size can be sent to a client that keeps up.
    if (output().empty()) return true;
    return output().weight() + size <= port_.socketBufferSize && (!blocked() || set_.hasRoomFor(size));
  };
  if (fits()) return true;
  // What was only gathered is no sign of a slow client.
  flush();
  if (!isOpen() || fits()) return isOpen();
  if (!std::exchange(full_, true)) emit(kBufferFull);
  return false;
}

void Connection::updateBacklog() {
  const size_t backlog = isGone() ? 0 : (blocked() ? output().weight() : 0) + session_->heldBytes();
  if (backlog == backlog_) return;
  const size_t before = std::exchange(backlog_, backlog);
  if (isOpen()) {
    entry_->queued.store(static_cast<uint32_t>(std::min<size_t>(backlog, UINT32_MAX)),
                         std::memory_order_relaxed);
    if (backlog >= port_.socketBufferSize / 5 * 4 && !std::exchange(full_, true)) emit(kBufferFull);
  }
  set_.onBacklogChanged(*this, before);
}

void Connection::onFlushed() {
  updateBacklog();
  if (!isOpen() || !output().empty()) return;
  if (std::exchange(full_, false)) emit(kBufferEmpty);
  if (std::exchange(wantsDrained_, false)) emit(kDrained);
  session_->onOutputEmptied();
}

size_t Connection::onInput(char* data, size_t size) {
  entry_->lastInputAt.store(lastInputAt(), std::memory_order_relaxed);
  return session_->onInput(data, size);
}

void Connection::onInputEnd() {
  if (!session_->onInputEnd()) close();
}

void Connection::onLastCall() {
  session_->sayGoodbye();
  close();
}

Nanos Connection::deadline() const {
  const Nanos own = session_->deadline();
  return transport().handshaking() ? std::min(own, after(lastInputAt(), port_.headerTimeout)) : own;
}

void Connection::scheduleTimeout() {
  setDeadline(std::min(deadline(), after(reactor().now(), session_->shortestTimeout())));
}

void Connection::onDeadline() {
  // It may be this process that was busy, and not the client that was silent.
  if (deadline() <= reactor().now()) pollNow();
  if (isOpen() && deadline() <= reactor().now()) {
    if (transport().handshaking()) return abort(ETIMEDOUT);
    session_->onTimeout();
  }
  if (isOpen()) scheduleTimeout();
}

void Connection::onClosing(int error) {
  const ConnectionTable::Facts facts = ConnectionTable::factsOf(*entry_);
  Event closed{port_.sink, kClosed, static_cast<double>(id_), 0, sizeof facts, static_cast<uint32_t>(error)};
  if (session_->kind() == Session::Kind::kWebSocket) {
    const auto& websocket = static_cast<WebSocketSession&>(*session_);
    closed.a = websocket.closeCode();
    reactor().emit(closed, bytesOf(facts), websocket.closeReason());
  } else {
    reactor().emit(closed, bytesOf(facts));
  }
  session_->onClosing();
  set_.forget(*this);
  set_.table().remove(id_);
}

void Connection::onGone() { set_.bury(*this); }

void Connection::prefetch() {
  __builtin_prefetch(session_.get());
  output().prefetch();
}

void Connection::countRequest() { set_.countRequest(); }

void Connection::warn(std::string_view why) const { emit(kWarning, 0, why); }

}  // namespace sw
