// Calls on the connections of a server, from any of its processes.
#include "binding/member_handle.h"
#include "binding/modules.h"
#include "os/error.h"

namespace sw {
namespace {

ConnectionTable& tableOf(const Call& call) { return memberOf(call).hub().connections(); }

bool callConnection(const Call& call) {
  return memberOf(call).router().call(static_cast<Mail>(call.uint32(1)), call.uint53(2), call.uint32(3),
                                      call.bytes(4));
}

bool publish(const Call& call) {
  return memberOf(call).router().publish(call.bytes(1), static_cast<uint8_t>(call.uint32(2)), call.bytes(3));
}

// 0 if it has closed, 2 for a WebSocket, and 1 for any other.
int connectionKind(const Call& call) {
  const ConnectionTable::Entry* entry = tableOf(call).find(call.uint53(1));
  return entry == nullptr ? 0 : entry->isWebSocket ? 2 : 1;
}

bool bindConnection(const Call& call) { return tableOf(call).bind(call.uint53(1), call.uint32(2)); }

double unsentBytes(const Call& call, const ConnectionTable::Entry& entry) {
  return static_cast<double>(memberOf(call).router().unsentBytes(call.uint53(1), entry));
}

// In the order of ConnectionFacts in lib/server/native.ts.
Napi::Value describe(const Call& call, const ConnectionTable::Facts& facts, double unsent) {
  const auto toWallMs = [](Nanos time) {
    return static_cast<double>(wallNow() - monotonicNow() + time) / kMillisecond;
  };
  const ConnectionTable::Origin& origin = facts.origin;
  Napi::Array fields =
      numbersToArray(call.env(), {toWallMs(facts.lastInputAt), unsent, static_cast<double>(facts.uid),
                                  facts.isWebSocket ? 1.0 : 0.0, toWallMs(origin.connectedAt),
                                  static_cast<double>(origin.seat), static_cast<double>(origin.port),
                                  static_cast<double>(origin.peer.port)});
  fields.Set(fields.Length(), origin.peer.host());
  return fields;
}

Napi::Value describeConnection(const Call& call) {
  const ConnectionId id = call.uint53(1);
  const ConnectionTable::Entry* entry = tableOf(call).find(id);
  if (entry == nullptr) return call.env().Undefined();
  ConnectionTable::Facts facts = ConnectionTable::factsOf(*entry);
  const double unsent = unsentBytes(call, *entry);
  // Last, because it also confirms that the entry is still this connection's.
  const auto origin = tableOf(call).originOf(id);
  if (!origin) return call.env().Undefined();
  facts.origin = *origin;
  return describe(call, facts, unsent);
}

// From the payload of kClosed.
Napi::Value describeClosed(const Call& call) {
  std::string_view bytes = call.bytes(0);
  if (bytes.size() < sizeof(ConnectionTable::Facts)) return call.env().Undefined();
  return describe(call, takeValue<ConnectionTable::Facts>(bytes), 0);
}

Napi::Value listConnections(const Call& call) {
  const ConnectionTable& table = tableOf(call);
  std::vector<double> ids;
  for (size_t index = 0, end = table.reach(); index < end; index++) {
    if (const ConnectionId id = table.idAt(index)) ids.push_back(static_cast<double>(id));
  }
  std::sort(ids.begin(), ids.end());
  return numbersToArray(call.env(), ids);
}

// The values of DrainState in lib/server/wire.ts.
int drainState(const Call& call) {
  enum { kGone, kDone, kWillBeTold, kAskAgain };
  const ConnectionId id = call.uint53(1);
  const ConnectionTable::Entry* entry = tableOf(call).find(id);
  Connection* connection = memberOf(call).connections().find(id);
  if (connection != nullptr && !connection->blocked()) connection->flush();
  if (entry == nullptr || (connection != nullptr && !connection->isOpen())) return kGone;
  if (connection == nullptr || !connection->blocked())
    return unsentBytes(call, *entry) > 0 ? kAskAgain : kDone;
  connection->reportWhenDrained();
  return kWillBeTold;
}

// False if the socket has no room, or nobody is there.
bool sendDatagram(const Call& call) {
  const Address to = Address::parse(familyOf(toSocketType(call.int32(1))), call.string(2), call.uint32(3));
  if (sendNow(call.int32(0), call.bytes(4), &to) >= 0) return true;
  if (errno == EMSGSIZE) throw SystemError(errno, "sendto");
  return false;
}

// The address of the Peer at the start of a Buffer.
std::string peerHost(const Call& call) {
  std::string_view bytes = call.bytes(0);
  return bytes.size() < sizeof(Peer) ? "" : takeValue<Peer>(bytes).host();
}

}  // namespace

void exportConnections(Exports& exports) {
  exports.add<callConnection>("callConnection");
  exports.add<publish>("publish");
  exports.add<connectionKind>("connectionKind");
  exports.add<bindConnection>("bindConnection");
  exports.add<describeConnection>("describeConnection");
  exports.add<describeClosed>("describeClosed");
  exports.add<listConnections>("listConnections");
  exports.add<drainState>("drainState");
  exports.add<sendDatagram>("sendDatagram");
  exports.add<peerHost>("peerHost");
}

}  // namespace sw
