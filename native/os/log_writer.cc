#include "os/log_writer.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>

#include "os/error.h"
#include "os/fd.h"

namespace sw {
namespace {

constexpr size_t kMaxQueuedBytes = size_t{1024} * 1024;
constexpr size_t kStackBytes = size_t{256} * 1024;
// A log that takes longer than this for an entry is not waited for during the next second.
constexpr Nanos kCallerPatience = 10 * kMillisecond;
// A process that exits waits this long for each entry, and for all of them.
constexpr Nanos kExitPatience = kSecond;
constexpr Nanos kExitLimit = 5 * kSecond;

std::string describeLoss(uint64_t count) {
  return "[swoole-node " + std::to_string(::getpid()) + "] warning: " + std::to_string(count) +
         (count == 1 ? " log entry was" : " log entries were") +
         " dropped, because the log was full or could not be written.\n";
}

}  // namespace

LogWriter& LogWriter::of(int fd) {
  static auto* const output = new LogWriter(STDOUT_FILENO);
  static auto* const errors = new LogWriter(STDERR_FILENO);
  [[maybe_unused]] static const int registered = std::atexit(flushAtExit);
  return fd == STDOUT_FILENO ? *output : *errors;
}

void LogWriter::write(std::string_view entry) {
  std::unique_lock lock(mutex_);
  const bool isIdle = queue_.empty() && !isWriting_;
  if (!hasThread_) hasThread_ = startThread();
  if (!hasThread_ || (!isIdle && queuedBytes_ + entry.size() > kMaxQueuedBytes)) {
    dropped_++;
    return;
  }
  queue_.push_back({std::exchange(dropped_, 0), std::string(entry)});
  queuedBytes_ += entry.size();
  changed_.notify_all();
  if (!isIdle) return;
  progressAt_ = monotonicNow();
  if (progressAt_ < slowUntil_) return;
  awaitIdle(lock, kCallerPatience, kCallerPatience);
  if (!queue_.empty() || isWriting_) slowUntil_ = monotonicNow() + kSecond;
}

bool LogWriter::startThread() {
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, kStackBytes);
  ::pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_t thread{};
  const auto main = [](void* self) -> void* { static_cast<LogWriter*>(self)->run(); };
  const bool started = ::pthread_create(&thread, &attributes, main, this) == 0;
  ::pthread_attr_destroy(&attributes);
  return started;
}

void LogWriter::run() {
  // Entries that have left the queue, or never entered it, and that the log has not been told about.
  uint64_t unreported = 0;
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [this] { return !queue_.empty() || dropped_ > 0; });
    // With nothing queued, it only reports the entries that were dropped last.
    const Entry entry = queue_.empty() ? Entry{std::exchange(dropped_, 0), {}} : std::move(queue_.front());
    if (!queue_.empty()) queue_.pop_front();
    isWriting_ = true;
    lock.unlock();

    unreported += entry.droppedBefore;
    if (unreported > 0 && writeWhole(describeLoss(unreported))) unreported = 0;
    if (!entry.text.empty() && !writeWhole(entry.text)) unreported++;

    lock.lock();
    isWriting_ = false;
    queuedBytes_ -= entry.text.size();
    progressAt_ = monotonicNow();
    changed_.notify_all();
  }
}

bool LogWriter::writeWhole(std::string_view text) {
  // The newline ends what is there of an entry whose write failed midway.
  const std::string ended = isInLine_ ? "\n" + std::string(text) : "";
  if (isInLine_) text = ended;
  for (size_t done = 0; done < text.size();) {
    const ssize_t written =
        uninterrupted([&] { return ::write(fd_, text.data() + done, text.size() - done); });
    if (written > 0) {
      done += written;
    } else if (written < 0 && errno == EAGAIN) {
      waitWritable(fd_, -1);
    } else {
      isInLine_ |= done > 0;
      return false;
    }
  }
  isInLine_ = false;
  return true;
}

void LogWriter::awaitIdle(std::unique_lock<std::mutex>& lock, Nanos patience, Nanos limit) {
  for (const Nanos end = monotonicNow() + limit;
       !queue_.empty() || isWriting_ || (hasThread_ && dropped_ > 0);) {
    const Nanos left = std::min(end, progressAt_ + patience) - monotonicNow();
    if (left <= 0) return;
    changed_.wait_for(lock, std::chrono::nanoseconds(left));
  }
}

void LogWriter::flushAtExit() {
  for (const int fd : {STDERR_FILENO, STDOUT_FILENO}) {
    std::unique_lock lock(of(fd).mutex_);
    of(fd).awaitIdle(lock, kExitPatience, kExitLimit);
  }
}

}  // namespace sw
