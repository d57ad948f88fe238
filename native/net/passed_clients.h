#pragma once

#include "net/descriptor_budget.h"
#include "net/descriptor_channel.h"
#include "net/router.h"

namespace sw {

// Takes the new clients that other workers have accepted for this one, as they do with dispatch by address.
// Each comes with the index of its port as its tag.
class PassedClients final : Watcher {
 public:
  PassedClients(ConnectionSet& connections, const Ports& ports, DescriptorChannel& channel,
                DescriptorBudget& budget);
  PassedClients(const PassedClients&) = delete;
  PassedClients& operator=(const PassedClients&) = delete;
  ~PassedClients() { stop(); }

  void start();
  void stop();

 private:
  void onReady(unsigned events) override;

  ConnectionSet& connections_;
  const Ports& ports_;
  DescriptorChannel& channel_;
  DescriptorBudget& budget_;
  Alarm resumeAlarm_;
};

}  // namespace sw
