#pragma once

#include <list>
#include <string_view>
#include <vector>

#include "net/transport.h"
#include "os/bytes.h"

namespace sw {

// Bytes and ranges of files that wait to be written. An empty queue owns no memory.
class OutputQueue {
 public:
  bool empty() const { return weight_ == 0; }
  // What the limits count: its bytes, and a fixed amount for each file, which bounds descriptors too.
  size_t weight() const { return weight_; }
  uint32_t fileCount() const;
  // Appends their descriptors, in order.
  void listFiles(std::vector<int>& fds) const;

  void prefetch() const { __builtin_prefetch(first_.bytes.data()); }

  // Room for `size` more bytes in one piece, which the caller fills.
  char* extend(size_t size) {
    weight_ += size;
    if (rest_.empty() && first_.bytes.hasRoomFor(size)) return first_.bytes.extend(size);
    return segmentFor(size).bytes.extend(size);
  }
  void append(std::string_view data) {
    if (data.size() > kSegmentSize) return appendPieces(data);
    if (!data.empty()) put(extend(data.size()), data);
  }
  void append(std::string_view head, std::string_view data) {
    if (head.size() + data.size() > kSegmentSize) return append(head), append(data);
    put(put(extend(head.size() + data.size()), head), data);
  }
  void appendFile(Fd file, uint64_t offset, uint64_t length);
  void append(OutputQueue&& other);
  // For a queue that goes to another process. `files` are those that listFiles() gave.
  void save(Bytes& out) const;
  void restore(std::string_view& saved, std::span<Fd> files);

  // Writes until the socket is full or has had its fair share. Returns the count, or -1 with errno set.
  ssize_t writeTo(Transport& transport);

 private:
  // Small enough that memory comes back as a slow reader goes on.
  static constexpr size_t kSegmentSize = size_t{256} * 1024;
  static constexpr size_t kFileWeight = size_t{64} * 1024;

  struct Segment {
    Bytes bytes;
    Fd file;
    // What is left runs from here to the end of the bytes, or to `fileEnd`.
    uint64_t offset = 0;
    uint64_t fileEnd = 0;

    bool unused() const { return !file && bytes.empty(); }
  };

  template <typename Visit>
  void forEachSegment(Visit visit) const {
    if (!first_.unused()) visit(first_);
    for (const Segment& segment : rest_) visit(segment);
  }
  void appendPieces(std::string_view data);
  Segment& segmentFor(size_t size);
  Segment& newSegment() { return first_.unused() ? first_ : rest_.emplace_back(); }

  Segment first_;
  std::list<Segment> rest_;
  size_t weight_ = 0;
};

}  // namespace sw
