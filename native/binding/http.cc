// HTTP connections. Each function takes the member and the connection, and for a reply the request's number.
#include "binding/member_handle.h"
#include "binding/modules.h"
#include "net/http_session.h"

namespace sw {
namespace {

Connection* connectionOf(const Call& call) {
  Connection* connection = memberOf(call).connections().find(call.uint53(1));
  return connection != nullptr && connection->session().kind() == Session::Kind::kHttp ? connection : nullptr;
}

HttpSession& sessionOf(Connection& connection) { return static_cast<HttpSession&>(connection.session()); }

int reply(const Call& call) {
  Connection* connection = connectionOf(call);
  if (connection == nullptr) return static_cast<int>(ReplyOutcome::kGone);
  HttpSession& session = sessionOf(*connection);
  const ReplyOutcome outcome = session.reply(call.uint32(2), call.uint32(3), call.latin1(4), call.bytes(5));
  if (session.upgrade() != 0) connection->becomeWebSocket(session.upgrade() / kReplyUpgrades >> 1 & 15);
  return static_cast<int>(outcome);
}

// The descriptor stays the caller's.
void replyWithFile(const Call& call) {
  Connection* connection = connectionOf(call);
  if (connection == nullptr) return;
  sessionOf(*connection)
      .replyWithFile(call.uint32(2), duplicate(call.int32(3)), call.uint53(4), call.uint53(5));
}

bool replyWaits(const Call& call) {
  Connection* connection = connectionOf(call);
  return connection != nullptr && sessionOf(*connection).waitsToSend(call.uint32(2));
}

void pauseBody(const Call& call) {
  if (Connection* connection = connectionOf(call)) connection->setPaused(kPausedForBody, call.boolean(2));
}

// Not through the router, where it could wait behind other calls while further replies leave.
void resetHttp(const Call& call) {
  if (Connection* connection = connectionOf(call)) {
    connection->flush();
    connection->abort(0);
  }
}

// After its queued output. If the client is not taking that, `resetIfBlocked` drops it.
void closeHttp(const Call& call) {
  Connection* connection = connectionOf(call);
  if (connection == nullptr) return;
  const bool resetIfBlocked = call.boolean(2);
  if (resetIfBlocked) connection->flush();
  if (resetIfBlocked && connection->blocked()) return connection->abort(0);
  connection->close();
}

bool isHttpIdle(const Call& call) {
  Connection* connection = connectionOf(call);
  return connection != nullptr && sessionOf(*connection).isIdle();
}

Napi::Value openTunnel(const Call& call) {
  Connection* connection = connectionOf(call);
  const std::string_view input = connection != nullptr ? sessionOf(*connection).openTunnel() : "";
  return Napi::Buffer<char>::Copy(call.env(), input.empty() ? "" : input.data(), input.size());
}

void endTunnelOutput(const Call& call) {
  if (Connection* connection = connectionOf(call)) sessionOf(*connection).endTunnelOutput();
}

void keepHttpAlive(const Call& call) {
  if (Connection* connection = connectionOf(call))
    setKeepAlive(connection->transport().fd(), call.boolean(2), call.int32(3));
}

// The address at which the client reached this machine.
Napi::Value localHost(const Call& call) {
  Connection* connection = connectionOf(call);
  if (connection == nullptr) return call.env().Undefined();
  return Napi::String::New(call.env(), Address::localOf(connection->transport().fd()).peer().host());
}

// In the order of TlsFacts in lib/http/wire.ts.
Napi::Value tlsFacts(const Call& call) {
  Connection* connection = connectionOf(call);
  const ssl_st* session = connection != nullptr ? connection->transport().tls() : nullptr;
  const TlsFacts facts = session != nullptr ? describeTls(session) : TlsFacts{};
  Napi::Array fields = Napi::Array::New(call.env());
  for (const std::string& text : {facts.version, facts.cipher, facts.standardCipher, facts.serverName})
    fields.Set(fields.Length(), text);
  return fields;
}

}  // namespace

void exportHttp(Exports& exports) {
  exports.add<reply>("reply");
  exports.add<replyWithFile>("replyWithFile");
  exports.add<replyWaits>("replyWaits");
  exports.add<pauseBody>("pauseBody");
  exports.add<resetHttp>("resetHttp");
  exports.add<closeHttp>("closeHttp");
  exports.add<isHttpIdle>("isHttpIdle");
  exports.add<openTunnel>("openTunnel");
  exports.add<endTunnelOutput>("endTunnelOutput");
  exports.add<keepHttpAlive>("keepHttpAlive");
  exports.add<localHost>("localHost");
  exports.add<tlsFacts>("tlsFacts");
}

}  // namespace sw
