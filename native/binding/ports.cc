// Listening, and the ports of a member. A function that takes a member takes the port's index next.
#include "binding/ports.h"

#include "binding/member_handle.h"
#include "binding/modules.h"
#include "os/error.h"

namespace sw {
namespace {

void readTimeouts(const Options& options, Port& port) {
  port.headerTimeout = fromMs(options.number("headerTimeoutMs"));
  port.requestTimeout = fromMs(options.number("requestTimeoutMs"));
  port.keepAliveTimeout = fromMs(options.number("keepAliveTimeoutMs"));
}

// The listener's descriptor, its port and its address.
Napi::Value listen(const Call& call) {
  const SocketType type = toSocketType(call.int32(0));
  const Options options(call[3]);
  const FileAccess access{static_cast<int64_t>(options.number("uid")),
                          static_cast<int64_t>(options.number("gid")), options.int32("mode")};
  Fd socket = listenOn(type, Address::parse(familyOf(type), call.string(1), call.uint32(2)),
                       options.int32("backlog"), options.flag("dualStack"), access);
  const Address local = Address::localOf(socket.get());
  Napi::Array fields = numbersToArray(
      call.env(), {static_cast<double>(socket.release()), static_cast<double>(local.peer().port)});
  fields.Set(2U, local.host());
  return fields;
}

void openPort(const Call& call) { memberOf(call).openPort(readPort(Options(call[2]), call.uint32(1))); }

void closeListener(const Call& call) { memberOf(call).closeListener(call.uint32(1)); }

void setPortTimeouts(const Call& call) {
  Member& member = memberOf(call);
  readTimeouts(Options(call[2]), member.port(call.uint32(1)));
  for (const auto& connection : member.connections().all()) {
    if (connection->isOpen()) connection->scheduleTimeout();
  }
}

void setPortCredentials(const Call& call) {
  const Port& port = memberOf(call).port(call.uint32(1));
  if (port.tls) port.tls->setDefault(readCredentials(Options(call[2])));
}

}  // namespace

std::unique_ptr<Port> readPort(const Options& options, size_t index) {
  auto port = std::make_unique<Port>();
  port->index = static_cast<uint16_t>(index);
  port->sink = options.uint32("sink");
  port->type = toSocketType(options.int32("type"));
  port->protocol = static_cast<Port::Protocol>(options.uint32("protocol"));
  if (options.has("listener")) port->listener = duplicate(options.int32("listener"));
  port->framing = readFraming(options.object("framing"));
  port->socketBufferSize = options.size("socketBufferSize");
  port->headRules = {options.size("maxHeaderBytes"), options.flag("requiresHost"),
                     options.flag("acceptsConnect")};
  port->heartbeatIdle = fromMs(options.number("heartbeatIdleMs"));
  readTimeouts(options, *port);
  port->bodyTimeout = fromMs(options.number("bodyTimeoutMs"));
  port->sendTimeout = fromMs(options.number("sendTimeoutMs"));
  port->pingInterval = fromMs(options.number("pingIntervalMs"));
  // The first has no name, and serves every name that no other does.
  for (const Options& credentials : options.objects("credentials")) {
    if (port->tls) {
      port->tls->addName(credentials.bytes("name"), readCredentials(credentials));
    } else {
      port->tls = std::make_unique<TlsServer>(readCredentials(credentials));
    }
  }
  return port;
}

void exportPorts(Exports& exports) {
  exports.add<listen>("listen");
  exports.add<openPort>("openPort");
  exports.add<closeListener>("closeListener");
  exports.add<setPortTimeouts>("setPortTimeouts");
  exports.add<setPortCredentials>("setPortCredentials");
}

}  // namespace sw
