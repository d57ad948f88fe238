#include "net/output_queue.h"

#include <cerrno>
#include <vector>

namespace sw {
namespace {

// A connection needs a buffer only from a turn's first reply to its end, so the same few can serve all.
thread_local std::vector<Bytes> spareBuffers;
constexpr size_t kMaxSpareBuffers = 128;
constexpr size_t kMaxSpareSize = 4096;

void recycle(Bytes buffer) {
  if (buffer.capacity() == 0 || buffer.capacity() > kMaxSpareSize || spareBuffers.size() == kMaxSpareBuffers)
    return;
  buffer.truncate(0);
  spareBuffers.push_back(std::move(buffer));
}

}  // namespace

bool OutputQueue::hasFiles() const {
  return first_.file ||
         std::any_of(rest_.begin(), rest_.end(), [](const Segment& next) { return bool(next.file); });
}

OutputQueue::Segment& OutputQueue::segmentFor(size_t size) {
  if (first_.unused() && !spareBuffers.empty()) {
    first_.bytes = std::move(spareBuffers.back());
    spareBuffers.pop_back();
  }
  Segment& last = rest_.empty() ? first_ : rest_.back();
  return !last.file && last.bytes.size() + size <= kSegmentSize ? last : newSegment();
}

void OutputQueue::appendPieces(std::string_view data) {
  while (!data.empty()) {
    const std::string_view piece = takeBytes(data, kSegmentSize);
    put(extend(piece.size()), piece);
  }
}

void OutputQueue::appendFile(Fd file, uint64_t offset, uint64_t length) {
  if (length == 0) return;
  newSegment() = {{}, std::move(file), offset, offset + length};
  weight_ += kFileWeight;
}

void OutputQueue::append(OutputQueue&& other) {
  if (other.empty()) return;
  // Short replies are joined, so that they leave in one write.
  if (other.rest_.empty() && !other.first_.file) return append(other.first_.bytes.view());
  newSegment() = std::move(other.first_);
  rest_.splice(rest_.end(), other.rest_);
  weight_ += std::exchange(other.weight_, 0);
}

void OutputQueue::copyTo(Bytes& out) const {
  out.append(first_.bytes.view().substr(first_.offset));
  for (const Segment& segment : rest_) out.append(segment.bytes.view());
}

ssize_t OutputQueue::writeTo(Transport& transport) {
  constexpr size_t kFairShare = size_t{4} * 1024 * 1024;
  size_t total = 0;
  while (!empty() && total < kFairShare) {
    const uint64_t left = (first_.file ? first_.fileEnd : first_.bytes.size()) - first_.offset;
    const ssize_t written = first_.file ? transport.writeFile(first_.file.get(), first_.offset,
                                                              std::min<uint64_t>(left, kFairShare))
                                        : transport.write(first_.bytes.view().substr(first_.offset));
    if (written == 0) errno = EIO;
    if (written <= 0) return errno == EAGAIN ? static_cast<ssize_t>(total) : -1;
    total += written;
    first_.offset += written;
    if (!first_.file) weight_ -= written;
    if (static_cast<uint64_t>(written) < left) {
      if (first_.file) continue;
      break;
    }
    if (first_.file) weight_ -= kFileWeight;
    recycle(std::move(first_.bytes));
    first_ = rest_.empty() ? Segment() : std::move(rest_.front());
    if (!rest_.empty()) rest_.pop_front();
  }
  return static_cast<ssize_t>(total);
}

}  // namespace sw
