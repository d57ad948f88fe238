#pragma once

#include "net/router.h"

namespace sw {

// Decides whether a worker has a descriptor for a new client. New clients do not get the highest numbers,
// which stay free for the program's own files and sockets. Nor do they get those that the connections of a
// retiring predecessor will need.
class DescriptorBudget {
 public:
  // How long new clients are left waiting before the worker looks again.
  static constexpr Nanos kRetryPause = 100 * kMillisecond;

  DescriptorBudget(Hub& hub, const ConnectionSet& connections, const Ports& ports, uint32_t slot)
      : hub_(hub), connections_(connections), ports_(ports), slot_(slot) {}

  // Call it when the worker begins to take clients.
  void start();
  bool hasRoomForClient();
  // Call it for each socket that the worker gets, so that no system call is needed far from the limit.
  void noteSocket(int fd) { highestSocket_ = std::max(highestSocket_, static_cast<size_t>(fd)); }

  // Logs that new clients wait, if any does in `source`, but not more often than every 10 s.
  void warnIfClientWaits(int source);
  // For a connection that came in a message, and for which there was no descriptor.
  void warnOfLoss() { warn("A connection was lost"); }

 private:
  void warn(std::string_view what);
  void readLimit();
  size_t expectedFromPredecessor() const;

  Hub& hub_;
  const ConnectionSet& connections_;
  const Ports& ports_;
  uint32_t slot_;
  // How many descriptors the process had before its first client.
  size_t openAtStart_ = 0;
  // The numbers from here up to the limit are the reserve.
  size_t ceiling_ = 0;
  size_t highestSocket_ = 0;
  Nanos nextWarning_ = 0;
};

}  // namespace sw
