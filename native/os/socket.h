#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "os/address.h"
#include "os/fd.h"

namespace sw {

// Every socket made here is non-blocking and closes on exec.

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

// Binds, and for a stream listens. A Unix socket file that nobody serves is replaced. With `dualStack`, an
// IPv6 socket takes IPv4 clients too.
Fd listenOn(SocketType type, const Address& address, int backlog, bool dualStack);

// Empty, with errno set, on failure.
Fd acceptFrom(int listener, Address& peer);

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

constexpr size_t kMaxDescriptorsInMessage = 4;

// Sends one message over a Unix socket. False, with errno set, on failure.
bool sendWithDescriptors(int channel, std::string_view data, std::span<const int> fds);
// Has the result of read(2). Descriptors for which this process has no room are missing from `fds`.
ssize_t receiveWithDescriptors(int channel, std::span<char> buffer, std::vector<Fd>& fds);

// Passes a descriptor and its tag over a Unix stream socket. False, with errno set, on failure.
bool sendDescriptor(int channel, int64_t tag, int fd);
// False when none waits. `fd` is empty if this process had no room for it.
bool receiveDescriptor(int channel, int64_t& tag, Fd& fd);

}  // namespace sw
