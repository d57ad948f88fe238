#pragma once

#include <cstddef>
#include <span>

#include "os/fd.h"

namespace sw {

enum : unsigned {
  kReadable = 1,
  kWritable = 2,
  // An error, or with epoll a full hang-up. It comes even if nothing was asked for.
  kBroken = 4,
};

struct Readiness {
  int fd;
  unsigned events;
};

// The level-triggered readiness interface of the system: epoll or kqueue.
class Poller {
 public:
  static constexpr size_t kBatch = 256;

  Poller();

  // Readable while any watched descriptor is ready, so that another loop can wait for all of them.
  int fd() const { return fd_.get(); }

  // Each throws SystemError, except remove(), which must come before the descriptor is closed.
  void add(int fd, unsigned events);
  void change(int fd, unsigned before, unsigned after);
  void remove(int fd, unsigned before);

  // Never blocks. A descriptor may be listed once for each event.
  size_t collect(std::span<Readiness, kBatch> ready);

 private:
  Fd fd_;
};

}  // namespace sw
