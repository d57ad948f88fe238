#pragma once

#include <list>
#include <optional>
#include <vector>

#include "reactor/reactor.h"
#include "shm/hub.h"

namespace sw {

// Each worker seat has two socket pairs, which outlive its workers. One brings the new clients that other
// seats pass to it, and the other the connections of its retiring worker. So clients for which a worker has
// no room can wait without holding up a handover. The ends are -1 in a process that is no worker.
struct SeatChannels {
  // By seat. That of this worker's own seat is the one for its handover.
  std::vector<int> sendEnds;
  int newClientEnd = -1;
  int handoverEnd = -1;
};

// One worker's use of those pairs.
class DescriptorChannel {
 public:
  struct Arrival {
    uint64_t tag;
    // A socket, and then any files. Empty if this process had no room for all of them.
    std::vector<Fd> fds;
  };

  DescriptorChannel(Reactor& reactor, Hub& hub, SeatChannels ends, uint32_t slot);

  const SeatChannels& ends() const { return ends_; }

  // `fds` begins with a socket. The caller may close them all afterwards. False if the seat cannot take them
  // now.
  bool send(uint32_t seat, uint64_t tag, std::span<const int> fds);
  // From one of the two ends. Empty when nothing waits.
  std::optional<Arrival> receive(int end);
  // A socket that was sent would be damaged if this process exited now.
  bool awaitsReceipts() const { return !kept_.empty(); }

 private:
  // See senderMustKeepSockets().
  struct Kept {
    Fd socket;
    uint32_t seat;
    uint64_t serial;
  };

  void closeReceived();

  Hub& hub_;
  SeatChannels ends_;
  uint32_t slot_;
  // It starts from the clock, and so above every number that an earlier process in this slot has used.
  uint64_t lastSerial_;
  std::list<Kept> kept_;
  Alarm receiptAlarm_;
};

}  // namespace sw
