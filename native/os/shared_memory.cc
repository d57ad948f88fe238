#include "os/shared_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <string>

#include "os/bytes.h"
#include "os/clock.h"
#include "os/error.h"

namespace sw {
namespace {

constexpr size_t kHugePage = size_t{2} * 1024 * 1024;

#ifdef __linux__
constexpr int kReleaseAdvice = MADV_REMOVE;

Fd openAnonymous() { return Fd(check(::memfd_create("swoole-node", MFD_CLOEXEC), "memfd_create")); }
#else
constexpr int kReleaseAdvice = MADV_FREE;

Fd openAnonymous() {
  // The clock alone is too coarse to tell two threads apart. macOS allows 31 characters.
  static std::atomic<Nanos> serial = monotonicNow();
  const std::string name = "/sw" + std::to_string(::getpid()) + "." + std::to_string(serial++);
  Fd fd(check(::shm_open(name.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600), "shm_open"));
  ::shm_unlink(name.c_str());
  return fd;
}
#endif

}  // namespace

Fd createSharedMemory(size_t size) {
  Fd fd = openAnonymous();
  check(::ftruncate(fd.get(), static_cast<off_t>(size)), "ftruncate");
  return fd;
}

Fd reserveSharedMemory(size_t size) {
  Fd fd = createSharedMemory(size);
#ifdef __linux__
  // In steps, because a signal undoes the call that it interrupts.
  constexpr size_t kStep = size_t{4} * 1024 * 1024;
  for (size_t at = 0; at < size; at += kStep) {
    const auto length = static_cast<off_t>(std::min(kStep, size - at));
    check(uninterrupted([&] { return ::fallocate(fd.get(), 0, static_cast<off_t>(at), length); }),
          "fallocate");
  }
#endif
  return fd;
}

Mapping::Mapping(int fd, size_t size, size_t offset) : size_(size) {
  // A huge page must begin at a multiple of its size, so a large mapping is placed within a reservation.
  const size_t slack = size < kHugePage ? 0 : kHugePage;
  const size_t mapped = roundUp(size, static_cast<size_t>(::sysconf(_SC_PAGESIZE)));
  void* room = ::mmap(nullptr, mapped + slack, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (room == MAP_FAILED) throw SystemError(errno, "mmap");
  const size_t skipped = slack == 0 ? 0 : -reinterpret_cast<uintptr_t>(room) % kHugePage;
  data_ = static_cast<char*>(room) + skipped;
  if (::mmap(data_, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, static_cast<off_t>(offset)) ==
      MAP_FAILED) {
    const int error = errno;
    ::munmap(room, mapped + slack);
    throw SystemError(error, "mmap");
  }
#ifdef __linux__
  // A core dump would read, and so allocate, every page that was never touched. Those would then stay for as
  // long as any process has the memory.
  ::madvise(data_, size, MADV_DONTDUMP);
#endif
  if (skipped > 0) ::munmap(room, skipped);
  if (slack > skipped) ::munmap(data_ + mapped, slack - skipped);
}

void Mapping::preferHugePages() const {
#ifdef __linux__
  // MADV_COLLAPSE of Linux 6.1, which older headers lack.
  constexpr int kCollapse = 25;
  // Page by page, so that a system which has none to spare is asked only once.
  for (size_t at = 0; at + kHugePage <= size_; at += kHugePage) {
    if (::madvise(data_ + at, kHugePage, kCollapse) != 0 && errno != EAGAIN) return;
  }
#endif
}

Mapping::~Mapping() { ::munmap(data_, size_); }

void releasePages(char* start, size_t size) { ::madvise(start, size, kReleaseAdvice); }

}  // namespace sw
