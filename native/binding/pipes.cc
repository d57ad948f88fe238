// Datagram pairs: the pipe of a Process, the calls of a served program to its master, and a child's
// listeners.
#include <poll.h>

#include "binding/environment.h"
#include "binding/modules.h"
#include "binding/options.h"
#include "os/socket.h"

namespace sw {
namespace {

Napi::Value newDatagramPair(const Call& call) {
  auto ends = createDatagramPair();
  Napi::Array pair = Napi::Array::New(call.env(), 2);
  pair.Set(0U, ends.first.release());
  pair.Set(1U, ends.second.release());
  return pair;
}

int sendPiece(const Call& call) {
  if (sendNow(call.int32(0), call.bytes(1)) >= 0) return 1;
  return errno == EAGAIN ? 0 : -1;
}

Napi::Value receivePiece(const Call& call) {
  const int fd = call.int32(0);
  const std::span<char> buffer = call.environment().reactor().readBuffer();
  ssize_t size = receiveNow(fd, buffer);
  // That the other end left our datagrams unread is reported once, ahead of those that it sent.
  if (size < 0 && errno == ECONNRESET) size = receiveNow(fd, buffer);
  if (size <= 0) return call.env().Undefined();
  return Napi::Buffer<char>::Copy(call.env(), buffer.data(), size);
}

bool sendMessageWithDescriptors(const Call& call) {
  const Options message(call[1]);
  return sendWithDescriptors(call.int32(0), message.bytes("text"), message.integers("fds"));
}

// The text and then the descriptors, or undefined if nothing waits.
Napi::Value receiveMessageWithDescriptors(const Call& call) {
  const std::span<char> buffer = call.environment().reactor().readBuffer();
  std::vector<Fd> fds;
  const ssize_t size = receiveWithDescriptors(call.int32(0), buffer, fds);
  if (size <= 0) return call.env().Undefined();
  Napi::Array fields = Napi::Array::New(call.env());
  fields.Set(0U, std::string(buffer.data(), size));
  for (Fd& fd : fds) fields.Set(fields.Length(), fd.release());
  return fields;
}

bool waitFor(const Call& call) {
  const unsigned events = call.uint32(1);
  pollfd entry{call.int32(0),
               static_cast<short>((events & kReadable ? POLLIN : 0) | (events & kWritable ? POLLOUT : 0)), 0};
  return ::poll(&entry, 1, toWaitMs(fromMs(call.number(2)))) > 0;
}

}  // namespace

void exportPipes(Exports& exports) {
  exports.add<newDatagramPair>("createDatagramPair");
  exports.add<sendPiece>("sendPiece");
  exports.add<receivePiece>("receivePiece");
  exports.add<sendMessageWithDescriptors>("sendWithDescriptors");
  exports.add<receiveMessageWithDescriptors>("receiveWithDescriptors");
  exports.add<waitFor>("waitFor");
}

}  // namespace sw
