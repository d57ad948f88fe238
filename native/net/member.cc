#include "net/member.h"

#include "os/doorbell.h"

namespace sw {
namespace {

// A little longer than it takes to wake a process.
constexpr Nanos kSpinTime = 60 * kMicrosecond;
constexpr unsigned kMaxSpinPenalty = 64;
constexpr uint32_t kMailPerRound = 1024;

}  // namespace

Member::Member(Reactor& reactor, MemberOptions options, Ports ports)
    : reactor_(reactor),
      options_(std::move(options)),
      ports_(std::move(ports)),
      hub_(options_.memory, options_.shape),
      slot_(slotOf(options_.address)),
      processInbox_(hub_.mailRing(hub_.processInbox(slot_))),
      seatInbox_(hub_.mailRing(hub_.seatInbox(seatOf(slot_)))),
      relay_(hub_.mailRing(hub_.relay(seatOf(slot_)))),
      post_(reactor, hub_, options_.address, options_.doorbells),
      tenure_(hub_, post_, slot_),
      tasks_(reactor, hub_, post_, options_.address, options_.sink),
      connections_(reactor, hub_, slot_, options_.maxOutputBytes),
      channel_(reactor, hub_, options_.channels, slot_),
      budget_(hub_, connections_, ports_, slot_),
      router_(hub_, post_, tenure_, connections_, ports_, seatOf(slot_)),
      acceptor_(hub_, post_, connections_, channel_, budget_, slot_, options_.dispatchByAddress),
      passedClients_(connections_, ports_, channel_, budget_),
      handover_(hub_, post_, connections_, ports_, channel_, budget_, slot_) {
  reactor_.watch(options_.ownDoorbell, *this, kReadable);
  reactor_.add(*this);
  reactor_.hold();
  reactor_.ensureTurn();
}

Member::~Member() {
  reactor_.unwatch(options_.ownDoorbell);
  reactor_.remove(*this);
  reactor_.cancel(*this);
  setHolding(false);
}

void Member::start() {
  tenure_.start();
  advanceTenure();
  reactor_.ensureTurn();
}

void Member::openPort(std::unique_ptr<Port> port) {
  const size_t index = port->index;
  closeListener(index);
  replacedPorts_.push_back(std::exchange(ports_[index], std::move(port)));
  acceptor_.add(*ports_[index]);
}

void Member::closeListener(size_t index) {
  acceptor_.remove(port(index));
  port(index).listener.reset();
}

void Member::setHolding(bool holding) {
  if (std::exchange(holding_, holding) == holding) return;
  if (holding) return reactor_.hold();
  reactor_.release();
}

void Member::expectMail() {
  expectsMail_ = true;
  reactor_.ensureTurn();
}

void Member::advanceTenure() {
  while (tenure_.advance()) {
    if (tenure_.holds()) {
      handover_.onSeatTaken();
    } else if (slot_ < hub_.workerSlots()) {
      budget_.start();
      acceptor_.start(ports_);
      passedClients_.start();
    }
  }
}

void Member::onReady(unsigned /*events*/) {
  silenceDoorbell(options_.ownDoorbell);
  acceptor_.onDoorbell();
  if (processInbox_.isBeingWritten() || (tasks_.wantsTask() && hub_.sharedTasks().isBeingWritten())) {
    expectsMail_ = true;
    spinsToSkip_ = 0;
  }
  readMail();
}

// A holder whose heir lags leaves its mail in the inbox, where it holds its senders up.
bool Member::mayRead() const { return tenure_.holds() && !post_.hasWaiting(hub_.relay(seatOf(slot_))); }

bool Member::hasMail(bool orTask) const {
  return !processInbox_.empty() || (mayRead() && !seatInbox_.empty()) ||
         (tenure_.stage() == Tenure::Stage::kHeir && !relay_.empty()) || tenure_.canAdvance() ||
         (orTask && tenure_.serves() && tasks_.hasTask());
}

template <typename Handler>
void Member::read(Ring& ring, uint32_t count, Handler handler) {
  for (; count > 0 && (awaitedTask_ != 0 || !reactor_.events().full()); count--) {
    auto record = ring.peek();
    if (!record) return;
    const auto envelope = takeValue<Envelope>(*record);
    handler(envelope, *record);
    ring.pop();
    // What is taken out while the relay is full would be lost with this process.
    if (&ring == &seatInbox_ && !mayRead()) return;
  }
}

void Member::readMail() {
  if (!hasMail(false)) return;
  advanceTenure();
  // Counted first, so that what a task sent to a connection here is dealt with before the task's result.
  const uint32_t ownCount = std::min(processInbox_.count(), kMailPerRound);
  if (tenure_.stage() == Tenure::Stage::kHeir) {
    read(relay_, relay_.count(), [this](const Envelope& envelope, std::string_view payload) {
      if (envelope.type >= Mail::kAdopt) return handover_.adopt(envelope, payload);
      receiveForSeat(envelope, payload);
    });
  } else if (mayRead()) {
    read(seatInbox_, seatInbox_.count(),
         [this](const Envelope& envelope, std::string_view payload) { receiveForSeat(envelope, payload); });
    if (seatInbox_.empty()) router_.onInboxEmpty();
  }
  read(processInbox_, ownCount, [this](const Envelope& envelope, std::string_view payload) {
    if (envelope.to != options_.address) return;
    if (envelope.type != Mail::kResult || envelope.id != awaitedTask_) return emit(envelope, payload);
    if (!awaitedResult_) awaitedResult_ = {envelope, Bytes(payload)};
  });
}

void Member::receiveForSeat(const Envelope& envelope, std::string_view payload) {
  if (envelope.type != Mail::kPipeMessage) return router_.receive(envelope, payload);
  // The heir takes all new work, so a message is for it, however long this process has to stay.
  if (tenure_.relays()) return post_.toHeir(envelope, payload);
  emit(envelope, payload);
}

void Member::emit(const Envelope& envelope, std::string_view payload) {
  reactor_.emit({options_.sink, static_cast<uint32_t>(envelope.type), static_cast<double>(envelope.id),
                 envelope.format, envelope.from, envelope.detail},
                payload);
}

bool Member::beforeSleep(bool mayContinue) {
  bool found = hasMail(true);
  if (!found && std::exchange(expectsMail_, false) && mayContinue) found = spin(true);
  if (!found) {
    setWishes(true, true);
    if (!hasMail(true)) return false;
  }
  setWishes(false, true);
  readMail();
  if (tenure_.serves()) tasks_.take();
  if (!mayContinue) reactor_.defer(*this);
  return true;
}

void Member::setWishes(bool asleep, bool orTask) {
  // The cache line is written only for a change, since senders keep reading it.
  const auto set = [](std::atomic<bool>& wish, bool value) {
    if (wish.load() != value) wish = value;
  };
  set(hub_.slot(slot_).wantsMail, asleep);
  set(hub_.slot(slot_).wantsTask, asleep && orTask && tenure_.serves() && tasks_.wantsTask());
}

// Each spin that finds nothing doubles the number that are skipped, so slow tasks cost their callers little.
bool Member::spin(bool orTask) {
  if (!options_.maySpin) return false;
  if (spinsToSkip_ > 0) {
    spinsToSkip_--;
    return false;
  }
  setWishes(false, orTask);
  for (const Nanos end = monotonicNow() + kSpinTime; monotonicNow() < end; relaxCpu()) {
    if (!hasMail(orTask)) continue;
    spinPenalty_ = 0;
    return true;
  }
  spinsToSkip_ = spinPenalty_;
  spinPenalty_ = std::min(spinPenalty_ * 2 + 1, kMaxSpinPenalty);
  return false;
}

std::optional<Member::Result> Member::awaitResult(uint64_t taskId, Nanos timeout) {
  const Nanos end = monotonicNow() + timeout;
  awaitedTask_ = taskId;
  // This process takes no task while it blocks, so one that it was woken for must go to another.
  setWishes(false, false);
  if (!hub_.sharedTasks().empty()) post_.wakeOneTaskWorker();
  spin(false);
  for (readMail(); !awaitedResult_ && monotonicNow() < end; readMail()) {
    post_.retry();
    setWishes(true, false);
    if (hasMail(false)) continue;
    Nanos span = post_.hasWaiting() ? kMillisecond : end - monotonicNow();
    if (tasks_.needsReminder()) span = std::min(span, TaskDesk::kReminderPeriod);
    if (!waitReadable(options_.ownDoorbell, toWaitMs(span))) tasks_.remind();
    silenceDoorbell(options_.ownDoorbell);
  }
  awaitedTask_ = 0;
  reactor_.ensureTurn();
  return std::exchange(awaitedResult_, std::nullopt);
}

size_t Member::drain(DrainPhase phase, bool hasSuccessor) {
  advanceTenure();
  acceptor_.finish(!hasSuccessor);
  for (const auto& port : ports_) port->listener.reset();
  // An heir first takes all that is on its way to it, and the seat.
  if (tenure_.stage() == Tenure::Stage::kHeir && phase != DrainPhase::kGivingUp) return 1;
  if (!tenure_.holds()) tenure_.leave();
  if (hasSuccessor) passedClients_.stop();
  // The first step only stops the reading: what was read before it may still be on its way to JavaScript.
  const bool first = connections_.phase() == DrainPhase::kServing && phase != DrainPhase::kGivingUp;
  if (first) phase = DrainPhase::kFinishing;
  connections_.setDrain(phase, hasSuccessor);

  const uint32_t toMove = drainConnections(phase);
  hub_.slot(slot_).descriptorsToMove = toMove;
  if (hasSuccessor && connections_.openCount() + toMove == 0 && !post_.hasWaiting(hub_.relay(seatOf(slot_))))
    tenure_.leave();
  const bool waits = first || post_.hasWaiting() || (hasSuccessor && channel_.awaitsReceipts());
  return connections_.all().size() + (waits ? 1 : 0);
}

uint32_t Member::drainConnections(DrainPhase phase) {
  uint32_t toMove = 0;
  bool heirKeepsUp = tenure_.holds();
  for (const auto& connection : connections_.all()) {
    if (phase == DrainPhase::kGivingUp) connection->giveUp();
    const bool isReady = !connection->isOpen() || connection->session().drain(phase);
    connection->hurry();
    if (connection->isGone() || !connection->canMove()) continue;
    if (isReady && heirKeepsUp) heirKeepsUp = handover_.send(*connection);
    if (!connection->isGone()) toMove += 1 + connection->output().fileCount();
  }
  return toMove;
}

}  // namespace sw
