#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "os/address.h"
#include "os/fd.h"

namespace sw {

// Every socket made here is non-blocking and closes on exec. But libuv can clear O_NONBLOCK on a descriptor
// that a child inherits, and the flag is shared by all processes that have it. So such a socket is used only
// through sendNow(), receiveNow() and the calls for descriptors, which never block. No such call exists for
// accept(), and therefore listeners reach a child in a message.

// Swoole's numbers.
enum class SocketType { kTcp = 1, kUdp, kTcp6, kUdp6, kUnixStream, kUnixDgram };

// Throws UsageError for any other number.
SocketType toSocketType(int number);
int familyOf(SocketType type);
bool isStream(SocketType type);

Fd createSocket(SocketType type);
std::pair<Fd, Fd> createSocketPair();
// It takes datagrams of 64 KiB.
std::pair<Fd, Fd> createDatagramPair();

// The owner and the permissions of a Unix socket's file. -1 leaves each as the system makes it.
struct FileAccess {
  int64_t user = -1;
  int64_t group = -1;
  int mode = -1;
};

// Binds, and for a stream listens. A Unix socket file that nobody serves is replaced. With `dualStack`, an
// IPv6 socket takes IPv4 clients too.
Fd listenOn(SocketType type, const Address& address, int backlog, bool dualStack, const FileAccess& access);

// Empty, with errno set, on failure.
Fd acceptFrom(int listener, Address& peer);
// Whether a client is closed if acceptFrom() has no descriptor for it. Otherwise it stays in the backlog.
bool acceptCanDropClient();

// These have the results of write(2) and read(2). A receiver that is full gives EAGAIN.
ssize_t sendNow(int socket, std::string_view data, const Address* to = nullptr);
ssize_t receiveNow(int socket, std::span<char> buffer, Address* from = nullptr);
// The bytes that the socket has taken, and its peer has not acknowledged.
size_t unacknowledgedBytes(int socket);
// Tells the peer that nothing more will come. It may be repeated. -1, with errno set, on failure.
int shutDownOutput(int socket);

// Lets a Unix datagram socket be answered, on systems that can make a name up.
void bindToAnyName(int socket);
// The errno value that a socket has pending, or 0.
int takeSocketError(int socket);
void setNoDelay(int socket);
// A delay of 0 keeps the system's.
void setKeepAlive(int socket, bool on, int delaySeconds);
// Makes the coming close() send a reset.
void resetOnClose(int socket);

// sendfile(2) with the result of write(2).
ssize_t sendFileRange(int socket, int file, uint64_t offset, size_t length);

// Linux allows 253.
constexpr size_t kMaxDescriptorsInMessage = 128;

// Sends one message over a Unix socket. False, with errno set, on failure.
bool sendWithDescriptors(int channel, std::string_view data, std::span<const int> fds);
// Has the result of read(2). Descriptors for which this process has no room are missing from `fds`.
ssize_t receiveWithDescriptors(int channel, std::span<char> buffer, std::vector<Fd>& fds);
// Whether the sender of a socket must keep it open until it has been received. macOS discards the input of a
// socket that only a message refers to, and all that comes later.
bool senderMustKeepSockets();

}  // namespace sw
