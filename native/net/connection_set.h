#pragma once

#include <memory>
#include <unordered_set>
#include <vector>

#include "net/connection.h"
#include "net/topics.h"
#include "protocol/deflate.h"
#include "protocol/field_index.h"
#include "shm/hub.h"

namespace sw {

// The connections that one worker owns, and what they share.
class ConnectionSet : Deferred {
 public:
  ConnectionSet(Reactor& reactor, Hub& hub, uint32_t slot, size_t maxBacklog);
  ConnectionSet(const ConnectionSet&) = delete;
  ConnectionSet& operator=(const ConnectionSet&) = delete;
  virtual ~ConnectionSet();

  // Takes a new client, or closes it if the server has maxConnection.
  void accept(const Port& port, Fd socket, const Peer& peer);
  // If it is open, `id` is in the table as this process's. `fds` has its socket, and then its files.
  void adopt(const Port& port, ConnectionId id, bool isOpen, std::span<Fd> fds, std::string_view saved);

  // Null unless it is open and here.
  Connection* find(ConnectionId id) const {
    Connection* connection = byIndex_[hub_.connections().indexOf(id)];
    return connection != nullptr && connection->id() == id ? connection : nullptr;
  }
  // Closing ones too. Nothing leaves the list before the end of the turn.
  const std::vector<std::unique_ptr<Connection>>& all() const { return all_; }
  uint32_t openCount() const { return state_.connections.load(std::memory_order_relaxed); }

  Reactor& reactor() const { return reactor_; }
  ConnectionTable& table() const { return hub_.connections(); }
  Topics& topics() { return topics_; }
  MessageDeflate& deflate() { return deflate_; }
  FieldIndex& fieldIndex() { return fieldIndex_; }
  // The value of the Date header.
  std::string_view httpDate();

  void setDrain(DrainPhase phase, bool hasSuccessor);
  DrainPhase phase() const { return phase_; }
  bool hasSuccessor() const { return hasSuccessor_; }

  // The output that waits for clients, also of connections that are closing.
  size_t backlog() const { return backlog_; }

  // For the connections.
  bool hasRoomFor(size_t size) const { return backlog_ + size <= maxBacklog_; }
  bool couldEverHold(size_t size) const { return size <= maxBacklog_; }
  void onBacklogChanged(Connection& connection, size_t before);
  void countRequest() {
    state_.requests.store(state_.requests.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  void forget(Connection& connection);
  void bury(Connection& connection);

 private:
  struct Free {
    void operator()(Connection** memory) const { std::free(static_cast<void*>(memory)); }
  };

  void onDeferred() override;
  Connection& insert(const Port& port, ConnectionId id, Transport transport);

  Reactor& reactor_;
  Hub& hub_;
  uint32_t slot_;
  Hub::Slot& state_;
  size_t maxBacklog_;
  size_t backlog_ = 0;
  DrainPhase phase_ = DrainPhase::kServing;
  bool hasSuccessor_ = false;
  Nanos nextRefusalWarning_ = 0;
  Nanos dateExpires_ = 0;
  char date_[64] = {};
  MessageDeflate deflate_;
  FieldIndex fieldIndex_;
  Topics topics_;
  // From calloc, so that only the pages in use exist.
  std::unique_ptr<Connection*[], Free> byIndex_;
  std::unordered_set<Connection*> backlogged_;
  std::vector<Connection*> gone_;
  std::vector<std::unique_ptr<Connection>> all_;
};

}  // namespace sw
