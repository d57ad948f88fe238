#include "net/connection_set.h"

#include <cstdio>

namespace sw {

ConnectionSet::ConnectionSet(Reactor& reactor, Hub& hub, uint32_t slot, size_t maxBacklog)
    : reactor_(reactor),
      hub_(hub),
      slot_(slot),
      state_(hub.slot(slot)),
      maxBacklog_(maxBacklog),
      byIndex_(static_cast<Connection**>(std::calloc(table().capacity(), sizeof(void*)))) {
  if (!byIndex_) throw std::bad_alloc();
}

ConnectionSet::~ConnectionSet() { reactor_.cancel(*this); }

void ConnectionSet::accept(const Port& port, Fd socket, const Peer& peer) {
  // Another worker has passed on a client of a port that this one has not opened.
  if (port.sink == 0) return;
  Transport transport(std::move(socket), port.tls ? port.tls->newSession() : nullptr);
  // Counted before it is checked, so that two workers cannot both take the last place.
  state_.connections++;
  const ConnectionTable::Origin origin{peer, static_cast<uint16_t>(seatOf(slot_)), port.index,
                                       reactor_.now()};
  const ConnectionId id =
      hub_.connectionCount() <= hub_.shape().maxConnections ? table().add(slot_, origin) : 0;
  if (id != 0) {
    state_.accepted++;
    Connection& connection = insert(port, id, std::move(transport));
    byIndex_[table().indexOf(id)] = &connection;
    return connection.open();
  }
  state_.connections--;
  if (reactor_.now() < nextRefusalWarning_) return;
  nextRefusalWarning_ = reactor_.now() + 10 * kSecond;
  reactor_.emit({port.sink, kWarning}, "New connections are being closed, because maxConnection is reached.");
}

void ConnectionSet::adopt(const Port& port, ConnectionId id, bool isOpen, std::span<Fd> fds,
                          std::string_view saved) {
  Connection& connection = insert(port, id, Transport(std::move(fds[0]), nullptr));
  if (isOpen) {
    state_.connections++;
    byIndex_[table().indexOf(id)] = &connection;
  }
  connection.adopt(saved, fds.subspan(1));
}

Connection& ConnectionSet::insert(const Port& port, ConnectionId id, Transport transport) {
  Connection& connection =
      *all_.emplace_back(std::make_unique<Connection>(*this, port, id, std::move(transport)));
  connection.position = all_.size() - 1;
  return connection;
}

void ConnectionSet::forget(Connection& connection) {
  byIndex_[table().indexOf(connection.id())] = nullptr;
  state_.connections--;
}

void ConnectionSet::bury(Connection& connection) {
  gone_.push_back(&connection);
  reactor_.defer(*this);
}

void ConnectionSet::onDeferred() {
  for (const Connection* connection : std::exchange(gone_, {})) {
    const size_t position = connection->position;
    std::swap(all_[position], all_.back());
    all_[position]->position = position;
    all_.pop_back();
  }
}

void ConnectionSet::setDrain(DrainPhase phase, bool hasSuccessor) {
  phase_ = phase;
  hasSuccessor_ = hasSuccessor;
}

void ConnectionSet::onBacklogChanged(Connection& connection, size_t before) {
  backlog_ = backlog_ - before + connection.backlog();
  if (before == 0) backlogged_.insert(&connection);
  if (connection.backlog() == 0) backlogged_.erase(&connection);
  if (connection.backlog() < before) return;
  // Clients that keep up are never refused, so the room for them is taken from those that are furthest
  // behind.
  while (backlog_ > maxBacklog_) {
    Connection* worst =
        *std::max_element(backlogged_.begin(), backlogged_.end(),
                          [](Connection* a, Connection* b) { return a->backlog() < b->backlog(); });
    worst->warn(
        "A connection was reset: the worker is at maxOutputBufferBytes, and it had the most unsent output.");
    worst->abort(0);
  }
}

std::string_view ConnectionSet::httpDate() {
  constexpr size_t kSize = 29;
  if (reactor_.now() >= dateExpires_) {
    const Nanos now = wallNow();
    dateExpires_ = reactor_.now() + kSecond - now % kSecond;
    const time_t seconds = now / kSecond;
    tm time{};
    ::gmtime_r(&seconds, &time);
    // Not strftime, which follows the locale.
    std::snprintf(date_, sizeof date_, "%.3s, %02d %.3s %04d %02d:%02d:%02d GMT",
                  &"SunMonTueWedThuFriSat"[size_t{3} * time.tm_wday], time.tm_mday,
                  &"JanFebMarAprMayJunJulAugSepOctNovDec"[size_t{3} * time.tm_mon], time.tm_year + 1900,
                  time.tm_hour, time.tm_min, time.tm_sec);
  }
  return {date_, kSize};
}

}  // namespace sw
