#pragma once

#include <condition_variable>
#include <cstdint>
#include <deque>
#include <mutex>
#include <string>
#include <string_view>

#include "os/clock.h"

namespace sw {

// Writes log entries to standard output or error from a thread of its own, so that a reader that is slow or
// gone, or a disk that is full, holds up nothing else. O_NONBLOCK cannot do that: files ignore it, and any
// process that shares the descriptor can clear it. Entries that find no room, or whose write fails, are
// dropped, and the log says how many once it works again.
class LogWriter {
 public:
  // For descriptor 1 or 2. It is never destroyed, because its thread may be stuck in a write at the exit.
  static LogWriter& of(int fd);

  // While the log keeps up, the entry has been written when this returns. So it stays in order with what
  // the program writes itself, and is not lost in a crash.
  void write(std::string_view entry);

 private:
  explicit LogWriter(int fd) : fd_(fd) {}

  struct Entry {
    // How many were dropped since the entry before it.
    uint64_t droppedBefore;
    std::string text;
  };

  bool startThread();
  [[noreturn]] void run();
  bool writeWhole(std::string_view text);
  // Waits for the queue to empty, unless the thread has made no progress for `patience`.
  void awaitIdle(std::unique_lock<std::mutex>& lock, Nanos patience, Nanos limit);
  static void flushAtExit();

  const int fd_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Entry> queue_;
  size_t queuedBytes_ = 0;
  uint64_t dropped_ = 0;
  Nanos progressAt_ = 0;
  // Until then, callers do not wait for their entries.
  Nanos slowUntil_ = 0;
  bool hasThread_ = false;
  bool isWriting_ = false;
  // For the thread alone: a write failed in the middle of a line.
  bool isInLine_ = false;
};

}  // namespace sw
