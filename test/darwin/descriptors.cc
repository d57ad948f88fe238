// The ways in which XNU's calls on descriptors differ from those of Linux, each with the kernel's function
// that does it. The linker's --wrap puts these in place of libc's for the addon alone.
#include <darwin.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <vector>

extern "C" {
int __real_accept(int listener, sockaddr* address, socklen_t* size);
int __real_close(int fd);
int __real_fcntl(int fd, int command, ...);
int __real_getsockopt(int socket, int level, int option, void* value, socklen_t* size);
ssize_t __real_recvmsg(int socket, msghdr* message, int flags);
ssize_t __real_sendmsg(int socket, const msghdr* message, int flags);
ssize_t __real_sendto(int socket, const void* data, size_t size, int flags, const sockaddr* to,
                      socklen_t toSize);
int __real_shutdown(int socket, int how);
int __real_socket(int family, int kind, int protocol);
int __real_socketpair(int family, int kind, int protocol, int* ends);
}

namespace {

constexpr int kNonBlockingSend = 0x20000;
// A socket has this priority while it is in a message, which every process that has it can see.
constexpr int kInFlight = 5;

int fail(int error) { return errno = error, -1; }

// -1 if it is no socket.
int optionOf(int socket, int option) {
  int value = -1;
  socklen_t size = sizeof value;
  __real_getsockopt(socket, SOL_SOCKET, option, &value, &size);
  return value;
}

void setOption(int socket, int option, int value) {
  ::setsockopt(socket, SOL_SOCKET, option, &value, sizeof value);
}

std::vector<int> descriptorsIn(const msghdr& message) {
  const cmsghdr* rights = CMSG_FIRSTHDR(&message);
  std::vector<int> fds(rights == nullptr ? 0 : (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int));
  if (!fds.empty()) std::memcpy(fds.data(), CMSG_DATA(rights), fds.size() * sizeof(int));
  return fds;
}

void markInFlight(const msghdr& message, bool inFlight) {
  for (const int fd : descriptorsIn(message)) {
    if (optionOf(fd, SO_ACCEPTCONN) == 0) setOption(fd, SO_PRIORITY, inFlight ? kInFlight : 0);
  }
}

bool hasOtherCopy(int fd) {
  struct stat own {};
  struct stat other {};
  ::fstat(fd, &own);
  for (int candidate = 0; candidate < fd + 4096; candidate++) {
    if (candidate != fd && ::fstat(candidate, &other) == 0 && other.st_ino == own.st_ino) return true;
  }
  return false;
}

// sosendcheck(): only MSG_NBIO keeps a send on a blocking socket from waiting.
int toLinuxFlags(int flags) {
  return (flags & ~(kNonBlockingSend | MSG_DONTWAIT)) | (flags & kNonBlockingSend ? MSG_DONTWAIT : 0);
}

// Linux doubles what it is given.
void shrinkSendBuffer(int socket, int family, int kind) {
  if (kind == SOCK_DGRAM) setOption(socket, SO_SNDBUF, (family == AF_UNIX ? 2048 : 9216) / 2);
}

int spare = ::open("/dev/null", O_RDONLY | O_CLOEXEC);

}  // namespace

