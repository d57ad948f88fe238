// The contract that both back ends of the poller keep.
#include "reactor/poller.h"

#include <sys/socket.h>

#include <array>
#include <map>
#include <set>
#include <vector>

#include "expect.h"
#include "os/error.h"

namespace {

using namespace sw;
using Events = std::map<int, unsigned>;

struct Pair {
  Pair() {
    int fds[2];
    check(::socketpair(AF_UNIX, SOCK_STREAM, 0, fds), "socketpair");
    watched.reset(fds[0]);
    peer.reset(fds[1]);
    setNonBlocking(fd());
    setNonBlocking(peer.get());
  }
  int fd() const { return watched.get(); }
  void receiveByte() const { expect(::write(peer.get(), "x", 1) == 1, "the peer writes"); }

  Fd watched;
  Fd peer;
};

Events collect(Poller& poller) {
  std::array<Readiness, Poller::kBatch> ready{};
  Events events;
  const size_t count = poller.collect(ready);
  for (size_t i = 0; i < count; i++) events[ready[i].fd] |= ready[i].events;
  return events;
}

void drain(int fd) {
  char bytes[4096];
  while (::read(fd, bytes, sizeof bytes) > 0) continue;
}

void staysReadyUntilRead() {
  Poller poller;
  const Pair pair;
  poller.add(pair.fd(), kReadable);
  expect(collect(poller).empty(), "nothing is ready at first");
  pair.receiveByte();
  for (int round = 0; round < 2; round++) {
    expect(collect(poller) == Events{{pair.fd(), kReadable}}, "unread input is reported each time");
  }
  drain(pair.fd());
  expect(collect(poller).empty(), "input that was read is not reported");
}

void nestsInAnotherLoop() {
  Poller poller;
  const Pair pair;
  poller.add(pair.fd(), kReadable);
  expect(!waitReadable(poller.fd(), 0), "the poller's descriptor is quiet at first");
  pair.receiveByte();
  expect(waitReadable(poller.fd(), 0), "it shows that there is work");
  drain(pair.fd());
  expect(collect(poller).empty() && !waitReadable(poller.fd(), 0), "and is quiet once that is done");
}

void reportsOnlyWhatIsAsked() {
  Poller poller;
  const Pair pair;
  pair.receiveByte();
  unsigned before = kReadable;
  poller.add(pair.fd(), before);
  for (const unsigned after : std::array<unsigned, 4>{kWritable, 0, kReadable, kWritable}) {
    poller.change(pair.fd(), before, after);
    expect(collect(poller) == (after ? Events{{pair.fd(), after}} : Events{}), "a change takes effect");
    before = after;
  }
  poller.remove(pair.fd(), before);
  expect(collect(poller).empty(), "a removed descriptor is silent");
  poller.add(pair.fd(), kReadable | kWritable);
  expect(collect(poller) == Events{{pair.fd(), kReadable | kWritable}}, "it can return, with both events");
}

void reportsRoomToWrite() {
  Poller poller;
  const Pair pair;
  const char bytes[4096] = {};
  while (::write(pair.fd(), bytes, sizeof bytes) > 0) continue;
  poller.add(pair.fd(), kWritable);
  expect(collect(poller).empty(), "a full socket is not writable");
  drain(pair.peer.get());
  expect(collect(poller) == Events{{pair.fd(), kWritable}}, "it is once the peer has read");
}

void reportsLastBytesAndEnd() {
  Poller poller;
  Pair pair;
  poller.add(pair.fd(), kReadable);
  pair.receiveByte();
  pair.peer.reset();
  char byte = 0;
  expect(collect(poller)[pair.fd()] & kReadable && ::read(pair.fd(), &byte, 1) == 1,
         "the last bytes are read");
  expect(collect(poller)[pair.fd()] & kReadable && ::read(pair.fd(), &byte, 1) == 0, "and then the end");
}

void reportsResetThoughNothingIsAsked() {
  Poller poller;
  Pair pair;
  poller.add(pair.fd(), 0);
  expect(::write(pair.fd(), "x", 1) == 1 && collect(poller).empty(), "room to write is not reported");
  pair.peer.reset();
  expect(collect(poller) == Events{{pair.fd(), kBroken}}, "a peer that leaves input unread is");
}

void reportsMoreThanOneBatch() {
  Poller poller;
  const std::vector<Pair> pairs(Poller::kBatch + 50);
  for (const Pair& pair : pairs) {
    poller.add(pair.fd(), kReadable);
    pair.receiveByte();
  }
  std::set<int> seen;
  for (int round = 0; round < 2; round++) {
    for (const auto& [fd, events] : collect(poller)) seen.insert(fd);
  }
  expect(seen.size() == pairs.size(), "descriptors that stay ready do not starve the others");
}

bool refusesClosedDescriptor() {
  Poller poller;
  try {
    poller.add(1 << 20, kReadable);
  } catch (const SystemError& error) {
    return error.number == EBADF;
  }
  return false;
}

}  // namespace

int main() {
  staysReadyUntilRead();
  nestsInAnotherLoop();
  reportsOnlyWhatIsAsked();
  reportsRoomToWrite();
  reportsLastBytesAndEnd();
  reportsResetThoughNothingIsAsked();
  reportsMoreThanOneBatch();
  expect(refusesClosedDescriptor(), "a descriptor that is not open is refused");
}
