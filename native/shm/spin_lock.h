#pragma once

#include <atomic>

#include "os/process.h"

namespace sw {

// A lock in shared memory for short sections; zeroed memory is a free one. It passes to a waiter when its
// holder has died, so what it guards must be valid after every single store.
class SpinLock {
 public:
  void lock() {
    ProcessTag free = 0;
    if (!holder_.compare_exchange_strong(free, currentProcess(), std::memory_order_acquire)) wait();
  }
  void unlock() { holder_.store(0, std::memory_order_release); }
  bool isHeld() const { return holder_.load(std::memory_order_relaxed) != 0; }

 private:
  void wait();

  std::atomic<ProcessTag> holder_;
};

}  // namespace sw