extern "C" {

// pshm_ioctl is fo_no_ioctl(). Shared memory is the only file that the addon has without a name.
int __wrap_fcntl(int fd, int command, long argument) {
  struct stat status {};
  if (command == F_SETFL && ::fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink == 0)
    return fail(ENOTTY);
  return __real_fcntl(fd, command, argument);
}

int __wrap_shm_open(const char* name, int /*flags*/, mode_t /*mode*/) {
  return std::strlen(name) > 31 ? fail(ENAMETOOLONG) : ::memfd_create(name + 1, MFD_CLOEXEC);
}

// accept_nocancel() takes the client from the backlog before it asks for a descriptor.
int __wrap_accept(int listener, sockaddr* address, socklen_t* size) {
  const int socket = __real_accept(listener, address, size);
  if (socket >= 0 || errno != EMFILE) return socket;
  __real_close(spare);
  __real_close(__real_accept(listener, nullptr, nullptr));
  spare = ::open("/dev/null", O_RDONLY | O_CLOEXEC);
  return fail(EMFILE);
}

// unp_gc() ends the input of a socket that only a message refers to. Here it always runs at once.
int __wrap_close(int fd) {
  const int error = errno;
  if (optionOf(fd, SO_PRIORITY) == kInFlight && !hasOtherCopy(fd)) __real_shutdown(fd, SHUT_RD);
  errno = error;
  return __real_close(fd);
}

ssize_t __wrap_sendmsg(int socket, const msghdr* message, int flags) {
  markInFlight(*message, true);
  const ssize_t sent = __real_sendmsg(socket, message, toLinuxFlags(flags));
  const int error = errno;
  if (sent < 0) markInFlight(*message, false);
  return sent < 0 ? fail(error) : sent;
}

// unp_externalize() drops all descriptors unless there is room for each, and leaves the bytes for the next
// call.
ssize_t __wrap_recvmsg(int socket, msghdr* message, int flags) {
  thread_local int leftSocket = -1;
  thread_local std::vector<char> left;
  char* buffer = static_cast<char*>(message->msg_iov[0].iov_base);
  if (socket == leftSocket) {
    leftSocket = -1;
    message->msg_controllen = 0;
    return std::copy(left.begin(), left.end(), buffer) - buffer;
  }
  const ssize_t size = __real_recvmsg(socket, message, flags);
  if (size <= 0) return size;
  markInFlight(*message, false);
  if ((message->msg_flags & MSG_CTRUNC) == 0) return size;
  for (const int fd : descriptorsIn(*message)) __real_close(fd);
  leftSocket = socket;
  left.assign(buffer, buffer + size);
  return fail(EMSGSIZE);
}

ssize_t __wrap_sendto(int socket, const void* data, size_t size, int flags, const sockaddr* to,
                      socklen_t toSize) {
  const bool isDatagram = optionOf(socket, SO_TYPE) == SOCK_DGRAM;
  sockaddr_storage peer{};
  socklen_t peerSize = sizeof peer;
  // udp_output() and uipc_send()
  if (isDatagram && to != nullptr &&
      ::getpeername(socket, reinterpret_cast<sockaddr*>(&peer), &peerSize) == 0)
    return fail(EISCONN);
  // sosendcheck()
  if (isDatagram && size > static_cast<size_t>(optionOf(socket, SO_SNDBUF))) return fail(EMSGSIZE);
  const ssize_t sent = __real_sendto(socket, data, size, toLinuxFlags(flags), to, toSize);
  // sbappendaddr()
  return sent < 0 && isDatagram && errno == EAGAIN ? fail(ENOBUFS) : sent;
}

int __wrap_socket(int family, int kind, int protocol) {
  const int socket = __real_socket(family, kind, protocol);
  if (socket >= 0) shrinkSendBuffer(socket, family, kind);
  return socket;
}

int __wrap_socketpair(int family, int kind, int protocol, int* ends) {
  if (__real_socketpair(family, kind, protocol, ends) < 0) return -1;
  for (const int end : {ends[0], ends[1]}) {
    shrinkSendBuffer(end, family, kind);
    if (kind == SOCK_STREAM) setOption(end, SO_SNDBUF, 8192 / 2);
  }
  return 0;
}

// soshutdownlock() refuses the second call.
int __wrap_shutdown(int socket, int how) {
  tcp_info info{};
  socklen_t size = sizeof info;
  const bool isTcp = __real_getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size) == 0;
  if (isTcp && info.tcpi_state != TCP_ESTABLISHED && info.tcpi_state != TCP_CLOSE_WAIT) return fail(ENOTCONN);
  return __real_shutdown(socket, how);
}

// sogetoptlock(). What a Unix socket sends goes straight to its peer.
int __wrap_getsockopt(int socket, int level, int option, void* value, socklen_t* size) {
  if (level != SOL_SOCKET || option != SO_NWRITE)
    return __real_getsockopt(socket, level, option, value, size);
  *static_cast<int*>(value) = 0;
  return optionOf(socket, SO_DOMAIN) == AF_UNIX ? 0 : ::ioctl(socket, TIOCOUTQ, value);
}

}  // extern "C"

// A partial write is a failure, with its count in `length`.
int sendfile(int file, int socket, off_t offset, off_t* length, void* /*headers*/, int /*flags*/) {
  const off_t wanted = *length;
  const long sent = ::syscall(SYS_sendfile, socket, file, &offset, wanted);
  *length = sent < 0 ? 0 : sent;
  if (sent < 0) return fail(errno == EPIPE || errno == ECONNRESET ? ENOTCONN : errno);
  return sent > 0 && sent < wanted ? fail(EAGAIN) : 0;
}
