// Making a server's shared resources and joining them, and what the master does as processes come and go.
#include "binding/environment.h"
#include "binding/member_handle.h"
#include "binding/modules.h"
#include "binding/options.h"
#include "binding/ports.h"
#include "os/doorbell.h"
#include "os/error.h"

namespace sw {
namespace {

HubShape readShape(const Options& shape) {
  return {shape.uint32("workers"),        shape.uint32("taskWorkers"),     shape.uint32("seats"),
          shape.uint32("maxConnections"), shape.uint32("taskConcurrency"), shape.uint32("taskQueueSize"),
          shape.uint32("taskRingBytes"),  shape.uint32("mailRingBytes")};
}

int createHubMemory(const Call& call) {
  return createSharedMemory(Hub::sizeFor(readShape(Options(call[0])))).release();
}

Napi::Value toPair(const Call& call, Fd first, Fd second) {
  return numbersToArray(call.env(),
                        {static_cast<double>(first.release()), static_cast<double>(second.release())});
}

Napi::Value newDoorbell(const Call& call) {
  Doorbell doorbell = createDoorbell();
  return toPair(call, std::move(doorbell.listenEnd), std::move(doorbell.ringEnd));
}

Napi::Value newSocketPair(const Call& call) {
  auto ends = createSocketPair();
  return toPair(call, std::move(ends.first), std::move(ends.second));
}

Napi::Value openMember(const Call& call) {
  const Options given(call[0]);
  MemberOptions options{
      .shape = readShape(given.object("shape")),
      .memory = given.int32("memory"),
      .address = given.uint32("address"),
      .sink = given.uint32("sink"),
      .ownDoorbell = given.int32("ownDoorbell"),
      .doorbells = given.integers("doorbells"),
      .channels = {given.integers("channels"), given.int32("newClientEnd"), given.int32("handoverEnd")},
      .maxOutputBytes = given.size("maxOutputBytes"),
      .dispatchByAddress = given.flag("dispatchByAddress"),
      .maySpin = given.flag("maySpin")};
  Ports ports;
  for (const Options& port : given.objects("ports")) ports.push_back(readPort(port, ports.size()));
  // Other processes may name a port that this one has yet to open.
  while (ports.size() < given.size("portCount")) {
    ports.push_back(std::make_unique<Port>());
    ports.back()->index = static_cast<uint16_t>(ports.size() - 1);
  }
  return newHandle(call, std::make_unique<MemberHandle>(call.environment().reactor(), std::move(options),
                                                        std::move(ports)));
}

void startMember(const Call& call) { memberOf(call).start(); }

void holdProcess(const Call& call) { memberOf(call).setHolding(call.boolean(1)); }

double outputBacklog(const Call& call) { return static_cast<double>(memberOf(call).connections().backlog()); }

double drainMember(const Call& call) {
  return static_cast<double>(memberOf(call).drain(static_cast<DrainPhase>(call.uint32(1)), call.boolean(2)));
}

uint32_t slotArgument(const Call& call) {
  const uint32_t slot = call.uint32(1);
  if (slot >= memberOf(call).hub().slotCount())
    throw UsageError("ERR_INVALID_ARGUMENT", "There is no such slot.");
  return slot;
}

uint32_t occupySlot(const Call& call) { return memberOf(call).hub().occupy(slotArgument(call)); }

void retireSlot(const Call& call) {
  const uint32_t slot = slotArgument(call);
  memberOf(call).hub().slot(slot).retiring = true;
  memberOf(call).post().wakeSeat(seatOf(slot));
}

void vacateSlot(const Call& call) {
  Member& member = memberOf(call);
  member.hub().vacate(slotArgument(call));
  // The dead process may have owed any of them a ring, or have been woken for a task that is still there.
  for (uint32_t slot = 0; slot < member.hub().slotCount(); slot++) {
    if (member.hub().slot(slot).address != 0) member.post().ring(slot);
  }
}

// For each: its id, its caller, and how many milliseconds it has run.
Napi::Value runningTasks(const Call& call) {
  std::vector<double> fields;
  for (const Hub::RunningTask& task : memberOf(call).hub().runningTasks(slotArgument(call))) {
    const uint64_t id = task.id;
    const ProcessAddress caller = task.caller;
    const Nanos age = monotonicNow() - task.startedAt;
    if (id == 0 || task.id != id) continue;
    fields.insert(fields.end(), {static_cast<double>(id), static_cast<double>(caller),
                                 static_cast<double>(age) / kMillisecond});
  }
  return numbersToArray(call.env(), fields);
}

// The address of every process that has a slot.
Napi::Value listMembers(const Call& call) {
  Hub& hub = memberOf(call).hub();
  std::vector<double> addresses;
  for (uint32_t slot = 0; slot < hub.slotCount(); slot++) {
    if (const ProcessAddress address = hub.slot(slot).address) addresses.push_back(address);
  }
  return numbersToArray(call.env(), addresses);
}

// In the order of HubCounters in lib/server/native.ts.
Napi::Value hubCounters(const Call& call) {
  Hub& hub = memberOf(call).hub();
  // The queues first: a task is noted as running before it leaves them, so it cannot be missed in both.
  const double queued = hub.sharedTasks().count() + hub.queuedTargetedTasks();
  double accepted = 0;
  double requests = 0;
  double running = 0;
  double busySeats = 0;
  for (uint32_t seat = 0; seat < hub.shape().seats; seat++) {
    const double before = running;
    for (uint32_t slot = seat * kSlotsPerSeat; seatOf(slot) == seat; slot++) {
      accepted += static_cast<double>(hub.slot(slot).accepted);
      requests += static_cast<double>(hub.slot(slot).requests);
      for (const Hub::RunningTask& task : hub.runningTasks(slot)) running += task.id != 0 ? 1 : 0;
    }
    busySeats += running > before ? 1 : 0;
  }
  const auto lastTaskId = static_cast<double>(hub.counters().lastTaskId);
  return numbersToArray(call.env(), {static_cast<double>(hub.connectionCount()), accepted, requests, queued,
                                     running, busySeats, lastTaskId});
}

}  // namespace

void exportHub(Exports& exports) {
  exports.add<createHubMemory>("createHubMemory");
  exports.add<newDoorbell>("createDoorbell");
  exports.add<newSocketPair>("createSocketPair");
  exports.add<openMember>("openMember");
  exports.add<startMember>("startMember");
  exports.add<holdProcess>("holdProcess");
  exports.add<outputBacklog>("outputBacklog");
  exports.add<drainMember>("drainMember");
  exports.add<occupySlot>("occupySlot");
  exports.add<retireSlot>("retireSlot");
  exports.add<vacateSlot>("vacateSlot");
  exports.add<runningTasks>("runningTasks");
  exports.add<listMembers>("listMembers");
  exports.add<hubCounters>("hubCounters");
}

}  // namespace sw
