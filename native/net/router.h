#pragma once

#include <unordered_map>

#include "net/connection_set.h"
#include "net/post_office.h"
#include "net/tenure.h"

namespace sw {

using Ports = std::vector<std::unique_ptr<Port>>;

// Takes a call on any connection to the worker that owns it, in order for each sender.
class Router {
 public:
  Router(Hub& hub, PostOffice& post, const Tenure& tenure, ConnectionSet& connections, const Ports& ports,
         uint32_t seat)
      : hub_(hub), post_(post), tenure_(tenure), connections_(connections), ports_(ports), seat_(seat) {}

  // False if the connection has closed, or has no room.
  bool call(Mail type, ConnectionId id, uint32_t detail, std::string_view payload);
  // False if too much mail waits, and then nobody gets it.
  bool publish(std::string_view topic, uint8_t opcode, std::string_view data);

  // The output of a connection that the system has not taken, as far as this process can know.
  int64_t unsentBytes(ConnectionId id, const ConnectionTable::Entry& entry) const;

  // For mail from the seat's inbox, and from its last holder.
  void receive(const Envelope& envelope, std::string_view payload);
  void onInboxEmpty();

 private:
  bool apply(Connection& connection, const Envelope& envelope, std::string_view payload);
  bool mustDetour(ConnectionId id) const;
  bool forward(const Envelope& envelope, std::string_view payload);
  // Returns the ring that it is for.
  uint32_t toSeat(uint32_t seat, const Envelope& envelope, std::string_view payload);
  void countOutput(uint32_t ring, ConnectionId id, int32_t size);

  Hub& hub_;
  PostOffice& post_;
  const Tenure& tenure_;
  ConnectionSet& connections_;
  const Ports& ports_;
  uint32_t seat_;
  // An heir has mailed a call to its own seat. Its later calls must not overtake that, so they go the same
  // way.
  bool detouring_ = false;
  // By connection: output that waits in this process for room in a ring.
  std::unordered_map<ConnectionId, int64_t> unposted_;
};

}  // namespace sw
