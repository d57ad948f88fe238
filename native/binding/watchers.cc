#include <sys/stat.h>

#include "binding/environment.h"
#include "binding/modules.h"
#include "os/error.h"
#include "os/socket.h"

namespace sw {
namespace {

// Tells JavaScript, in `a`, what a descriptor of the user's is ready for. It watches a copy, so the user may
// close the original at any time, and it never collides with another watcher of the same descriptor.
class DescriptorWatcher final : public Resource, Watcher {
 public:
  DescriptorWatcher(Reactor& reactor, uint32_t sink, int fd)
      : reactor_(reactor), sink_(sink), fd_(duplicate(fd)) {
    check(::fstat(fd_.get(), &status_), "fstat");
    setNonBlocking(fd_.get());
    reactor_.hold();
  }
  ~DescriptorWatcher() override {
    reactor_.unwatch(fd_.get());
    reactor_.release();
  }

  void watch(unsigned events) {
    if (events == 0) return reactor_.unwatch(fd_.get());
    // As epoll does. kqueue would take it, and fall silent at the end of the file.
    if (S_ISREG(status_.st_mode)) throw SystemError(EPERM, "watch");
    reactor_.watch(fd_.get(), *this, events & (kReadable | kWritable));
  }

  ssize_t write(std::string_view data) const {
    if (S_ISSOCK(status_.st_mode)) return sendNow(fd_.get(), data);
    // A spawn may have cleared the flag, as it does for standard output.
    setNonBlocking(fd_.get());
    return uninterrupted([&] { return ::write(fd_.get(), data.data(), data.size()); });
  }

 private:
  void onReady(unsigned events) override {
    reactor_.emit({.sink = sink_, .a = events & kBroken ? kReadable | kWritable : events});
  }

  Reactor& reactor_;
  uint32_t sink_;
  Fd fd_;
  struct stat status_ {};
};

Napi::Value openWatcher(const Call& call) {
  return newHandle(
      call, std::make_unique<DescriptorWatcher>(call.environment().reactor(), call.uint32(0), call.int32(1)));
}

void setWatcher(const Call& call) { call.handle<DescriptorWatcher>(0).watch(call.uint32(1)); }

// The bytes that the descriptor took, or -1 if it will take no more.
double writeWatched(const Call& call) {
  const ssize_t written = call.handle<DescriptorWatcher>(0).write(call.bytes(1));
  return written < 0 && errno == EAGAIN ? 0 : static_cast<double>(written);
}

}  // namespace

void exportWatchers(Exports& exports) {
  exports.add<openWatcher>("openWatcher");
  exports.add<setWatcher>("setWatcher");
  exports.add<writeWatched>("writeWatched");
}

}  // namespace sw
