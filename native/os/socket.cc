#include "os/socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <cstring>

#include "os/error.h"

#ifdef __linux__
#include <sys/sendfile.h>
#endif

namespace sw {
namespace {

void setOption(int socket, int level, int option, int value) {
  ::setsockopt(socket, level, option, &value, sizeof value);
}

void enable(int socket, int level, int option) { setOption(socket, level, option, 1); }

#ifdef __linux__
constexpr int kSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;
constexpr int kReceiveFlags = MSG_CMSG_CLOEXEC;
constexpr int kKeepAliveDelay = TCP_KEEPIDLE;

Fd prepare(int fd) { return Fd(fd); }

int acceptSocket(int listener, Address& peer) {
  return ::accept4(listener, peer.raw(), &peer.size, kSocketFlags);
}
#else
constexpr int kSocketFlags = 0;
constexpr int kReceiveFlags = 0;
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
  return prepare(check(::socket(familyOf(type), kind | kSocketFlags, 0), "socket"));
}

std::pair<Fd, Fd> createSocketPair() { return createPair(SOCK_STREAM); }

std::pair<Fd, Fd> createDatagramPair() {
  auto ends = createPair(SOCK_DGRAM);
  // The default of macOS is 2 KiB.
  const int size = 256 * 1024;
  for (const int end : {ends.first.get(), ends.second.get()}) {
    for (const int option : {SO_SNDBUF, SO_RCVBUF}) ::setsockopt(end, SOL_SOCKET, option, &size, sizeof size);
  }
  return ends;
}

Fd listenOn(SocketType type, const Address& address, int backlog, bool dualStack) {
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
  if (isStream(type)) check(::listen(socket.get(), backlog), "listen");
  return socket;
}

Fd acceptFrom(int listener, Address& peer) {
  return prepare(uninterrupted([&] { return acceptSocket(listener, peer); }));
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
  return uninterrupted([&] { return ::sendmsg(channel, &message.header, 0); }) > 0;
}

ssize_t receiveWithDescriptors(int channel, std::span<char> buffer, std::vector<Fd>& fds) {
  DescriptorMessage message(buffer.data(), buffer.size());
  const ssize_t size = uninterrupted([&] { return ::recvmsg(channel, &message.header, kReceiveFlags); });
  const cmsghdr* rights = size > 0 ? CMSG_FIRSTHDR(&message.header) : nullptr;
  for (size_t at = 0; rights != nullptr && CMSG_LEN(at + sizeof(int)) <= rights->cmsg_len;
       at += sizeof(int)) {
    int received = -1;
    std::memcpy(&received, CMSG_DATA(rights) + at, sizeof received);
    fds.push_back(prepare(received));
  }
  return size;
}

bool sendDescriptor(int channel, int64_t tag, int fd) {
  return sendWithDescriptors(channel, {reinterpret_cast<const char*>(&tag), sizeof tag}, {&fd, 1});
}

bool receiveDescriptor(int channel, int64_t& tag, Fd& fd) {
  std::vector<Fd> fds;
  if (receiveWithDescriptors(channel, {reinterpret_cast<char*>(&tag), sizeof tag}, fds) <= 0) return false;
  fd = fds.empty() ? Fd() : std::move(fds[0]);
  return true;
}

}  // namespace sw
