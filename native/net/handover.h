#pragma once

#include "net/descriptor_budget.h"
#include "net/descriptor_channel.h"
#include "net/router.h"

namespace sw {

// Moves connections from a retiring worker to its heir. The socket and the files that are queued for it go
// over the seat's channel, and then the connection's state through the relay. Both outlive the heir, so if
// that dies the next one carries on.
class Handover {
 public:
  Handover(Hub& hub, PostOffice& post, ConnectionSet& connections, const Ports& ports,
           DescriptorChannel& channel, DescriptorBudget& budget, uint32_t slot)
      : hub_(hub),
        post_(post),
        connections_(connections),
        ports_(ports),
        channel_(channel),
        budget_(budget),
        slot_(slot) {}

  // For the heir: takes the connection whose state has come through the relay.
  void adopt(const Envelope& envelope, std::string_view saved);
  // The last holder has gone, so what has not arrived never will.
  void onSeatTaken();

  // False if the heir must catch up before another can be sent.
  bool send(Connection& connection);

 private:
  Hub& hub_;
  PostOffice& post_;
  ConnectionSet& connections_;
  const Ports& ports_;
  DescriptorChannel& channel_;
  DescriptorBudget& budget_;
  uint32_t slot_;
  // Descriptors that were read too early, because a killed heir had taken those that came before them.
  std::optional<DescriptorChannel::Arrival> next_;
};

}  // namespace sw
