#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <string_view>

#include "shm/spin_lock.h"

namespace sw {

// A queue of records in shared memory, for any number of writers. A record appears, and later goes, with a
// single store, so a process may die at any instruction. This class is only a view; zeroed memory is empty.
class Ring {
 public:
  struct State {
    alignas(64) SpinLock writeLock;
    uint32_t reach;
    // Each is a count of records in its high half, and an offset in its low half.
    alignas(64) std::atomic<uint64_t> tail;
    alignas(64) std::atomic<uint64_t> head;
    SpinLock readLock;
  };

  // What a record takes beyond its bytes, which are padded to a multiple of this.
  static constexpr size_t kOverhead = 8;

  // `capacity` is a multiple of kOverhead, below 4 GiB. `data` is aligned to a page if that is above 16 MiB.
  Ring(State& state, char* data, size_t capacity) : state_(&state), data_(data), capacity_(capacity) {}

  // The record is `head` and then `tail`. False if it does not fit now, or `maxCount` records wait.
  // An empty ring takes any record that its capacity can hold.
  bool push(std::string_view head, std::string_view tail, uint32_t maxCount = UINT32_MAX);

  // For the only reader, or for one that holds readLock(). The record lasts until pop().
  std::optional<std::string_view> peek() const;
  void pop();
  SpinLock& readLock() const { return state_->readLock; }

  uint32_t count() const;
  bool empty() const { return count() == 0; }
  bool isBeingWritten() const { return state_->writeLock.isHeld(); }
  // With their overhead.
  size_t bytes() const;

 private:
  uint32_t sizeAt(size_t offset) const;
  size_t frontOffset(uint64_t head) const;
  void rewind(uint32_t count);

  State* state_;
  char* data_;
  size_t capacity_;
};

}  // namespace sw
