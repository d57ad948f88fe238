#include "binding/modules.h"
#include "os/account.h"
#include "os/fd.h"
#include "os/log_writer.h"
#include "os/process.h"

namespace sw {
namespace {

void dieWithParentProcess(const Call& /*call*/) { dieWithParent(); }

void keepFromSubprocesses(const Call& call) { setCloseOnExec(call.int32(0)); }

void makeNonBlocking(const Call& call) { setNonBlocking(call.int32(0)); }

struct OwnedDescriptor : Resource {
  explicit OwnedDescriptor(int fd) : fd(fd) {}
  Fd fd;
};

Napi::Value ownDescriptor(const Call& call) {
  return newHandle(call, std::make_unique<OwnedDescriptor>(call.int32(0)));
}

bool isProcessAlive(const Call& call) { return isAlive(call.uint32(0)); }

void writeLog(const Call& call) { LogWriter::of(call.int32(0)).write(call.bytes(1)); }

// By name or id: the ids of the user and of its group, or undefined.
Napi::Value lookUpUser(const Call& call) {
  const auto ids = call[0].IsString() ? findUser(call.string(0)) : findUser(call.uint32(0));
  if (!ids) return call.env().Undefined();
  Napi::Object found = Napi::Object::New(call.env());
  found.Set("uid", ids->user);
  found.Set("gid", ids->group);
  return found;
}

Napi::Value lookUpGroup(const Call& call) {
  const auto id = findGroup(call.string(0));
  return id ? Napi::Value::From(call.env(), *id) : call.env().Undefined();
}

}  // namespace

void exportSystem(Exports& exports) {
  exports.add<writeLog>("writeLog");
  exports.add<lookUpUser>("lookUpUser");
  exports.add<lookUpGroup>("lookUpGroup");
  exports.add<makeNonBlocking>("setNonBlocking");
  exports.add<ownDescriptor>("ownDescriptor");
  exports.add<isProcessAlive>("isProcessAlive");
  exports.add<dieWithParentProcess>("dieWithParent");
  exports.add<keepFromSubprocesses>("setCloseOnExec");
}

}  // namespace sw
