#include "os/fd.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include <algorithm>
#include <climits>

#include "os/error.h"

#ifndef __linux__
#include <sys/sysctl.h>
#endif

namespace sw {
namespace {

bool waitFor(int fd, short events, int timeoutMs) {
  pollfd entry{fd, events, 0};
  return ::poll(&entry, 1, timeoutMs) > 0;
}

}  // namespace

Fd duplicate(int fd) { return Fd(check(::fcntl(fd, F_DUPFD_CLOEXEC, 0), "dup")); }

void setNonBlocking(int fd) {
  const int flags = check(::fcntl(fd, F_GETFL), "fcntl");
  check(::fcntl(fd, F_SETFL, flags | O_NONBLOCK), "fcntl");
}

void setCloseOnExec(int fd) { check(::fcntl(fd, F_SETFD, FD_CLOEXEC), "fcntl"); }

size_t descriptorLimit() {
  rlimit limits{};
  int most = INT_MAX;
  ::getrlimit(RLIMIT_NOFILE, &limits);
#ifndef __linux__
  // macOS lets a process set any limit, and enforces this one besides.
  size_t size = sizeof most;
  ::sysctlbyname("kern.maxfilesperproc", &most, &size, nullptr, 0);
#endif
  return std::min<rlim_t>(limits.rlim_cur, most);
}

int lowestFreeDescriptor(int open) { return Fd(::fcntl(open, F_DUPFD_CLOEXEC, 0)).get(); }

size_t countOpenDescriptors() {
  constexpr int kWidestGap = 64;
  size_t count = 0;
  for (int fd = 0, last = 0; fd <= last + kWidestGap; fd++) {
    if (::fcntl(fd, F_GETFD) < 0) continue;
    count++;
    last = fd;
  }
  return count;
}

bool waitReadable(int fd, int timeoutMs) { return waitFor(fd, POLLIN, timeoutMs); }
bool waitWritable(int fd, int timeoutMs) { return waitFor(fd, POLLOUT, timeoutMs); }

}  // namespace sw
