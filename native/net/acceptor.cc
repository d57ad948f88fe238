#include "net/acceptor.h"

#include "os/error.h"

namespace sw {
namespace {

constexpr int kClientsPerTurn = 32;
constexpr int kDatagramsPerTurn = 64;
// How long a client waits for a less loaded worker, and how long that one is passed over if it did not come.
constexpr Nanos kCourtesy = 5 * kMillisecond;
constexpr Nanos kGreed = 20 * kMillisecond;

uint32_t seatFor(const Peer& peer, uint32_t workers) {
  uint32_t hash = 2166136261;
  for (const uint8_t byte : peer.ip) hash = (hash ^ byte) * 16777619;
  return (hash ^ hash >> 16) % workers;
}

}  // namespace

Acceptor::Acceptor(Hub& hub, PostOffice& post, ConnectionSet& connections, DescriptorChannel& channel,
                   DescriptorBudget& budget, uint32_t slot, bool byAddress)
    : reactor_(connections.reactor()),
      hub_(hub),
      post_(post),
      connections_(connections),
      channel_(channel),
      budget_(budget),
      slot_(slot),
      state_(hub.slot(slot)),
      byAddress_(byAddress),
      stepBackAlarm_(reactor_, [this] { onStepBackOver(); }) {}

void Acceptor::start(const Ports& ports) {
  if (stopped_) return;
  started_ = true;
  for (const auto& port : ports) add(*port);
  state_.accepting = true;
}

void Acceptor::add(const Port& port) {
  if (started_ && !stopped_ && port.listener)
    reactor_.watch(port.listener.get(), listeners_.emplace_back(*this, port), kReadable);
}

void Acceptor::remove(const Port& port) {
  if (listeners_.remove_if([&](const Listener& listener) { return &listener.port == &port; }) > 0)
    reactor_.unwatch(port.listener.get());
}

void Acceptor::stop() {
  if (std::exchange(stopped_, true)) return;
  state_.accepting = state_.yielding = false;
  stepBackAlarm_.cancel();
  for (const Listener& listener : listeners_) reactor_.unwatch(listener.port.listener.get());
  listeners_.clear();
}

void Acceptor::finish(bool takeWaiting) {
  constexpr int kMostWaiting = 4096;
  if (stopped_) return;
  byAddress_ = false;
  if (!passOn()) connections_.accept(*unpassed_->port, std::move(unpassed_->socket), unpassed_->peer);
  for (const Listener& listener : listeners_) {
    int left = takeWaiting && isStream(listener.port.type) ? kMostWaiting : 0;
    while (left > 0 && acceptOne(listener.port)) left--;
  }
  stop();
}

void Acceptor::onReady(const Port& port) {
  if (!isStream(port.type)) return receiveDatagrams(port);
  for (int count = 0; count < kClientsPerTurn; count++) {
    if (const auto other = lessLoadedSlot()) {
      // Otherwise it is not known that a client waits, and the poller will tell.
      if (count > 0) return;
      othersAtStepBack_ = acceptedByOthers();
      state_.yielding = true;
      if (hub_.slot(*other).yielding) post_.ring(*other);
      return stepBack(kCourtesy);
    }
    if (!acceptOne(port)) return;
  }
}

// The client stays in the backlog, for another worker or a later time.
void Acceptor::waitForDescriptors(const Port& port) {
  state_.accepting = false;
  stepBack(DescriptorBudget::kRetryPause);
  budget_.warnIfClientWaits(port.listener.get());
}

bool Acceptor::acceptOne(const Port& port) {
  if (!budget_.hasRoomForClient()) {
    waitForDescriptors(port);
    return false;
  }
  Address address;
  Fd socket = acceptFrom(port.listener.get(), address);
  if (!socket) {
    const int error = errno;
    if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM) waitForDescriptors(port);
    return error == ECONNABORTED;
  }
  budget_.noteSocket(socket.get());
  const Peer peer = address.peer();
  const uint32_t seat = byAddress_ && peer.family != 0 ? seatFor(peer, hub_.shape().workers) : seatOf(slot_);
  if (seat == seatOf(slot_)) {
    connections_.accept(port, std::move(socket), peer);
    return true;
  }
  unpassed_ = {&port, std::move(socket), peer, seat};
  if (passOn()) return true;
  stepBack(kCourtesy);
  return false;
}

bool Acceptor::passOn() {
  if (!unpassed_) return true;
  const int socket = unpassed_->socket.get();
  if (!channel_.send(unpassed_->seat, unpassed_->port->index, {&socket, 1})) return false;
  unpassed_.reset();
  return true;
}

std::optional<uint32_t> Acceptor::lessLoadedSlot() const {
  if (byAddress_ || reactor_.now() < greedyUntil_) return std::nullopt;
  std::optional<uint32_t> found;
  const uint32_t own = state_.connections.load();
  // The tolerance lets a burst be taken in runs.
  uint32_t least = own - own / 8;
  for (uint32_t slot = 0; slot < hub_.workerSlots(); slot++) {
    const uint32_t load = hub_.slot(slot).connections.load();
    if (load >= least || !hub_.slot(slot).accepting) continue;
    least = load;
    found = slot;
  }
  return found;
}

uint64_t Acceptor::acceptedByOthers() const {
  uint64_t count = 0;
  for (uint32_t slot = 0; slot < hub_.workerSlots(); slot++)
    count += slot == slot_ ? 0 : hub_.slot(slot).accepted.load();
  return count;
}

void Acceptor::stepBack(Nanos span) {
  watchStreams(false);
  stepBackAlarm_.setAfter(span);
}

void Acceptor::onStepBackOver() {
  if (!passOn()) return stepBackAlarm_.setAfter(kCourtesy);
  const bool wasYielding = state_.yielding.exchange(false);
  for (const Listener& listener : listeners_) {
    if (!wasYielding || !isStream(listener.port.type) || acceptedByOthers() != othersAtStepBack_) continue;
    if (waitReadable(listener.port.listener.get(), 0)) greedyUntil_ = reactor_.now() + kGreed;
  }
  state_.accepting = true;
  watchStreams(true);
}

void Acceptor::onDoorbell() {
  if (stopped_ || !state_.yielding.exchange(false)) return;
  stepBackAlarm_.cancel();
  watchStreams(true);
}

void Acceptor::watchStreams(bool on) {
  for (Listener& listener : listeners_) {
    if (isStream(listener.port.type))
      reactor_.watch(listener.port.listener.get(), listener, on ? kReadable : 0U);
  }
}

void Acceptor::receiveDatagrams(const Port& port) {
  const std::span<char> buffer = reactor_.readBuffer();
  for (int count = 0; count < kDatagramsPerTurn && !reactor_.events().full(); count++) {
    Address sender;
    const ssize_t size = receiveNow(port.listener.get(), buffer, &sender);
    if (size < 0) return;
    if (static_cast<size_t>(size) == buffer.size()) {
      reactor_.emit({port.sink, kWarning}, "A datagram of 128 KiB or more was dropped.");
      continue;
    }
    const std::string host = sender.size == 0 ? "" : sender.host();
    connections_.countRequest();
    reactor_.emit({port.sink, kPacket, 0, sender.peer().port, static_cast<uint32_t>(host.size())}, host,
                  std::string_view(buffer.data(), size));
  }
}

}  // namespace sw
