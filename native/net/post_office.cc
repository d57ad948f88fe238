#include "net/post_office.h"

#include "os/doorbell.h"
#include "os/error.h"

namespace sw {
namespace {

// Near enough what a letter takes here beyond its payload.
constexpr size_t kLetterOverhead = 256;

}  // namespace

PostOffice::PostOffice(Reactor& reactor, Hub& hub, ProcessAddress self, std::vector<int> doorbells)
    : hub_(hub), self_(self), doorbells_(std::move(doorbells)), retryAlarm_(reactor, [this] { retry(); }) {}

void PostOffice::toSeat(uint32_t seat, Envelope envelope, std::string_view payload) {
  send(hub_.seatInbox(seat), envelope, payload, {});
}

void PostOffice::toProcess(ProcessAddress address, Envelope envelope, std::string_view payload,
                           std::function<void()> sent) {
  envelope.to = address;
  send(hub_.processInbox(slotOf(address)), envelope, payload, std::move(sent));
}

void PostOffice::toHeir(Envelope envelope, std::string_view payload) {
  send(hub_.relay(seatOf(slotOf(self_))), envelope, payload, {});
}

void PostOffice::checkFits(size_t size) const {
  if (fits(size)) return;
  throw UsageError("ERR_VALUE_TOO_LARGE", "The data is above maxMessageBytes, and is for another process.");
}

void PostOffice::send(uint32_t ring, Envelope envelope, std::string_view payload,
                      std::function<void()> sent) {
  checkFits(payload.size());
  if (envelope.from == 0) envelope.from = self_;
  if (!hasWaiting(ring) && deliver(ring, envelope, payload)) {
    if (sent) sent();
    return;
  }
  waiting_[ring].push_back({envelope, Bytes(payload), std::move(sent)});
  waitingBytes_ += payload.size() + kLetterOverhead;
  if (!retryAlarm_.armed()) retryAlarm_.setAfter(kMillisecond);
}

bool PostOffice::deliver(uint32_t ring, const Envelope& envelope, std::string_view payload) {
  const uint32_t slot = slotOf(envelope.to);
  if (envelope.to != 0 && hub_.slot(slot).address.load() != envelope.to) return true;
  if (envelope.to != 0 && payload.size() >= kSlowToCopy && hub_.slot(slot).wantsMail) this->ring(slot);
  if (!hub_.mailRing(ring).push(bytesOf(envelope), payload)) return false;
  if (envelope.to != 0) {
    wakeIfSet(slot, hub_.slot(slot).wantsMail);
  } else {
    wakeSeat(ring % hub_.shape().seats);
  }
  return true;
}

void PostOffice::retry() {
  for (auto entry = waiting_.begin(); entry != waiting_.end();) {
    auto& [ring, letters] = *entry;
    while (!letters.empty() && deliver(ring, letters.front().envelope, letters.front().payload.view())) {
      if (letters.front().sent) letters.front().sent();
      waitingBytes_ -= letters.front().payload.size() + kLetterOverhead;
      letters.pop_front();
    }
    entry = letters.empty() ? waiting_.erase(entry) : std::next(entry);
  }
  if (hasWaiting()) retryAlarm_.setAfter(kMillisecond);
}

void PostOffice::ring(uint32_t slot) const { ringDoorbell(doorbells_[slot]); }

// If this process dies between clearing the wish and ringing, the master rings every doorbell.
bool PostOffice::wakeIfSet(uint32_t slot, std::atomic<bool>& wish) const {
  if (!wish.load() || !wish.exchange(false)) return false;
  ring(slot);
  return true;
}

void PostOffice::wakeSeat(uint32_t seat) const {
  for (uint32_t slot = seat * kSlotsPerSeat; seatOf(slot) == seat; slot++)
    wakeIfSet(slot, hub_.slot(slot).wantsMail);
}

void PostOffice::forewarnTaskWorker() const {
  for (uint32_t slot = hub_.workerSlots(); slot < hub_.taskWorkerSlotsEnd(); slot++) {
    if (hub_.slot(slot).wantsTask) return ring(slot);
  }
}

void PostOffice::wakeOneTaskWorker() const {
  for (uint32_t slot = hub_.workerSlots(); slot < hub_.taskWorkerSlotsEnd(); slot++) {
    if (wakeIfSet(slot, hub_.slot(slot).wantsTask)) return;
  }
}

}  // namespace sw
