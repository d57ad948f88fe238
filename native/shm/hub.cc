#include "shm/hub.h"

#include <bit>

#include "os/bytes.h"
#include "os/error.h"

namespace sw {

static_assert(std::atomic<Hub::Tenure>::is_always_lock_free);

Hub::Layout::Layout(const HubShape& shape)
    : mailRings(size_t{shape.seats} * (2 + kSlotsPerSeat)),
      // Spare entries keep the search for a free one short.
      connectionCapacity(std::bit_ceil(size_t{shape.maxConnections} * 5 / 4 + 64)),
      mailRingBytes(roundUp(shape.mailRingBytes, kPageUnit)),
      taskRingBytes(roundUp(shape.taskRingBytes, kPageUnit)),
      size(sizeof(Counters)) {
  if (size_t{shape.seats} * kSlotsPerSeat > ConnectionTable::kInTransit) {
    throw UsageError("ERR_INVALID_SETTING", "A server can have 1,022 child processes at most.");
  }
  const auto reserve = [this](size_t bytes, size_t alignment = 64) {
    const size_t start = roundUp(size, alignment);
    size = start + bytes;
    return start;
  };
  slots = reserve(sizeof(Slot) * shape.seats * kSlotsPerSeat);
  tenures = reserve(sizeof(Tenure) * shape.seats);
  receipts = reserve(sizeof(uint64_t) * shape.workers * shape.workers * kSlotsPerSeat);
  running = reserve(sizeof(RunningTask) * shape.taskConcurrency * shape.taskWorkers * kSlotsPerSeat);
  ringStates = reserve(sizeof(Ring::State) * (mailRings + shape.taskWorkers + 1));
  entries = reserve(sizeof(ConnectionTable::Entry) * connectionCapacity);
  mailData = reserve(mailRingBytes * mailRings, kPageUnit);
  taskData = reserve(taskRingBytes * (shape.taskWorkers + 1), kPageUnit);
}

Hub::Hub(int fd, const HubShape& shape)
    : shape_(shape),
      layout_(shape),
      memory_(fd, layout_.size),
      connections_(counters().lastConnectionId, at<ConnectionTable::Entry>(layout_.entries),
                   layout_.connectionCapacity) {}

std::span<Hub::RunningTask> Hub::runningTasks(uint32_t slot) const {
  if (slot < workerSlots() || slot >= taskWorkerSlotsEnd()) return {};
  const size_t count = shape_.taskConcurrency;
  return {at<RunningTask>(layout_.running) + (slot - workerSlots()) * count, count};
}

Ring Hub::mailRing(uint32_t index) const {
  return {at<Ring::State>(layout_.ringStates)[index],
          at<char>(layout_.mailData + index * layout_.mailRingBytes), layout_.mailRingBytes};
}

Ring Hub::taskRing(uint32_t index) const {
  return {at<Ring::State>(layout_.ringStates)[layout_.mailRings + index],
          at<char>(layout_.taskData + index * layout_.taskRingBytes), layout_.taskRingBytes};
}

uint32_t Hub::queuedTargetedTasks() const {
  uint32_t count = 0;
  if (!counters().hasHadTargetedTasks.load()) return count;
  for (uint32_t index = 0; index < shape_.taskWorkers; index++) count += taskRing(index).count();
  return count;
}

uint32_t Hub::connectionCount() const {
  uint32_t count = 0;
  for (uint32_t index = 0; index < workerSlots(); index++) count += slot(index).connections.load();
  return count;
}

ProcessAddress Hub::occupy(uint32_t index) {
  constexpr uint32_t kGenerations = (1U << (32 - ConnectionTable::kSlotBits)) - 1;
  Slot& state = slot(index);
  state.generation = state.generation % kGenerations + 1;
  state.retiring = false;
  state.descriptorsToMove = kNotCounted;
  return state.address = state.generation << ConnectionTable::kSlotBits | index;
}

void Hub::vacate(uint32_t index) {
  Slot& state = slot(index);
  state.address = 0;
  state.wantsMail = state.wantsTask = state.accepting = state.yielding = false;
  if (index < workerSlots()) connections_.sweep(index, seatOf(index));
  state.connections = 0;
  for (RunningTask& task : runningTasks(index)) task.id = 0;
  leaveSeat(index);
}

void Hub::leaveSeat(uint32_t index) {
  const auto without = [index](uint16_t occupant) { return occupant == index + 1 ? uint16_t{0} : occupant; };
  std::atomic<Tenure>& state = tenure(seatOf(index));
  Tenure seen = state.load();
  while (!state.compare_exchange_weak(seen, {without(seen.holder), without(seen.heir)})) relaxCpu();
}

}  // namespace sw
