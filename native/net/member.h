#pragma once

#include <optional>

#include "net/acceptor.h"
#include "net/handover.h"
#include "net/passed_clients.h"
#include "net/task_desk.h"

namespace sw {

// The descriptors stay their giver's, and must outlive the member.
struct MemberOptions {
  HubShape shape{};
  int memory = -1;
  ProcessAddress address = 0;
  uint32_t sink = 0;
  int ownDoorbell = -1;
  std::vector<int> doorbells;
  SeatChannels channels;
  size_t maxOutputBytes = 0;
  bool dispatchByAddress = false;
  // Waiting for mail by polling makes sense only if its sender can run meanwhile.
  bool maySpin = false;
};

// One process of a server: master, worker, task worker or user process. It reads that process's mail.
class Member : Watcher, Deferred, Pollable {
 public:
  struct Result {
    Envelope envelope;
    Bytes payload;
  };

  Member(Reactor& reactor, MemberOptions options, Ports ports);
  Member(const Member&) = delete;
  Member& operator=(const Member&) = delete;
  virtual ~Member();

  Hub& hub() { return hub_; }
  PostOffice& post() { return post_; }
  TaskDesk& tasks() { return tasks_; }
  Router& router() { return router_; }
  ConnectionSet& connections() { return connections_; }

  // It serves from now on, or from when the seat's holder retires.
  void start();
  Port& port(size_t index) { return *ports_.at(index); }
  // Opens a port in place of the one that has its index, whose connections stay as they are.
  void openPort(std::unique_ptr<Port> port);
  // Takes no more clients there.
  void closeListener(size_t index);
  // Whether it keeps the process running, as it does at first.
  void setHolding(bool holding);
  // Mail is likely to come in a moment.
  void expectMail();
  // One step of leaving. Returns how many things it must still wait for.
  size_t drain(DrainPhase phase, bool hasSuccessor);
  // Blocks. Other mail is dealt with, or queued for JavaScript, meanwhile.
  std::optional<Result> awaitResult(uint64_t taskId, Nanos timeout);

 private:
  void onReady(unsigned events) override;
  // Any turn ends in beforeSleep().
  void onDeferred() override {}
  bool beforeSleep(bool mayContinue) override;

  bool hasMail(bool orTask) const;
  void readMail();
  template <typename Handler>
  void read(Ring& ring, uint32_t count, Handler handler);
  bool mayRead() const;
  void receiveForSeat(const Envelope& envelope, std::string_view payload);
  void emit(const Envelope& envelope, std::string_view payload);
  void advanceTenure();
  // Returns how many descriptors are still to move.
  uint32_t drainConnections(DrainPhase phase);
  bool spin(bool orTask);
  void setWishes(bool asleep, bool orTask);

  Reactor& reactor_;
  MemberOptions options_;
  Ports ports_;
  // Connections may still refer to these.
  Ports replacedPorts_;
  Hub hub_;
  uint32_t slot_;
  Ring processInbox_;
  Ring seatInbox_;
  Ring relay_;
  PostOffice post_;
  Tenure tenure_;
  TaskDesk tasks_;
  ConnectionSet connections_;
  DescriptorChannel channel_;
  DescriptorBudget budget_;
  Router router_;
  Acceptor acceptor_;
  PassedClients passedClients_;
  Handover handover_;
  bool holding_ = true;
  bool expectsMail_ = false;
  unsigned spinsToSkip_ = 0;
  unsigned spinPenalty_ = 0;
  uint64_t awaitedTask_ = 0;
  std::optional<Result> awaitedResult_;
};

}  // namespace sw
