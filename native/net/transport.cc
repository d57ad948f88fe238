#include "net/transport.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>

#include "os/error.h"
#include "os/socket.h"

namespace sw {
namespace {

thread_local std::string lastTlsError;

int clampToInt(size_t size) { return static_cast<int>(std::min(size, size_t{1} << 30)); }

}  // namespace

Transport::Transport(Fd fd, TlsSession session)
    : fd_(std::move(fd)), handshaking_(session != nullptr), session_(std::move(session)) {
  if (session_ && SSL_set_fd(tls(), fd_.get()) != 1) throw std::bad_alloc();
}

const std::string& Transport::tlsError() { return lastTlsError; }

// Turns the failure of an OpenSSL call into errno. 0 if the peer has closed.
int Transport::failTls(int result) {
  const int systemError = errno;
  const int error = SSL_get_error(tls(), result);
  lastTlsError = error == SSL_ERROR_SSL ? takeTlsError() : "";
  ERR_clear_error();
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
    errno = EAGAIN;
  } else if (error == SSL_ERROR_SSL) {
    errno = EPROTO;
  } else {
    errno =
        error == SSL_ERROR_SYSCALL && systemError != 0 && systemError != EAGAIN ? systemError : ECONNRESET;
  }
  return error == SSL_ERROR_ZERO_RETURN ? 0 : -1;
}

int Transport::handshake() {
  ERR_clear_error();
  const int result = SSL_do_handshake(tls());
  handshaking_ = result != 1;
  waitsToWrite_ = handshaking_ && SSL_want_write(tls());
  if (!handshaking_) return 0;
  failTls(result);
  return -1;
}

ssize_t Transport::read(std::span<char> buffer) {
  if (!session_) return uninterrupted([&] { return ::recv(fd(), buffer.data(), buffer.size(), 0); });
  ERR_clear_error();
  // One record at a time: the poller reports the next, and so an end or a failure is never met behind data.
  const int result = SSL_read(tls(), buffer.data(), clampToInt(buffer.size()));
  waitsToWrite_ = result <= 0 && SSL_want_write(tls());
  return result > 0 ? result : failTls(result);
}

ssize_t Transport::write(std::string_view data) {
  if (!session_) return uninterrupted([&] { return ::send(fd(), data.data(), data.size(), 0); });
  ERR_clear_error();
  size_t written = 0;
  while (written < data.size()) {
    const int result = SSL_write(tls(), data.data() + written, clampToInt(data.size() - written));
    if (result <= 0) {
      const bool peerClosed = SSL_want_write(tls()) == 0;
      if (failTls(result) == 0) errno = peerClosed ? EPIPE : EAGAIN;
      return written > 0 && errno == EAGAIN ? static_cast<ssize_t>(written) : -1;
    }
    written += result;
  }
  return static_cast<ssize_t>(written);
}

ssize_t Transport::writeFile(int file, uint64_t offset, size_t length) {
  if (!session_) return sendFileRange(fd(), file, offset, length);
  char block[4 * kMinReadSize];
  const ssize_t size = uninterrupted(
      [&] { return ::pread(file, block, std::min(length, sizeof block), static_cast<off_t>(offset)); });
  return size <= 0 ? size : write({block, static_cast<size_t>(size)});
}

int Transport::endOutput() {
  if (session_ && !handshaking_) {
    ERR_clear_error();
    const int result = SSL_shutdown(tls());
    if (result < 0 && failTls(result) < 0 && errno == EAGAIN) return -1;
  }
  return shutDownOutput(fd());
}

}  // namespace sw
