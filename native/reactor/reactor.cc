#include "reactor/reactor.h"

#include <algorithm>

#include "os/error.h"

namespace sw {
namespace {

// About as much as a connection takes.
void prefetchObject(const void* object) {
  if (object == nullptr) return;
  for (size_t offset = 0; offset < 320; offset += 64)
    __builtin_prefetch(static_cast<const char*>(object) + offset);
}

}  // namespace

void Reactor::watch(int fd, Watcher& watcher, unsigned events) {
  if (fd < 0) throw SystemError(EBADF, "watch");
  if (!watches(fd)) {
    // First, so that a number which is no descriptor cannot size the table.
    poller_.add(fd, events);
    if (watches_.size() <= static_cast<size_t>(fd)) watches_.resize(fd + 1);
    watches_[fd].sinceCollection = collection_;
  } else if (watches_[fd].events != events) {
    poller_.change(fd, watches_[fd].events, events);
  }
  watches_[fd].watcher = &watcher;
  watches_[fd].events = events;
}

void Reactor::unwatch(int fd) {
  if (!watches(fd)) return;
  poller_.remove(fd, watches_[fd].events);
  watches_[fd] = {};
}

bool Reactor::watches(int fd) const {
  return static_cast<size_t>(fd) < watches_.size() && watches_[fd].watcher != nullptr;
}

void Reactor::arm(Timer& timer, Nanos due) {
  if (due < timers_.nextDue()) wakeHost_();
  timers_.arm(timer, due);
}

void Reactor::defer(Deferred& work) {
  if (work.queued_) return;
  if (deferred_.empty()) wakeHost_();
  deferred_.push_back(&work);
  work.queued_ = true;
}

void Reactor::cancel(Deferred& work) {
  if (!work.queued_) return;
  work.queued_ = false;
  *std::find(deferred_.rbegin(), deferred_.rend(), &work) = nullptr;
}

void Reactor::hold() {
  if (holds_++ == 0) wakeHost_();
}

void Reactor::release() {
  if (--holds_ == 0) wakeHost_();
}

size_t Reactor::collectReady() {
  collection_++;
  readyNext_ = 0;
  return readyCount_ = poller_.collect(ready_);
}

bool Reactor::handleReady() {
  while (readyNext_ < readyCount_ && !events_.full()) {
    const Readiness ready = ready_[readyNext_++];
    if (!watches(ready.fd)) continue;
    const Watch watch = watches_[ready.fd];
    const unsigned events = ready.events & (watch.events | kBroken);
    if (events != 0 && watch.sinceCollection != collection_) watch.watcher->onReady(events);
  }
  return readyNext_ < readyCount_;
}

bool Reactor::runTimers() {
  while (!events_.full()) {
    Timer* timer = timers_.popDue(now_);
    if (timer == nullptr) return false;
    timer->onTimer();
  }
  return true;
}

void Reactor::runDeferred() {
  // Work that is deferred from here waits for the next round, so that JavaScript runs in between.
  const size_t count = deferred_.size();
  for (size_t i = 0; i < count; i++) {
    // Each one's system call drives the others out of the caches, and gives time to fetch the next.
    if (i + 2 < count) prefetchObject(deferred_[i + 2]);
    if (i + 1 < count && deferred_[i + 1] != nullptr) deferred_[i + 1]->prefetch();
    Deferred* work = std::exchange(deferred_[i], nullptr);
    if (work == nullptr) continue;
    work->queued_ = false;
    work->onDeferred();
  }
  deferred_.erase(deferred_.begin(), deferred_.begin() + static_cast<ptrdiff_t>(count));
}

bool Reactor::pollBeforeSleep(bool mayContinue) {
  bool found = false;
  for (Pollable* source : pollables_) found |= source->beforeSleep(mayContinue);
  return found;
}

}  // namespace sw
