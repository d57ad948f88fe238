#pragma once

#include <list>
#include <optional>

#include "net/descriptor_budget.h"
#include "net/descriptor_channel.h"
#include "net/router.h"

namespace sw {

// Takes clients and datagrams from the listeners that every worker shares.
class Acceptor {
 public:
  Acceptor(Hub& hub, PostOffice& post, ConnectionSet& connections, DescriptorChannel& channel,
           DescriptorBudget& budget, uint32_t slot, bool byAddress);
  Acceptor(const Acceptor&) = delete;
  Acceptor& operator=(const Acceptor&) = delete;
  ~Acceptor() { stop(); }

  void start(const Ports& ports);
  // For a port that is opened later, and for one whose listener is about to be closed.
  void add(const Port& port);
  void remove(const Port& port);
  // Stops for good. `takeWaiting` first takes the clients in the backlog, which closing a listener would
  // reset.
  void finish(bool takeWaiting);
  // Another worker has stepped back, so this one may no longer be ahead.
  void onDoorbell();

 private:
  struct Listener final : Watcher {
    Listener(Acceptor& acceptor, const Port& port) : acceptor(acceptor), port(port) {}
    void onReady(unsigned /*events*/) override { acceptor.onReady(port); }

    Acceptor& acceptor;
    const Port& port;
  };

  struct Unpassed {
    const Port* port;
    Fd socket;
    Peer peer;
    uint32_t seat;
  };

  void stop();
  void onReady(const Port& port);
  bool acceptOne(const Port& port);
  void waitForDescriptors(const Port& port);
  void receiveDatagrams(const Port& port);
  bool passOn();
  std::optional<uint32_t> lessLoadedSlot() const;
  uint64_t acceptedByOthers() const;
  void stepBack(Nanos span);
  void onStepBackOver();
  void watchStreams(bool on);

  Reactor& reactor_;
  Hub& hub_;
  PostOffice& post_;
  ConnectionSet& connections_;
  DescriptorChannel& channel_;
  DescriptorBudget& budget_;
  uint32_t slot_;
  Hub::Slot& state_;
  bool byAddress_;
  bool started_ = false;
  bool stopped_ = false;
  std::list<Listener> listeners_;
  std::optional<Unpassed> unpassed_;
  Alarm stepBackAlarm_;
  uint64_t othersAtStepBack_ = 0;
  Nanos greedyUntil_ = 0;
};

}  // namespace sw
