#pragma once

#include <deque>
#include <functional>
#include <map>
#include <vector>

#include "reactor/reactor.h"
#include "shm/hub.h"

namespace sw {

// lib/server/wire.ts has the same values. The first five also are the types of a member's events.
enum class Mail : uint16_t {
  kTask,
  // detail: a TaskOutcome of lib/server/wire.ts.
  kResult,
  kPipeMessage,
  // detail: which extension.
  kExtension,
  // From the master to itself, behind all that the process which `id` names had sent.
  kExit,
  // Calls on the connection `id`.
  kSend,
  kSendFile,
  kCloseConnection,
  kReset,
  kPause,
  kResume,
  kProtect,
  // From here on they are for WebSockets. detail: the opcode, or the close code.
  kPush,
  kDisconnect,
  kSubscribe,
  kUnsubscribe,
  // id: the size of the topic, which the payload begins with.
  kPublish,
  // The state of a connection whose descriptor was passed before it. detail: its port.
  kAdopt,
  // The same for one that has been closed, and whose last output is still on its way.
  kAdoptClosing,
};

// What stands before the payload of every record in a ring.
struct Envelope {
  Mail type = Mail::kTask;
  // How lib/core/codec.ts wrote the payload.
  uint16_t format = 0;
  uint32_t detail = 0;
  ProcessAddress from = 0;
  // Only in a process's own inbox, where mail for an earlier occupant of the slot may lie.
  ProcessAddress to = 0;
  uint64_t id = 0;
};

// Sends mail to other processes, in order for each ring, and wakes them. What a full ring cannot take waits
// here.
class PostOffice {
 public:
  // `doorbells` has the end to ring for each slot.
  PostOffice(Reactor& reactor, Hub& hub, ProcessAddress self, std::vector<int> doorbells);

  // A sender whose mail is not bounded otherwise asks for room first.
  void toSeat(uint32_t seat, Envelope envelope, std::string_view payload);
  // `sent` runs once the mail is in its ring, or dropped because that process has gone.
  void toProcess(ProcessAddress address, Envelope envelope, std::string_view payload,
                 std::function<void()> sent = {});
  // Mail that is passed on keeps its sender.
  void toHeir(Envelope envelope, std::string_view payload);

  // Larger mail throws, since no ring could ever take it.
  bool fits(size_t size) const {
    return size + sizeof(Envelope) + 2 * Ring::kOverhead <= hub_.shape().mailRingBytes;
  }
  void checkFits(size_t size) const;
  bool hasRoomFor(size_t size) const {
    return waitingBytes_ + size <= 2 * size_t{hub_.shape().mailRingBytes};
  }
  // A receiver that is stuck may use up that room, but must not hold up mail to those that keep up.
  bool hasRoomForSeat(uint32_t seat, size_t size) const {
    return hasRoomFor(size) || (!hasWaiting(hub_.seatInbox(seat)) && !hasWaiting(hub_.relay(seat)));
  }
  bool hasRoomForProcess(ProcessAddress address, size_t size) const {
    return hasRoomFor(size) || !hasWaiting(hub_.processInbox(slotOf(address)));
  }
  bool hasWaiting(uint32_t ring) const { return waiting_.contains(ring); }
  bool hasWaiting() const { return !waiting_.empty(); }
  // For a ring that hasWaiting(): `sent` runs once the latest of that mail is in it.
  void whenLatestIsSent(uint32_t ring, std::function<void()> sent) {
    waiting_.at(ring).back().sent = std::move(sent);
  }
  void retry();

  void ring(uint32_t slot) const;
  // Rings those that may be asleep.
  void wakeSeat(uint32_t seat) const;
  void wakeOneTaskWorker() const;
  // From this size on, the receiver is woken before the copy too, so that the two overlap.
  static constexpr size_t kSlowToCopy = size_t{256} * 1024;
  void forewarnTaskWorker() const;

 private:
  struct Letter {
    Envelope envelope;
    Bytes payload;
    std::function<void()> sent;
  };

  void send(uint32_t ring, Envelope envelope, std::string_view payload, std::function<void()> sent);
  bool deliver(uint32_t ring, const Envelope& envelope, std::string_view payload);
  bool wakeIfSet(uint32_t slot, std::atomic<bool>& wish) const;

  Hub& hub_;
  ProcessAddress self_;
  std::vector<int> doorbells_;
  std::map<uint32_t, std::deque<Letter>> waiting_;
  size_t waitingBytes_ = 0;
  Alarm retryAlarm_;
};

}  // namespace sw
