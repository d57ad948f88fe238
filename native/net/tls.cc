#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <cctype>

#include "os/error.h"

namespace sw {
namespace {

template <auto Free>
struct FreeWith {
  void operator()(auto* object) const { Free(object); }
};

using Source = std::unique_ptr<BIO, FreeWith<BIO_free>>;
using Certificate = std::unique_ptr<X509, FreeWith<X509_free>>;
using Key = std::unique_ptr<EVP_PKEY, FreeWith<EVP_PKEY_free>>;

Source open(const std::string& text) {
  return Source(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

void require(bool succeeded, const char* problem) {
  if (!succeeded) throw UsageError("ERR_TLS_CONFIG", std::string(problem) + " (" + takeTlsError() + ").");
}

// A session takes its ciphers from the context that its host name chose, so each context needs them.
TlsContext newServerContext(const TlsCredentials& credentials) {
  TlsContext context = newTlsContext();
  useCredentials(context.get(), credentials);
  require(SSL_CTX_set_cipher_list(context.get(), "ECDHE+AESGCM:ECDHE+CHACHA20") == 1, "No cipher is usable");
  return context;
}

}  // namespace

void FreeTls::operator()(SSL* session) const { SSL_free(session); }
void FreeTls::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }

std::string takeTlsError() {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "no reason given";
}

TlsContext newTlsContext() {
  TlsContext context(SSL_CTX_new(TLS_method()));
  require(context != nullptr, "TLS cannot be set up");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  // Many peers close without close_notify, and every protocol here that needs it has framing of its own.
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                         SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_CIPHER_SERVER_PREFERENCE);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                      SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  return context;
}

void useCredentials(SSL_CTX* context, const TlsCredentials& credentials) {
  // Never null, or OpenSSL would ask at the terminal.
  void* passphrase = const_cast<char*>(credentials.passphrase.c_str());
  const Source certificates = open(credentials.certificates);
  const auto readCertificate = [&] {
    return Certificate(PEM_read_bio_X509(certificates.get(), nullptr, nullptr, passphrase));
  };
  const Certificate own = readCertificate();
  require(own && SSL_CTX_use_certificate(context, own.get()) == 1,
          "sslCertFile has no usable PEM certificate");
  while (const Certificate issuer = readCertificate()) {
    require(SSL_CTX_add1_chain_cert(context, issuer.get()) == 1, "sslCertFile has an unusable chain");
  }
  require(ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE, "sslCertFile has a damaged chain");
  ERR_clear_error();

  const Key key(PEM_read_bio_PrivateKey(open(credentials.key).get(), nullptr, nullptr, passphrase));
  require(key != nullptr, "sslKeyFile has no PEM key, or needs another sslPassphrase");
  require(SSL_CTX_use_PrivateKey(context, key.get()) == 1 && SSL_CTX_check_private_key(context) == 1,
          "The key in sslKeyFile does not belong to the certificate");
}

void trust(SSL_CTX* context, const std::string& authorities) {
  const Source source = open(authorities);
  char noPassphrase[] = "";
  bool found = false;
  while (const Certificate authority{PEM_read_bio_X509(source.get(), nullptr, nullptr, noPassphrase)}) {
    found |= X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) == 1;
  }
  require(found, "sslCaFile has no usable PEM certificate");
  ERR_clear_error();
}

TlsFacts describeTls(const SSL* session) {
  const auto text = [](const char* characters) { return characters != nullptr ? characters : ""; };
  const SSL_CIPHER* cipher = SSL_get_current_cipher(session);
  if (cipher == nullptr) return {};
  return {SSL_get_version(session), SSL_CIPHER_get_name(cipher), text(SSL_CIPHER_standard_name(cipher)),
          text(SSL_get_servername(session, TLSEXT_NAMETYPE_host_name))};
}

TlsServer::TlsServer(const TlsCredentials& credentials) { setDefault(credentials); }

void TlsServer::setDefault(const TlsCredentials& credentials) {
  context_ = newServerContext(credentials);
  SSL_CTX_set_tlsext_servername_callback(context_.get(), chooseByName);
  SSL_CTX_set_tlsext_servername_arg(context_.get(), this);
}

void TlsServer::addName(const std::string& name, const TlsCredentials& credentials) {
  try {
    named_[name] = newServerContext(credentials);
  } catch (const UsageError& error) {
    throw UsageError("ERR_TLS_CONFIG", "In sslSniCerts, for " + name + ": " + error.what());
  }
}

TlsSession TlsServer::newSession() const {
  TlsSession session(SSL_new(context_.get()));
  if (!session) throw std::bad_alloc();
  SSL_set_accept_state(session.get());
  return session;
}

int TlsServer::chooseByName(SSL* session, int* /*alert*/, void* self) {
  const char* asked = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);
  std::string name = asked != nullptr ? asked : "";
  for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  const auto& named = static_cast<TlsServer*>(self)->named_;
  auto found = named.find(name);
  const size_t dot = name.find('.');
  if (found == named.end() && dot != std::string::npos) found = named.find("*" + name.substr(dot));
  if (found != named.end()) SSL_set_SSL_CTX(session, found->second.get());
  return SSL_TLSEXT_ERR_OK;
}

}  // namespace sw
