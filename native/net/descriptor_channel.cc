#include "net/descriptor_channel.h"

#include <fcntl.h>

#include "os/socket.h"

namespace sw {
namespace {

struct Header {
  uint64_t tag;
  uint64_t serial;
  uint32_t senderSlot;
  uint32_t count;
};

}  // namespace

DescriptorChannel::DescriptorChannel(Reactor& reactor, Hub& hub, SeatChannels ends, uint32_t slot)
    : hub_(hub),
      ends_(std::move(ends)),
      slot_(slot),
      lastSerial_(monotonicNow()),
      receiptAlarm_(reactor, [this] { closeReceived(); }) {}

bool DescriptorChannel::send(uint32_t seat, uint64_t tag, std::span<const int> fds) {
  Fd copy(senderMustKeepSockets() ? ::fcntl(fds[0], F_DUPFD_CLOEXEC, 0) : -1);
  if (senderMustKeepSockets() && !copy) return false;
  const Header header{tag, ++lastSerial_, slot_, static_cast<uint32_t>(fds.size())};
  if (!sendWithDescriptors(ends_.sendEnds[seat], bytesOf(header), fds)) return false;
  if (!copy) return true;
  kept_.push_back({std::move(copy), seat, header.serial});
  if (!receiptAlarm_.armed()) receiptAlarm_.setAfter(kMillisecond);
  return true;
}

std::optional<DescriptorChannel::Arrival> DescriptorChannel::receive(int end) {
  Header header{};
  std::vector<Fd> fds;
  if (receiveWithDescriptors(end, {reinterpret_cast<char*>(&header), sizeof header}, fds) <= 0)
    return std::nullopt;
  hub_.receipt(seatOf(slot_), header.senderSlot) = header.serial;
  if (fds.size() != header.count) fds.clear();
  return Arrival{header.tag, std::move(fds)};
}

void DescriptorChannel::closeReceived() {
  // A channel keeps its order, so one receipt also stands for those that a killed receiver did not give.
  kept_.remove_if([this](const Kept& kept) { return kept.serial <= hub_.receipt(kept.seat, slot_); });
  if (!kept_.empty()) receiptAlarm_.setAfter(kMillisecond);
}

}  // namespace sw
