#include "net/router.h"

#include <fcntl.h>

#include "net/websocket_session.h"

namespace sw {
namespace {

// What the payload of kSendFile begins with. The path follows.
struct FileRange {
  double offset;
  double length;
};

bool addsOutput(Mail type) { return type == Mail::kSend || type == Mail::kPush || type == Mail::kSendFile; }

bool sendFile(Connection& connection, std::string_view payload) {
  if (payload.size() < sizeof(FileRange)) return false;
  const auto range = takeValue<FileRange>(payload);
  Fd file(::open(std::string(payload).c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  if (!file) {
    // The sender was told that it would be sent, and what follows it must not seem to follow on.
    connection.warn("A connection was reset, because a file for sendfile() could not be opened.");
    connection.abort(0);
    return false;
  }
  connection.output().appendFile(std::move(file), static_cast<uint64_t>(range.offset),
                                 static_cast<uint64_t>(range.length));
  connection.wrote();
  return connection.isOpen();
}

bool applyToWebSocket(WebSocketSession& session, const Envelope& envelope, std::string_view payload) {
  Topics& topics = session.connection().set().topics();
  if (envelope.type == Mail::kSubscribe) return topics.subscribe(session, payload);
  if (envelope.type == Mail::kUnsubscribe) {
    topics.unsubscribe(session, payload);
  } else if (envelope.type == Mail::kDisconnect) {
    session.disconnect(static_cast<uint16_t>(envelope.detail), payload);
  } else {
    OutgoingMessage message(static_cast<uint8_t>(envelope.detail), payload);
    return session.send(message);
  }
  return true;
}

}  // namespace

bool Router::call(Mail type, ConnectionId id, uint32_t detail, std::string_view payload) {
  const Envelope envelope{.type = type, .detail = detail, .id = id};
  Connection* connection = mustDetour(id) ? nullptr : connections_.find(id);
  if (connection == nullptr) return forward(envelope, payload);
  return (!addsOutput(type) || connection->admits(payload.size())) && apply(*connection, envelope, payload);
}

// Mail reaches an heir late, through the holder. What a task sent to a connection must not be overtaken by
// what its caller does there on getting the result, which comes directly.
bool Router::mustDetour(ConnectionId id) const {
  if (detouring_ || tenure_.stage() != Tenure::Stage::kHeir) return detouring_;
  const ConnectionTable::Entry* entry = hub_.connections().find(id);
  return entry != nullptr && entry->inFlight > 0;
}

bool Router::forward(const Envelope& envelope, std::string_view payload) {
  ConnectionTable& table = hub_.connections();
  const auto origin = table.originOf(envelope.id);
  const ConnectionTable::Entry* entry = table.find(envelope.id);
  if (!origin || entry == nullptr || (envelope.type >= Mail::kPush && !entry->isWebSocket)) return false;

  const auto size = static_cast<int32_t>(addsOutput(envelope.type) ? payload.size() : 0);
  const int64_t waiting = unsentBytes(envelope.id, *entry);
  const auto limit = static_cast<int64_t>(ports_.at(origin->port)->socketBufferSize);
  if (addsOutput(envelope.type) && waiting > 0 && waiting + size > limit) return false;
  if (!post_.hasRoomForSeat(origin->seat, payload.size())) return false;
  const uint32_t ring = toSeat(origin->seat, envelope, payload);
  if (size > 0) countOutput(ring, envelope.id, size);
  return true;
}

// The others learn of it only once it is in the ring. Until then it would die with this process, and nobody
// would ever take it off the count.
void Router::countOutput(uint32_t ring, ConnectionId id, int32_t size) {
  const auto tellOthers = [this, id, size] {
    if (ConnectionTable::Entry* entry = hub_.connections().find(id)) entry->inFlight += size;
  };
  if (!post_.hasWaiting(ring)) return tellOthers();
  unposted_[id] += size;
  post_.whenLatestIsSent(ring, [this, id, size, tellOthers] {
    if ((unposted_[id] -= size) == 0) unposted_.erase(id);
    tellOthers();
  });
}

int64_t Router::unsentBytes(ConnectionId id, const ConnectionTable::Entry& entry) const {
  const auto own = unposted_.find(id);
  // The owner may take mail off the count before its sender has added it.
  return std::max<int64_t>(0, int64_t{entry.queued} + entry.inFlight) +
         (own == unposted_.end() ? 0 : own->second);
}

uint32_t Router::toSeat(uint32_t seat, const Envelope& envelope, std::string_view payload) {
  if (seat == seat_ && tenure_.holds() && !detouring_) {
    receive(envelope, payload);
    return hub_.relay(seat);
  }
  detouring_ |= seat == seat_;
  post_.toSeat(seat, envelope, payload);
  return hub_.seatInbox(seat);
}

bool Router::publish(std::string_view topic, uint8_t opcode, std::string_view data) {
  // Before any seat has it.
  post_.checkFits(topic.size() + data.size());
  Bytes payload(topic);
  payload.append(data);
  if (!post_.hasRoomFor(payload.size())) return false;
  const Envelope envelope{.type = Mail::kPublish, .detail = opcode, .id = topic.size()};
  for (uint32_t seat = 0; seat < hub_.shape().workers; seat++) toSeat(seat, envelope, payload.view());
  return true;
}

void Router::receive(const Envelope& envelope, std::string_view payload) {
  if (envelope.type == Mail::kPublish) {
    connections_.topics().publish(payload.substr(0, envelope.id), static_cast<uint8_t>(envelope.detail),
                                  payload.substr(envelope.id));
  } else if (Connection* connection = connections_.find(envelope.id)) {
    // Its sender has been told that it is queued, so it is not refused now.
    apply(*connection, envelope, payload);
    ConnectionTable::Entry* entry = hub_.connections().find(envelope.id);
    if (entry != nullptr && addsOutput(envelope.type))
      entry->inFlight -= static_cast<int32_t>(payload.size());
    return;
  }
  if (tenure_.relays()) post_.toHeir(envelope, payload);
}

void Router::onInboxEmpty() {
  if (detouring_ && !post_.hasWaiting(hub_.seatInbox(seat_))) detouring_ = false;
}

bool Router::apply(Connection& connection, const Envelope& envelope, std::string_view payload) {
  const bool isWebSocket = connection.session().kind() == Session::Kind::kWebSocket;
  switch (envelope.type) {
    case Mail::kSend:
      connection.output().append(payload);
      connection.wrote();
      return connection.isOpen();
    case Mail::kSendFile:
      return sendFile(connection, payload);
    case Mail::kCloseConnection:
      if (isWebSocket) static_cast<WebSocketSession&>(connection.session()).disconnect(1000, {});
      connection.close();
      return true;
    case Mail::kReset:
      connection.abort(0);
      return true;
    case Mail::kPause:
    case Mail::kResume:
      connection.setPaused(kPausedByUser, envelope.type == Mail::kPause);
      return true;
    case Mail::kProtect:
      connection.protect(envelope.detail != 0);
      return true;
    default:
      return isWebSocket &&
             applyToWebSocket(static_cast<WebSocketSession&>(connection.session()), envelope, payload);
  }
}

}  // namespace sw
