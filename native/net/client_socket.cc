#include "net/client_socket.h"

#include "os/clock.h"
#include "os/error.h"
#include "reactor/poller.h"

namespace sw {

ClientSocket::ClientSocket(SocketType type, FramingRule framing)
    : type_(type), framing_(std::move(framing)), socket_(createSocket(type)) {
  if (isStream(type) && familyOf(type) != AF_UNIX) setNoDelay(fd());
}

Transport& ClientSocket::transport() {
  if (socket_) transport_ = Transport(std::move(socket_), nullptr);
  return transport_;
}

void ClientSocket::bind(const Address& address) { check(::bind(fd(), address.raw(), address.size), "bind"); }

void ClientSocket::connect(const Address& address) {
  peer_ = address;
  if (::connect(fd(), address.raw(), address.size) != 0 && errno != EINPROGRESS && errno != EINTR) {
    throw SystemError(errno, "connect");
  }
}

void ClientSocket::secure(TlsSession session) {
  transport_ = Transport(std::move(socket_), std::move(session));
  expectsTickets_ = true;
}

bool ClientSocket::finishConnecting() {
  if (transport_.handshaking()) {
    const int result = transport_.handshake();
    return progress(result, "connect", transport_.waitsToWrite() ? kWritable : kReadable).has_value();
  }
  if (!isStream(type_)) return true;
  awaited_ = kWritable;
  if (!waitWritable(fd(), 0)) return false;
  if (const int error = takeSocketError(fd())) throw SystemError(error, "connect");
  return true;
}

std::optional<size_t> ClientSocket::progress(ssize_t result, const char* call, unsigned awaited) {
  if (result >= 0) return result;
  if (errno != EAGAIN && errno != EINTR) throwFailure(transport_, call);
  awaited_ = awaited;
  return std::nullopt;
}

std::optional<size_t> ClientSocket::pull(std::span<char> buffer, bool peek) {
  if (inputEnded_) return 0;
  const ssize_t result =
      peek ? ::recv(fd(), buffer.data(), buffer.size(), MSG_PEEK) : transport().read(buffer);
  const auto size = progress(result, "recv", transport_.waitsToWrite() ? kWritable : kReadable);
  if (!size) return size;
  input_.append({buffer.data(), *size});
  inputEnded_ = *size == 0;
  expectsTickets_ = false;
  return size;
}

// What follows a message is left in the socket, where a poller sees it. TLS gives only whole records.
std::optional<size_t> ClientSocket::awaitMessage(std::span<char> scratch) {
  constexpr size_t kFirstPeek = 4096;
  const bool peeks = transport_.tls() == nullptr;
  Framer::Cut cut = framer_.next(framing_, input_.view());
  while (cut.size == 0 && cut.error == nullptr) {
    const size_t held = input_.size();
    const auto size =
        pull(peeks ? scratch.first(std::clamp(held, kFirstPeek, scratch.size())) : scratch, peeks);
    if (size.value_or(0) == 0) return size;
    cut = framer_.next(framing_, input_.view());
    if (!peeks) continue;
    if (cut.size > 0) input_.truncate(std::max(cut.size, held));
    if (input_.size() > held) check(transport().read(scratch.first(input_.size() - held)), "recv");
  }
  if (cut.error != nullptr) throw UsageError("ERR_BAD_MESSAGE", describeBadMessage(cut));
  return cut.size;
}

std::optional<Bytes> ClientSocket::read(std::span<char> scratch, size_t size, bool waitAll) {
  if (framing_.mode != FramingRule::Mode::kNone) {
    const auto message = awaitMessage(scratch);
    if (!message) return std::nullopt;
    size = *message;
  } else {
    while (input_.size() < (waitAll ? size : 1) && !inputEnded_) {
      const size_t room = transport_.tls() != nullptr ? scratch.size() : size - input_.size();
      if (!pull(scratch.first(std::min(room, scratch.size())), false)) return std::nullopt;
    }
  }
  if (size >= input_.size()) return std::move(input_);
  Bytes front(input_.view().substr(0, size));
  input_.dropFront(size);
  return front;
}

std::optional<std::string_view> ClientSocket::readDatagram(std::span<char> scratch) {
  Address sender;
  const auto size = progress(receiveNow(fd(), scratch, &sender), "recv", kReadable);
  if (!size) return std::nullopt;
  if (*size == scratch.size()) throw SystemError(EMSGSIZE, "recv");
  peer_ = sender;
  return std::string_view(scratch.data(), *size);
}

std::optional<size_t> ClientSocket::write(std::string_view data) {
  if (outputEnded_) throw SystemError(EPIPE, "send");
  return progress(isStream(type_) ? transport().write(data) : sendNow(fd(), data), "send", kWritable);
}

std::optional<size_t> ClientSocket::writeFile(int file, uint64_t offset, size_t length) {
  if (outputEnded_) throw SystemError(EPIPE, "sendfile");
  const ssize_t written = transport().writeFile(file, offset, length);
  if (written == 0) throw SystemError(EIO, "sendfile");
  return progress(written, "sendfile", kWritable);
}

std::optional<size_t> ClientSocket::writeTo(const Address& address, std::string_view data) {
  return progress(sendNow(fd(), data, &address), "sendto", kWritable);
}

bool ClientSocket::endOutput() {
  if (!outputEnded_) outputEnded_ = progress(transport().endOutput(), "shutdown", kWritable).has_value();
  return outputEnded_;
}

// Input that is unread at the close, or comes after it, makes the system reset the connection and drop what
// it has not sent yet. A TLS server sends session tickets unasked, so those are waited for.
void ClientSocket::settle(std::span<char> scratch) {
  constexpr int kTicketWaitMs = 250;
  constexpr int kMostReads = 64;
  if (!isStream(type_)) return;
  if (!std::exchange(outputEnded_, true)) transport().endOutput();
  const Nanos end = monotonicNow() + (expectsTickets_ ? kTicketWaitMs * kMillisecond : 0);
  for (int reads = 0; reads < kMostReads && waitReadable(fd(), toWaitMs(end - monotonicNow())); reads++) {
    if (::recv(fd(), scratch.data(), scratch.size(), 0) <= 0) return;
  }
}

}  // namespace sw
