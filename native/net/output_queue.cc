#include "net/output_queue.h"

#include <cerrno>
#include <vector>

namespace sw {
namespace {

// A connection needs a buffer only from a turn's first reply to its end, so the same few can serve all.
class SpareBuffers {
 public:
  // Empty and without room if there is none.
  Bytes take() {
    if (buffers_.empty()) return {};
    Bytes buffer = std::move(buffers_.back());
    buffers_.pop_back();
    bytes_ -= buffer.capacity();
    return buffer;
  }

  void give(Bytes buffer) {
    const size_t size = buffer.capacity();
    if (size == 0 || size > kMaxEach || bytes_ + size > kMaxBytes) return;
    buffer.truncate(0);
    buffers_.push_back(std::move(buffer));
    bytes_ += size;
  }

 private:
  static constexpr size_t kMaxEach = 4096;
  static constexpr size_t kMaxBytes = size_t{1024} * 1024;

  std::vector<Bytes> buffers_;
  size_t bytes_ = 0;
};

thread_local SpareBuffers spares;

// Its bytes follow, unless it is a range of a file. One of size 0 ends the queue.
struct SavedSegment {
  uint64_t size;
  uint64_t fileOffset;
  bool isFile;
};

}  // namespace

uint32_t OutputQueue::fileCount() const {
  uint32_t count = 0;
  forEachSegment([&](const Segment& segment) { count += segment.file ? 1 : 0; });
  return count;
}

void OutputQueue::listFiles(std::vector<int>& fds) const {
  forEachSegment([&](const Segment& segment) {
    if (segment.file) fds.push_back(segment.file.get());
  });
}

OutputQueue::Segment& OutputQueue::segmentFor(size_t size) {
  if (first_.unused()) first_.bytes = spares.take();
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

void OutputQueue::save(Bytes& out) const {
  forEachSegment([&](const Segment& segment) {
    if (segment.file)
      return out.append(bytesOf(SavedSegment{segment.fileEnd - segment.offset, segment.offset, true}));
    const std::string_view left = segment.bytes.view().substr(segment.offset);
    if (left.empty()) return;
    out.append(bytesOf(SavedSegment{left.size(), 0, false}));
    out.append(left);
  });
  out.append(bytesOf(SavedSegment{}));
}

void OutputQueue::restore(std::string_view& saved, std::span<Fd> files) {
  auto file = files.begin();
  for (auto next = takeValue<SavedSegment>(saved); next.size != 0; next = takeValue<SavedSegment>(saved)) {
    if (next.isFile) {
      appendFile(std::move(*file++), next.fileOffset, next.size);
    } else {
      append(takeBytes(saved, next.size));
    }
  }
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
    spares.give(std::move(first_.bytes));
    first_ = rest_.empty() ? Segment() : std::move(rest_.front());
    if (!rest_.empty()) rest_.pop_front();
  }
  return static_cast<ssize_t>(total);
}

}  // namespace sw
