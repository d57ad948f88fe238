#include "reactor/poller.h"

#ifndef __linux__

#include <sys/event.h>

#include <ctime>

#include "os/error.h"

namespace sw {
namespace {

constexpr timespec kNoWait{0, 0};

// Stands for the events of a descriptor that is not watched at all.
constexpr unsigned kUnwatched = 1U << 31;

// The flags with which a filter is added for these events, or 0 if they do not need it. Only a filter can
// report an error, so a descriptor that is watched for nothing keeps one, which fires once for each change.
unsigned flagsOf(int filter, unsigned events) {
  if (filter == EVFILT_READ) return events & kReadable ? EV_ADD : 0;
  if (events == 0) return EV_ADD | EV_CLEAR;
  return events & kWritable ? EV_ADD : 0;
}

int submitChanges(int poller, int fd, unsigned before, unsigned after) {
  struct kevent changes[4];
  int count = 0;
  for (const int filter : {EVFILT_READ, EVFILT_WRITE}) {
    const unsigned old = flagsOf(filter, before);
    const unsigned next = flagsOf(filter, after);
    if (old == next) continue;
    // Adding a filter again does not change its EV_CLEAR.
    for (const unsigned flags : {old != 0 ? EV_DELETE : 0U, next}) {
      if (flags == 0) continue;
      struct kevent* change = &changes[count++];
      EV_SET(change, fd, filter, flags, 0, 0, nullptr);
    }
  }
  return count == 0 ? 0 : ::kevent(poller, changes, count, nullptr, 0, &kNoWait);
}

unsigned eventsOf(const struct kevent& event) {
  // EV_EOF alone can come with bytes still unread, so it is left to read() and write() to tell of the end.
  const unsigned broken = (event.flags & EV_EOF) != 0 && event.fflags != 0 ? kBroken : 0U;
  if (event.filter == EVFILT_READ) return kReadable | broken;
  return (event.flags & EV_CLEAR) != 0 ? broken : kWritable | broken;
}

}  // namespace

Poller::Poller() : fd_(check(::kqueue(), "kqueue")) { setCloseOnExec(fd_.get()); }

void Poller::add(int fd, unsigned events) { change(fd, kUnwatched, events); }

void Poller::change(int fd, unsigned before, unsigned after) {
  check(submitChanges(fd_.get(), fd, before, after), "kevent");
}

void Poller::remove(int fd, unsigned before) { submitChanges(fd_.get(), fd, before, kUnwatched); }

size_t Poller::collect(std::span<Readiness, kBatch> ready) {
  struct kevent events[kBatch];
  const int count = ::kevent(fd_.get(), nullptr, 0, events, kBatch, &kNoWait);
  size_t listed = 0;
  for (int i = 0; i < count; i++) {
    if (const unsigned got = eventsOf(events[i])) ready[listed++] = {static_cast<int>(events[i].ident), got};
  }
  return listed;
}

}  // namespace sw

#endif
