#include "net/handover.h"

namespace sw {

void Handover::adopt(const Envelope& envelope, std::string_view saved) {
  // Descriptors are sent before their state, and in the same order.
  if (!next_) next_ = channel_.receive(channel_.ends().handoverEnd);
  if (!next_ || next_->tag != envelope.id) return;
  std::vector<Fd> fds = std::move(next_->fds);
  next_.reset();
  if (fds.empty()) return budget_.warnOfLoss();
  budget_.noteSocket(fds.back().get());
  // One that is closing has left the table.
  const bool isOpen = envelope.type == Mail::kAdopt;
  if (isOpen && !hub_.connections().transfer(envelope.id, ConnectionTable::kInTransit, slot_)) return;
  connections_.adopt(*ports_.at(envelope.detail), envelope.id, isOpen, fds, saved);
}

void Handover::onSeatTaken() {
  if (slot_ >= hub_.workerSlots()) return;
  // A holder that was killed may have sent descriptors and no state.
  do next_ = channel_.receive(channel_.ends().handoverEnd);
  while (next_);
  hub_.connections().sweep(ConnectionTable::kInTransit, seatOf(slot_));
}

bool Handover::send(Connection& connection) {
  if (post_.hasWaiting(hub_.relay(seatOf(slot_)))) return false;
  // Output that is too large for the relay, or has too many files for a message, shrinks as the client reads.
  std::vector<int> fds{connection.transport().fd()};
  connection.output().listFiles(fds);
  if (fds.size() > kMaxDescriptorsInMessage) return true;
  if (!post_.fits(connection.output().weight() + connection.unconsumed().size())) return true;
  Bytes saved;
  if (!connection.save(saved) || !post_.fits(saved.size())) return true;

  const ConnectionId id = connection.id();
  if (!channel_.send(seatOf(slot_), id, fds)) return false;
  const bool isOpen = connection.isOpen();
  connection.leave();
  if (isOpen) hub_.connections().transfer(id, slot_, ConnectionTable::kInTransit);
  post_.toHeir(
      {.type = isOpen ? Mail::kAdopt : Mail::kAdoptClosing, .detail = connection.port().index, .id = id},
      saved.view());
  return true;
}

}  // namespace sw
