#pragma once

#include <unistd.h>

#include <cstddef>
#include <utility>

namespace sw {

// Owns one descriptor.
class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(other.release()) {}
  Fd& operator=(Fd&& other) noexcept {
    reset(other.release());
    return *this;
  }
  ~Fd() { reset(); }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }
  int release() { return std::exchange(fd_, -1); }
  void reset(int fd = -1) {
    if (fd_ >= 0) ::close(fd_);
    fd_ = fd;
  }

 private:
  int fd_ = -1;
};

// A copy that closes on exec. Throws SystemError.
Fd duplicate(int fd);
void setNonBlocking(int fd);
void setCloseOnExec(int fd);

// How many descriptors this process may have.
size_t descriptorLimit();
// The number that the next descriptor would get, or -1 if there can be none. `open` is any open descriptor.
int lowestFreeDescriptor(int open);
// It misses those that lie far above the others.
size_t countOpenDescriptors();

// Blocks until `fd` is readable, or writable. False on a timeout or a signal. A negative timeout is none.
bool waitReadable(int fd, int timeoutMs);
bool waitWritable(int fd, int timeoutMs);

}  // namespace sw
