#pragma once

#include <array>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "reactor/event_queue.h"
#include "reactor/poller.h"
#include "reactor/timer_heap.h"

namespace sw {

// Its owner unwatches the descriptor before closing it or going away.
class Watcher {
 public:
  virtual void onReady(unsigned events) = 0;

 protected:
  ~Watcher() = default;
};

// Work for the end of the turn, after JavaScript and its promise callbacks have run.
class Deferred {
 public:
  virtual void onDeferred() = 0;
  // Its turn comes next, so it may start to fetch what it points to.
  virtual void prefetch() {}

 protected:
  ~Deferred() = default;

 private:
  friend class Reactor;
  bool queued_ = false;
};

// A source of work in shared memory, which can be polled without a system call.
class Pollable {
 public:
  // The last chance before the loop sleeps. True if it found work. If not, or if `mayContinue` is false,
  // it must arrange to be woken.
  virtual bool beforeSleep(bool mayContinue) = 0;

 protected:
  ~Pollable() = default;
};

// Descriptors, timers and deferred work of one thread. It has no loop of its own: its host runs the steps.
class Reactor {
 public:
  // `wakeHost` asks for a turn, because the work, the first timer or the need to stay alive has changed.
  explicit Reactor(std::function<void()> wakeHost) : wakeHost_(std::move(wakeHost)) {}

  // Adds the descriptor, or changes what it is watched for.
  void watch(int fd, Watcher& watcher, unsigned events);
  void unwatch(int fd);
  bool watches(int fd) const;

  void arm(Timer& timer, Nanos due);
  void cancel(Timer& timer) { timers_.cancel(timer); }
  const TimerHeap& timers() const { return timers_; }

  // Runs once, however often it is asked for.
  void defer(Deferred& work);
  void cancel(Deferred& work);

  // For a change that a Pollable must act on before the loop sleeps.
  void ensureTurn() { wakeHost_(); }
  void add(Pollable& source) { pollables_.push_back(&source); }
  void remove(Pollable& source) { std::erase(pollables_, &source); }

  // The payload is `head` and then `tail`.
  void emit(const Event& event, std::string_view head = {}, std::string_view tail = {}) {
    put(put(emitUnfilled(event, head.size() + tail.size()), head), tail);
  }
  char* emitUnfilled(const Event& event, size_t size) {
    if (events_.empty()) wakeHost_();
    return events_.push(event, size);
  }
  EventQueue& events() { return events_; }

  // The process stays alive while anything holds the reactor.
  void hold();
  void release();
  bool held() const { return holds_ > 0; }

  // The time at which the current step began.
  Nanos now() const { return now_; }
  // One buffer for every read. Its contents last until the next read.
  std::span<char> readBuffer() { return {readBuffer_.get(), kReadBufferSize}; }

  // The host's steps. Those that return a bool stop when the event queue is full, and say whether more is
  // left.
  int fd() const { return poller_.fd(); }
  void updateTime() { now_ = monotonicNow(); }
  size_t collectReady();
  bool handleReady();
  bool runTimers();
  void runDeferred();
  bool pollBeforeSleep(bool mayContinue);
  bool hasWork() const { return !events_.empty() || !deferred_.empty(); }

 private:
  static constexpr size_t kReadBufferSize = size_t{128} * 1024;

  struct Watch {
    Watcher* watcher = nullptr;
    unsigned events = 0;
    // What was collected before the watch began is about an earlier holder of the number.
    unsigned sinceCollection = 0;
  };

  std::function<void()> wakeHost_;
  Poller poller_;
  std::vector<Watch> watches_;
  std::array<Readiness, Poller::kBatch> ready_{};
  size_t readyCount_ = 0;
  size_t readyNext_ = 0;
  unsigned collection_ = 0;
  TimerHeap timers_;
  std::vector<Deferred*> deferred_;
  std::vector<Pollable*> pollables_;
  EventQueue events_;
  std::unique_ptr<char[]> readBuffer_{new char[kReadBufferSize]};
  size_t holds_ = 0;
  Nanos now_ = monotonicNow();
};

// A timer that calls a function, and cancels itself when destroyed.
class Alarm final : Timer {
 public:
  Alarm(Reactor& reactor, std::function<void()> callback)
      : reactor_(reactor), callback_(std::move(callback)) {}
  Alarm(const Alarm&) = delete;
  Alarm& operator=(const Alarm&) = delete;
  ~Alarm() { cancel(); }

  using Timer::armed;
  void setAfter(Nanos delay) { reactor_.arm(*this, monotonicNow() + delay); }
  void cancel() { reactor_.cancel(*this); }

 private:
  void onTimer() override { callback_(); }

  Reactor& reactor_;
  std::function<void()> callback_;
};

}  // namespace sw
