#include "net/handover.h"

namespace sw {

void Handover::startReceiving() {
  if (channels_.receiveEnd < 0) return;
  connections_.reactor().watch(channels_.receiveEnd, *this, kReadable);
  receiving_ = true;
}

void Handover::stopReceiving() {
  if (std::exchange(receiving_, false)) connections_.reactor().unwatch(channels_.receiveEnd);
}

void Handover::receiveDescriptors() {
  int64_t tag = 0;
  Fd socket;
  while (receiving_ && receiveDescriptor(channels_.receiveEnd, tag, socket)) {
    if (!socket) {
      const auto open =
          std::find_if(ports_.begin(), ports_.end(), [](const auto& port) { return port->sink != 0; });
      connections_.reactor().emit(
          {open == ports_.end() ? 0 : (*open)->sink, kWarning},
          "A connection was lost: the worker is out of descriptors. Raise ulimit -n.");
    } else if (tag > Acceptor::kNewClientTag) {
      arrived_[tag] = std::move(socket);
    } else {
      Address address;
      ::getpeername(socket.get(), address.raw(), &address.size);
      connections_.accept(*ports_.at(Acceptor::kNewClientTag - tag), std::move(socket), address.peer());
    }
  }
}

void Handover::adopt(const Envelope& envelope, std::string_view saved) {
  if (!arrived_.contains(envelope.id)) receiveDescriptors();
  auto arrival = arrived_.extract(envelope.id);
  if (arrival.empty() || !hub_.connections().transfer(envelope.id, ConnectionTable::kInTransit, slot_))
    return;
  connections_.adopt(*ports_.at(envelope.detail), envelope.id, std::move(arrival.mapped()), saved);
}

void Handover::onSeatTaken() {
  if (!receiving_) return;
  receiveDescriptors();
  arrived_.clear();
  hub_.connections().sweep(ConnectionTable::kInTransit, seatOf(slot_));
}

bool Handover::send(Connection& connection) {
  if (post_.hasWaiting(hub_.relay(seatOf(slot_)))) return false;
  // Output that is too large for the relay shrinks as the client reads it.
  Bytes saved;
  if (!post_.fits(connection.output().weight() + connection.unconsumed().size())) return true;
  if (!connection.save(saved) || !post_.fits(saved.size())) return true;

  const ConnectionId id = connection.id();
  if (!sendDescriptor(channels_.sendEnds[seatOf(slot_)], static_cast<int64_t>(id),
                      connection.transport().fd())) {
    return false;
  }
  connection.leave();
  hub_.connections().transfer(id, slot_, ConnectionTable::kInTransit);
  post_.toHeir({.type = Mail::kAdopt, .detail = connection.port().index, .id = id}, saved.view());
  return true;
}

}  // namespace sw
