#include "net/task_desk.h"

#include <mutex>

#include "os/error.h"

namespace sw {

TaskDesk::TaskDesk(Reactor& reactor, Hub& hub, PostOffice& post, ProcessAddress self, uint32_t sink)
    : reactor_(reactor),
      hub_(hub),
      post_(post),
      self_(self),
      sink_(sink),
      running_(hub.runningTasks(slotOf(self))),
      shared_(hub.sharedTasks()),
      own_(running_.empty() ? shared_ : hub.taskRing(seatOf(slotOf(self)) - hub.shape().workers)),
      reminder_(reactor, [this] { remind(); }) {
  for (auto place = static_cast<uint32_t>(running_.size()); place > 0; place--)
    freePlaces_.push_back(place - 1);
}

uint64_t TaskDesk::submit(int32_t taskWorker, uint16_t format, std::string_view payload) {
  const HubShape& shape = hub_.shape();
  const bool targeted = taskWorker != kAnyWorker;
  if (targeted && static_cast<uint32_t>(taskWorker) >= shape.taskWorkers) {
    throw UsageError("ERR_INVALID_ARGUMENT", "There is no such task worker.");
  }
  if (targeted) hub_.counters().hasHadTargetedTasks = true;
  Ring ring = targeted ? hub_.taskRing(taskWorker) : shared_;
  int64_t elsewhere = hub_.queuedTargetedTasks();
  if (targeted) elsewhere = std::max<int64_t>(0, elsewhere - ring.count()) + shared_.count();
  if (elsewhere >= shape.taskQueueSize) return 0;

  const Envelope envelope{.format = format, .from = self_, .id = ++hub_.counters().lastTaskId};
  if (!targeted && payload.size() >= PostOffice::kSlowToCopy) post_.forewarnTaskWorker();
  if (!ring.push(bytesOf(envelope), payload, static_cast<uint32_t>(shape.taskQueueSize - elsewhere)))
    return 0;
  if (targeted) {
    post_.wakeSeat(shape.workers + taskWorker);
  } else {
    post_.wakeOneTaskWorker();
    if (shape.taskWorkers > 1 && !reminder_.armed()) reminder_.setAfter(kReminderPeriod);
  }
  return envelope.id;
}

void TaskDesk::remind() {
  if (!needsReminder()) return;
  post_.wakeOneTaskWorker();
  reminder_.setAfter(kReminderPeriod);
}

void TaskDesk::setOpen(bool open) {
  open_ = open;
  if (!open) stopWishing();
  reactor_.ensureTurn();
}

// A caller may just have chosen this process to wake, for a task that another must now take.
void TaskDesk::stopWishing() {
  std::atomic<bool>& wish = hub_.slot(slotOf(self_)).wantsTask;
  if (wish.load()) wish = false;
  if (!shared_.empty()) post_.wakeOneTaskWorker();
}

// One at a time: JavaScript may block in it, and the next should then go to another process.
bool TaskDesk::take() {
  if (!wantsTask()) return false;
  ownFirst_ = !ownFirst_;
  if (!takeFrom(ownFirst_ ? own_ : shared_) && !takeFrom(ownFirst_ ? shared_ : own_)) return false;
  stopWishing();
  return true;
}

bool TaskDesk::takeFrom(Ring& ring) {
  if (ring.empty()) return false;
  const std::lock_guard guard(ring.readLock());
  auto record = ring.peek();
  if (!record) return false;
  const auto envelope = takeValue<Envelope>(*record);
  const uint32_t place = freePlaces_.back();
  reactor_.emit({sink_, static_cast<uint32_t>(Mail::kTask), static_cast<double>(envelope.id), envelope.format,
                 envelope.from, place},
                *record);
  freePlaces_.pop_back();
  // Noted before it leaves the queue, so that there is no moment at which a death would lose it unseen.
  running_[place].caller.store(envelope.from, std::memory_order_relaxed);
  running_[place].startedAt.store(monotonicNow(), std::memory_order_relaxed);
  running_[place].id.store(envelope.id, std::memory_order_release);
  ring.pop();
  return true;
}

void TaskDesk::finish(uint32_t place, uint32_t outcome, uint16_t format, std::string_view payload) {
  if (place >= running_.size() || running_[place].id == 0)
    throw UsageError("ERR_TASK_ENDED", "No such task runs.");
  const Envelope result{.type = Mail::kResult, .format = format, .detail = outcome, .id = running_[place].id};
  // The task counts as running until its result is in the caller's inbox.
  post_.toProcess(running_[place].caller, result, payload, [this, place] {
    running_[place].id.store(0, std::memory_order_release);
    freePlaces_.push_back(place);
  });
}

}  // namespace sw
