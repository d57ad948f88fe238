#include "os/doorbell.h"

#include <cstdint>

#include "os/error.h"
#include "os/socket.h"

#ifdef __linux__
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#endif

namespace sw {

#ifdef __linux__
Doorbell createDoorbell() { return {Fd(check(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "eventfd")), Fd()}; }

void ringDoorbell(int ringEnd) {
  const uint64_t one = 1;
  uninterrupted([&] { return ::write(ringEnd, &one, sizeof one); });
}

void silenceDoorbell(int listenEnd) {
  // RWF_NOWAIT, which a musl system need not define.
  constexpr int kNoWait = 8;
  uint64_t rings = 0;
  const iovec buffer{&rings, sizeof rings};
  if (::syscall(SYS_preadv2, listenEnd, &buffer, 1, -1L, -1L, kNoWait) >= 0 || errno == EAGAIN) return;
  // An eventfd takes that flag only from Linux 5.8.
  if (waitReadable(listenEnd, 0)) uninterrupted([&] { return ::read(listenEnd, &rings, sizeof rings); });
}
#else
Doorbell createDoorbell() {
  auto ends = createSocketPair();
  return {std::move(ends.first), std::move(ends.second)};
}

// A bell that is too full to take this is ringing already.
void ringDoorbell(int ringEnd) { sendNow(ringEnd, "!"); }

void silenceDoorbell(int listenEnd) {
  char rings[512];
  receiveNow(listenEnd, rings);
}
#endif

}  // namespace sw
