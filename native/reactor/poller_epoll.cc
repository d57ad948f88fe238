#include "reactor/poller.h"

#ifdef __linux__

#include <sys/epoll.h>

#include "os/error.h"

namespace sw {
namespace {

int control(int poller, int operation, int fd, unsigned events) {
  epoll_event event{};
  if (events & kReadable) event.events |= EPOLLIN;
  if (events & kWritable) event.events |= EPOLLOUT;
  event.data.fd = fd;
  return ::epoll_ctl(poller, operation, fd, &event);
}

}  // namespace

Poller::Poller() : fd_(check(::epoll_create1(EPOLL_CLOEXEC), "epoll_create")) {}

void Poller::add(int fd, unsigned events) {
  check(control(fd_.get(), EPOLL_CTL_ADD, fd, events), "epoll_ctl");
}

void Poller::change(int fd, unsigned /*before*/, unsigned after) {
  check(control(fd_.get(), EPOLL_CTL_MOD, fd, after), "epoll_ctl");
}

void Poller::remove(int fd, unsigned /*before*/) { control(fd_.get(), EPOLL_CTL_DEL, fd, 0); }

size_t Poller::collect(std::span<Readiness, kBatch> ready) {
  epoll_event events[kBatch];
  const int count = ::epoll_wait(fd_.get(), events, kBatch, 0);
  for (int i = 0; i < count; i++) {
    const uint32_t got = events[i].events;
    ready[i] = {events[i].data.fd, (got & EPOLLIN ? kReadable : 0U) | (got & EPOLLOUT ? kWritable : 0U) |
                                       (got & (EPOLLERR | EPOLLHUP) ? kBroken : 0U)};
  }
  return count > 0 ? count : 0;
}

}  // namespace sw

#endif
