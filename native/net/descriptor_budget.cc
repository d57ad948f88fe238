#include "net/descriptor_budget.h"

namespace sw {

void DescriptorBudget::start() {
  highestSocket_ = openAtStart_ = countOpenDescriptors();
  readLimit();
}

void DescriptorBudget::readLimit() {
  const size_t limit = descriptorLimit();
  const size_t unused = limit - std::min(limit, openAtStart_);
  ceiling_ = limit - std::min(std::clamp<size_t>(limit / 32, 16, 1024), unused / 2);
}

size_t DescriptorBudget::expectedFromPredecessor() const {
  const Hub::Tenure tenure = hub_.tenure(seatOf(slot_)).load();
  if (tenure.heir != slot_ + 1) return 0;
  // Each connection that is on its way has a record in the relay.
  const size_t onTheirWay = hub_.mailRing(hub_.relay(seatOf(slot_))).count();
  if (tenure.holder == 0) return onTheirWay;
  const Hub::Slot& holder = hub_.slot(tenure.holder - 1);
  const uint32_t counted = holder.descriptorsToMove;
  // Until it has counted them, each of its connections is taken to be sending a file.
  return onTheirWay + (counted != Hub::kNotCounted ? counted : size_t{2} * holder.connections);
}

bool DescriptorBudget::hasRoomForClient() {
  const size_t expected = expectedFromPredecessor();
  if (highestSocket_ + 1 + expected < ceiling_ && !acceptCanDropClient()) return true;
  // The system gives out the lowest free number, so all below that are in use.
  const int next = lowestFreeDescriptor(connections_.reactor().fd());
  if (next < 0) return false;
  const size_t needed = std::max<size_t>(next, openAtStart_ + connections_.all().size()) + expected;
  // The limit can be raised while the process runs.
  if (needed >= ceiling_) readLimit();
  return needed < ceiling_;
}

void DescriptorBudget::warnIfClientWaits(int source) {
  const Nanos now = connections_.reactor().now();
  if (now < nextWarning_ || !waitReadable(source, 0)) return;
  nextWarning_ = now + 10 * kSecond;
  warn("New clients must wait");
}

void DescriptorBudget::warn(std::string_view what) {
  const auto open =
      std::find_if(ports_.begin(), ports_.end(), [](const auto& port) { return port->sink != 0; });
  if (open == ports_.end()) return;
  connections_.reactor().emit({(*open)->sink, kWarning}, what,
                              ": the worker is out of descriptors. Raise ulimit -n.");
}

}  // namespace sw
