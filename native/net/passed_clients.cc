#include "net/passed_clients.h"

namespace sw {

PassedClients::PassedClients(ConnectionSet& connections, const Ports& ports, DescriptorChannel& channel,
                             DescriptorBudget& budget)
    : connections_(connections),
      ports_(ports),
      channel_(channel),
      budget_(budget),
      resumeAlarm_(connections.reactor(), [this] { start(); }) {}

void PassedClients::start() { connections_.reactor().watch(channel_.ends().newClientEnd, *this, kReadable); }

void PassedClients::stop() {
  resumeAlarm_.cancel();
  connections_.reactor().unwatch(channel_.ends().newClientEnd);
}

void PassedClients::onReady(unsigned /*events*/) {
  const int end = channel_.ends().newClientEnd;
  while (budget_.hasRoomForClient()) {
    auto arrival = channel_.receive(end);
    if (!arrival) return;
    if (arrival->fds.empty()) {
      budget_.warnOfLoss();
      continue;
    }
    Fd& socket = arrival->fds[0];
    budget_.noteSocket(socket.get());
    Address address;
    ::getpeername(socket.get(), address.raw(), &address.size);
    connections_.accept(*ports_.at(arrival->tag), std::move(socket), address.peer());
  }
  budget_.warnIfClientWaits(end);
  stop();
  resumeAlarm_.setAfter(DescriptorBudget::kRetryPause);
}

}  // namespace sw
