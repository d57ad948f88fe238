#pragma once

#include <map>
#include <memory>
#include <string>

struct ssl_st;
struct ssl_ctx_st;

namespace sw {

struct FreeTls {
  void operator()(ssl_st* session) const;
  void operator()(ssl_ctx_st* context) const;
};

using TlsSession = std::unique_ptr<ssl_st, FreeTls>;
using TlsContext = std::unique_ptr<ssl_ctx_st, FreeTls>;

// In PEM form. The first certificate is the own one, and the rest are its chain.
struct TlsCredentials {
  std::string certificates;
  std::string key;
  std::string passphrase;
};

// Each of these throws UsageError with OpenSSL's reason.
// TLS 1.2 and 1.3, set up as Transport needs it.
TlsContext newTlsContext();
void useCredentials(ssl_ctx_st* context, const TlsCredentials& credentials);
// Accepts the certificates that these, in PEM form, have issued.
void trust(ssl_ctx_st* context, const std::string& authorities);

// The reason for OpenSSL's last failure. It clears the thread's errors, which Node would take for its own.
std::string takeTlsError();

// What a handshake agreed on. A part that it has not settled is empty.
struct TlsFacts {
  std::string version;
  std::string cipher;
  std::string standardCipher;
  std::string serverName;
};

TlsFacts describeTls(const ssl_st* session);

class TlsServer {
 public:
  explicit TlsServer(const TlsCredentials& credentials);
  TlsServer(const TlsServer&) = delete;
  TlsServer& operator=(const TlsServer&) = delete;

  // For handshakes that begin from now on, unless their name has credentials of its own.
  void setDefault(const TlsCredentials& credentials);
  // For clients that ask for `name`, which is in lower case and may begin with "*.".
  void addName(const std::string& name, const TlsCredentials& credentials);
  TlsSession newSession() const;

 private:
  static int chooseByName(ssl_st* session, int* alert, void* self);

  TlsContext context_;
  std::map<std::string, TlsContext> named_;
};

}  // namespace sw
