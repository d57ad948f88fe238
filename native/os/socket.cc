#include "os/socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <cstring>

#include "os/error.h"

#ifdef __linux__
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#endif

namespace sw {
namespace {

void setOption(int socket, int level, int option, int value) {
  ::setsockopt(socket, level, option, &value, sizeof value);
}

void enable(int socket, int level, int option) { setOption(socket, level, option, 1); }

#ifdef __linux__
constexpr bool kIsLinux = true;
constexpr int kSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;
constexpr int kSendFlags = MSG_DONTWAIT;
constexpr int kReceiveFlags = MSG_DONTWAIT | MSG_CMSG_CLOEXEC;
constexpr int kKeepAliveDelay = TCP_KEEPIDLE;

Fd prepare(int fd) { return Fd(fd); }

int acceptSocket(int listener, Address& peer) {
  return ::accept4(listener, peer.raw(), &peer.size, kSocketFlags);
}
#else
constexpr bool kIsLinux = false;
constexpr int kSocketFlags = 0;
// MSG_NBIO, which only the kernel's headers define. With MSG_DONTWAIT a send still waits for room.
constexpr int kSendFlags = 0x20000;
constexpr int kReceiveFlags = MSG_DONTWAIT;
constexpr int kKeepAliveDelay = TCP_KEEPALIVE;

Fd prepare(int fd) {
  Fd owned(fd);
  if (owned) {
    setCloseOnExec(fd);
    setNonBlocking(fd);
  }
  return owned;
}

int acceptSocket(int listener, Address& peer) { return ::accept(listener, peer.raw(), &peer.size); }
#endif

void raiseOption(int socket, int option, int least) {
  int value = 0;
  socklen_t size = sizeof value;
  ::getsockopt(socket, SOL_SOCKET, option, &value, &size);
  if (value < least) setOption(socket, SOL_SOCKET, option, least);
}

// macOS refuses a datagram that is larger than the buffer, which by default has 2 KiB, or 9 KiB for UDP.
void allowLargeDatagrams(int socket) {
  for (const int option : {SO_SNDBUF, SO_RCVBUF}) raiseOption(socket, option, 256 * 1024);
}

std::pair<Fd, Fd> createPair(int kind) {
  int ends[2];
  check(::socketpair(AF_UNIX, kind | kSocketFlags, 0, ends), "socketpair");
  return {prepare(ends[0]), prepare(ends[1])};
}

void removeIfStale(SocketType type, const Address& address) {
  const std::string path = address.host();
  struct stat status {};
  if (::lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  const Fd probe = createSocket(type);
  if (::connect(probe.get(), address.raw(), address.size) != 0 && errno == ECONNREFUSED) {
    ::unlink(path.c_str());
  }
}

// Neither call follows a link, which the owner of the folder may have put in place of the file.
void setAccess(const std::string& path, const FileAccess& access) {
  if (access.mode >= 0) {
    const auto mode = static_cast<mode_t>(access.mode);
    const int result = ::fchmodat(AT_FDCWD, path.c_str(), mode, AT_SYMLINK_NOFOLLOW);
    // Before 2.32, glibc refuses that flag for every file.
    struct stat status {};
    const bool lacksFlag =
        result < 0 && errno == ENOTSUP && ::lstat(path.c_str(), &status) == 0 && S_ISSOCK(status.st_mode);
    check(lacksFlag ? ::chmod(path.c_str(), mode) : result, "chmod");
  }
  if (access.user >= 0 || access.group >= 0)
    check(::lchown(path.c_str(), static_cast<uid_t>(access.user), static_cast<gid_t>(access.group)), "chown");
}

// A message with room for kMaxDescriptorsInMessage.
struct DescriptorMessage {
  DescriptorMessage(void* bytes, size_t size) : data{bytes, size} {
    header.msg_iov = &data;
    header.msg_iovlen = 1;
    header.msg_control = control;
    header.msg_controllen = sizeof control;
  }

  iovec data;
  alignas(cmsghdr) char control[CMSG_SPACE(kMaxDescriptorsInMessage * sizeof(int))] = {};
  msghdr header{};
};

}  // namespace

SocketType toSocketType(int number) {
  if (number < 1 || number > 6) throw UsageError("ERR_INVALID_ARGUMENT", "Use one of the SOCK_ constants.");
  return static_cast<SocketType>(number);
}

int familyOf(SocketType type) {
  if (type == SocketType::kTcp || type == SocketType::kUdp) return AF_INET;
  return type == SocketType::kTcp6 || type == SocketType::kUdp6 ? AF_INET6 : AF_UNIX;
}

bool isStream(SocketType type) {
  return type == SocketType::kTcp || type == SocketType::kTcp6 || type == SocketType::kUnixStream;
}

Fd createSocket(SocketType type) {
  const int kind = isStream(type) ? SOCK_STREAM : SOCK_DGRAM;
  Fd socket = prepare(check(::socket(familyOf(type), kind | kSocketFlags, 0), "socket"));
  if (!kIsLinux && kind == SOCK_DGRAM) allowLargeDatagrams(socket.get());
  return socket;
}

std::pair<Fd, Fd> createSocketPair() { return createPair(SOCK_STREAM); }

std::pair<Fd, Fd> createDatagramPair() {
  auto ends = createPair(SOCK_DGRAM);
  for (const int end : {ends.first.get(), ends.second.get()}) {
    allowLargeDatagrams(end);
    // Otherwise macOS calls it writable while one byte is free, and a sender that waits for room would spin.
    if (!kIsLinux) setOption(end, SOL_SOCKET, SO_SNDLOWAT, 66 * 1024);
  }
  return ends;
}

Fd listenOn(SocketType type, const Address& address, int backlog, bool dualStack, const FileAccess& access) {
  Fd socket = createSocket(type);
  if (address.family() == AF_UNIX) {
    removeIfStale(type, address);
  } else if (isStream(type)) {
    // Not for UDP, where it would let a second server share the port.
    enable(socket.get(), SOL_SOCKET, SO_REUSEADDR);
    // Accepted sockets inherit it.
    setNoDelay(socket.get());
  }
  if (address.family() == AF_INET6) setOption(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, dualStack ? 0 : 1);
  check(::bind(socket.get(), address.raw(), address.size), "bind");
  // Before it listens, so that no client gets in under the permissions that the umask left.
  if (const std::string path = address.host(); address.family() == AF_UNIX && path[0] != '\0') {
    try {
      setAccess(path, access);
    } catch (const SystemError&) {
      ::unlink(path.c_str());
      throw;
    }
  }
  if (isStream(type)) check(::listen(socket.get(), backlog), "listen");
  return socket;
}

Fd acceptFrom(int listener, Address& peer) {
  return prepare(uninterrupted([&] { return acceptSocket(listener, peer); }));
}

bool acceptCanDropClient() { return !kIsLinux; }

ssize_t sendNow(int socket, std::string_view data, const Address* to) {
  const ssize_t sent = uninterrupted([&] {
    return ::sendto(socket, data.data(), data.size(), kSendFlags, to != nullptr ? to->raw() : nullptr,
                    to != nullptr ? to->size : 0);
  });
  if (sent >= 0) return sent;
  // This is how macOS says that the receiver of a datagram is full.
  if (errno == ENOBUFS) errno = EAGAIN;
  if (errno != EISCONN || to == nullptr) return -1;
  // On a connected socket macOS refuses any address, even that of the peer.
  Address peer;
  ::getpeername(socket, peer.raw(), &peer.size);
  if (peer.host() == to->host() && peer.peer().port == to->peer().port) return sendNow(socket, data);
  errno = EISCONN;
  return -1;
}

ssize_t receiveNow(int socket, std::span<char> buffer, Address* from) {
  return uninterrupted([&] {
    return ::recvfrom(socket, buffer.data(), buffer.size(), MSG_DONTWAIT,
                      from != nullptr ? from->raw() : nullptr, from != nullptr ? &from->size : nullptr);
  });
}

size_t unacknowledgedBytes(int socket) {
  int count = 0;
#ifdef __linux__
  ::ioctl(socket, TIOCOUTQ, &count);
#else
  socklen_t size = sizeof count;
  ::getsockopt(socket, SOL_SOCKET, SO_NWRITE, &count, &size);
#endif
  return count > 0 ? count : 0;
}

int shutDownOutput(int socket) {
  // macOS says ENOTCONN at the second call, and once the peer of a Unix socket has closed.
  return ::shutdown(socket, SHUT_WR) == 0 || (!kIsLinux && errno == ENOTCONN) ? 0 : -1;
}

void bindToAnyName([[maybe_unused]] int socket) {
#ifdef __linux__
  const sockaddr unnamed{AF_UNIX, {}};
  check(::bind(socket, &unnamed, sizeof unnamed.sa_family), "bind");
#endif
}

int takeSocketError(int socket) {
  int error = 0;
  socklen_t size = sizeof error;
  ::getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size);
  return error;
}

void setNoDelay(int socket) { enable(socket, IPPROTO_TCP, TCP_NODELAY); }

void setKeepAlive(int socket, bool on, int delaySeconds) {
  setOption(socket, SOL_SOCKET, SO_KEEPALIVE, on ? 1 : 0);
  if (on && delaySeconds > 0) setOption(socket, IPPROTO_TCP, kKeepAliveDelay, delaySeconds);
}

void resetOnClose(int socket) {
  const linger none{1, 0};
  ::setsockopt(socket, SOL_SOCKET, SO_LINGER, &none, sizeof none);
}

ssize_t sendFileRange(int socket, int file, uint64_t offset, size_t length) {
  auto start = static_cast<off_t>(offset);
#ifdef __linux__
  return uninterrupted([&] { return ::sendfile(socket, file, &start, length); });
#else
  // macOS reports a partial write as a failure, with the count beside it.
  auto sent = static_cast<off_t>(length);
  if (::sendfile(file, socket, start, &sent, nullptr, 0) == 0) return sent;
  if (errno == EINTR) errno = EAGAIN;
  if (errno == ENOTCONN) errno = EPIPE;
  return errno == EAGAIN && sent > 0 ? sent : -1;
#endif
}

bool sendWithDescriptors(int channel, std::string_view data, std::span<const int> fds) {
  if (fds.size() > kMaxDescriptorsInMessage) throw SystemError(EINVAL, "sendmsg");
  DescriptorMessage message(const_cast<char*>(data.data()), data.size());
  if (fds.empty()) {
    message.header.msg_control = nullptr;
    message.header.msg_controllen = 0;
  } else {
    cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    rights->cmsg_len = CMSG_LEN(fds.size_bytes());
    std::memcpy(CMSG_DATA(rights), fds.data(), fds.size_bytes());
    message.header.msg_controllen = CMSG_SPACE(fds.size_bytes());
  }
  return uninterrupted([&] { return ::sendmsg(channel, &message.header, kSendFlags); }) > 0;
}

ssize_t receiveWithDescriptors(int channel, std::span<char> buffer, std::vector<Fd>& fds) {
  DescriptorMessage message(buffer.data(), buffer.size());
  const auto receive = [&] { return ::recvmsg(channel, &message.header, kReceiveFlags); };
  ssize_t size = uninterrupted(receive);
  // Without room for the descriptors macOS drops them and fails, and gives the bytes at the next call.
  if (size < 0 && (errno == EMSGSIZE || errno == EMFILE)) size = uninterrupted(receive);
  const cmsghdr* rights = size > 0 ? CMSG_FIRSTHDR(&message.header) : nullptr;
  for (size_t at = 0; rights != nullptr && CMSG_LEN(at + sizeof(int)) <= rights->cmsg_len;
       at += sizeof(int)) {
    int received = -1;
    std::memcpy(&received, CMSG_DATA(rights) + at, sizeof received);
    fds.emplace_back(received);
    if (!kIsLinux) setCloseOnExec(received);
  }
  return size;
}

bool senderMustKeepSockets() { return !kIsLinux; }

}  // namespace sw
