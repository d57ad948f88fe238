#pragma once

#include <atomic>
#include <cstdint>
#include <span>

#include "os/shared_memory.h"
#include "shm/connection_table.h"
#include "shm/ring.h"

namespace sw {

// A seat is a worker id: workers, task workers, user processes, and last the master. It has two slots,
// because a process and its successor overlap. An address is a slot and its generation, and so one process.
using ProcessAddress = uint32_t;

constexpr uint32_t kSlotsPerSeat = 2;
constexpr uint32_t seatOf(uint32_t slot) { return slot / kSlotsPerSeat; }
constexpr uint32_t slotOf(ProcessAddress address) {
  return address & ((1U << ConnectionTable::kSlotBits) - 1);
}

struct HubShape {
  uint32_t workers;
  uint32_t taskWorkers;
  uint32_t seats;
  uint32_t maxConnections;
  uint32_t taskConcurrency;
  uint32_t taskQueueSize;
  uint32_t taskRingBytes;
  uint32_t mailRingBytes;
};

// The memory that the processes of one server share.
class Hub {
 public:
  static constexpr uint32_t kNotCounted = UINT32_MAX;

  struct Slot {
    // 0 while it is empty.
    alignas(64) std::atomic<ProcessAddress> address;
    uint32_t generation;
    // The master has chosen a successor.
    std::atomic<bool> retiring;
    // The process may be asleep. Whoever clears one of these rings its doorbell.
    alignas(64) std::atomic<bool> wantsMail;
    std::atomic<bool> wantsTask;
    alignas(64) std::atomic<bool> accepting;
    std::atomic<bool> yielding;
    std::atomic<uint32_t> connections;
    // The sockets and files that a retiring worker has yet to pass to its heir, or kNotCounted.
    std::atomic<uint32_t> descriptorsToMove;
    // These two go on counting from one generation to the next.
    std::atomic<uint64_t> accepted;
    alignas(64) std::atomic<uint64_t> requests;
  };

  // Slots plus one, or 0. The holder reads the seat's inbox. Its heir serves beside it, and holds next.
  struct alignas(4) Tenure {
    uint16_t holder;
    uint16_t heir;
  };

  // What the master needs in order to fail a task if its task worker dies. Free while `id` is 0.
  struct RunningTask {
    std::atomic<uint64_t> id;
    std::atomic<ProcessAddress> caller;
    std::atomic<Nanos> startedAt;
  };

  struct Counters {
    alignas(64) std::atomic<uint64_t> lastConnectionId;
    alignas(64) std::atomic<uint64_t> lastTaskId;
    alignas(64) std::atomic<bool> hasHadTargetedTasks;
  };

  static size_t sizeFor(const HubShape& shape) { return Layout(shape).size; }
  Hub(int fd, const HubShape& shape);

  const HubShape& shape() const { return shape_; }
  uint32_t slotCount() const { return shape_.seats * kSlotsPerSeat; }
  uint32_t workerSlots() const { return shape_.workers * kSlotsPerSeat; }
  uint32_t taskWorkerSlotsEnd() const { return (shape_.workers + shape_.taskWorkers) * kSlotsPerSeat; }

  Counters& counters() const { return *at<Counters>(0); }
  Slot& slot(uint32_t slot) const { return at<Slot>(layout_.slots)[slot]; }
  std::atomic<Tenure>& tenure(uint32_t seat) const { return at<std::atomic<Tenure>>(layout_.tenures)[seat]; }
  std::span<RunningTask> runningTasks(uint32_t slot) const;
  // The serial number of the last descriptors that a worker's seat has received from the worker in `slot`.
  std::atomic<uint64_t>& receipt(uint32_t seat, uint32_t slot) const {
    return at<std::atomic<uint64_t>>(layout_.receipts)[size_t{seat} * workerSlots() + slot];
  }
  ConnectionTable& connections() { return connections_; }

  // Mail is for a seat, whoever holds it; from a holder to its heir; or for one process.
  uint32_t seatInbox(uint32_t seat) const { return seat; }
  uint32_t relay(uint32_t seat) const { return shape_.seats + seat; }
  uint32_t processInbox(uint32_t slot) const { return 2 * shape_.seats + slot; }
  Ring mailRing(uint32_t index) const;
  Ring sharedTasks() const { return taskRing(shape_.taskWorkers); }
  // The tasks for one task worker, counted from 0.
  Ring taskRing(uint32_t index) const;

  uint32_t queuedTargetedTasks() const;
  uint32_t connectionCount() const;

  // For the master: before a process starts in a slot, and after it has exited.
  ProcessAddress occupy(uint32_t slot);
  void vacate(uint32_t slot);
  void leaveSeat(uint32_t slot);

 private:
  struct Layout {
    explicit Layout(const HubShape& shape);
    size_t mailRings, connectionCapacity, mailRingBytes, taskRingBytes;
    size_t slots, tenures, receipts, running, ringStates, entries, mailData, taskData, size;
  };

  template <typename Part>
  Part* at(size_t offset) const {
    return reinterpret_cast<Part*>(memory_.data() + offset);
  }

  HubShape shape_;
  Layout layout_;
  Mapping memory_;
  ConnectionTable connections_;
};

}  // namespace sw
