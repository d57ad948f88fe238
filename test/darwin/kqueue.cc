// kqueue on top of epoll. As on macOS, a descriptor without a filter reports nothing, not even an error.
#include <sys/epoll.h>
#include <sys/event.h>

#include <cerrno>
#include <map>
#include <vector>

namespace {

// By queue and descriptor: the filters, as epoll's flags. A queue is used by the thread that made it.
thread_local std::map<int, std::map<int, uint32_t>>* const queues =
    new std::map<int, std::map<int, uint32_t>>;

int apply(int queue, const struct kevent& change) {
  const int fd = static_cast<int>(change.ident);
  const uint32_t filter = change.filter == EVFILT_READ ? EPOLLIN : EPOLLOUT;
  const uint32_t before = (*queues)[queue][fd];
  uint32_t after = before | filter;
  if ((change.flags & EV_DELETE) != 0) {
    if ((before & filter) == 0) return errno = ENOENT, -1;
    after = before & ~(filter == EPOLLOUT ? filter | EPOLLET : filter);
  } else if ((before & filter) == 0 && (change.flags & EV_CLEAR) != 0) {
    after |= EPOLLET;
  }
  epoll_event event{after, {.fd = fd}};
  const int operation = before == 0 ? EPOLL_CTL_ADD : after == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
  if (::epoll_ctl(queue, operation, fd, &event) < 0) return -1;
  (*queues)[queue][fd] = after;
  return 0;
}

}  // namespace

int kqueue() {
  const int queue = ::epoll_create1(0);
  queues->erase(queue);
  return queue;
}

int kevent(int queue, const struct kevent* changes, int changeCount, struct kevent* events, int room,
           const timespec* /*timeout*/) {
  for (int i = 0; i < changeCount; i++) {
    if (apply(queue, changes[i]) < 0) return -1;
  }
  if (room == 0) return 0;
  std::vector<epoll_event> ready(room);
  ready.resize(std::max(0, ::epoll_wait(queue, ready.data(), room, 0)));
  int count = 0;
  for (const epoll_event& got : ready) {
    const uint32_t filters = (*queues)[queue][got.data.fd];
    const bool ended = (got.events & (EPOLLHUP | EPOLLERR)) != 0;
    for (const uint32_t filter : {EPOLLIN, EPOLLOUT}) {
      if (count == room || (filters & filter) == 0 || !(ended || (got.events & filter) != 0)) continue;
      const bool clears = filter == EPOLLOUT && (filters & EPOLLET) != 0;
      EV_SET(&events[count++], got.data.fd, filter == EPOLLIN ? EVFILT_READ : EVFILT_WRITE,
             (ended ? EV_EOF : 0) | (clears ? EV_CLEAR : 0), (got.events & EPOLLERR) != 0 ? ECONNRESET : 0, 0,
             nullptr);
    }
  }
  return count;
}
