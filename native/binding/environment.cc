#include "binding/environment.h"

#include "os/error.h"

namespace sw {
namespace {

// How long a turn goes on taking up new work before libuv gets its own.
constexpr Nanos kTurnBudget = kMillisecond;

template <typename UvHandle>
uv_handle_t* base(UvHandle& handle) {
  return reinterpret_cast<uv_handle_t*>(&handle);
}

// Makes the pending exception an uncaught one. False if there is none, or JavaScript can no longer run.
bool raiseUncaught(napi_env env) {
  bool isPending = false;
  napi_value error = nullptr;
  napi_is_exception_pending(env, &isPending);
  return isPending && napi_get_and_clear_last_exception(env, &error) == napi_ok &&
         napi_fatal_exception(env, error) == napi_ok;
}

}  // namespace

Environment::Handle::Handle(Environment& environment, std::unique_ptr<Resource> object, const void* type)
    : environment(&environment), object(std::move(object)), type(type) {
  environment.handles_.insert(this);
}

Environment::Handle::~Handle() {
  if (environment != nullptr) environment->handles_.erase(this);
}

Environment::Environment(Napi::Env env) : env_(env), reactor_([this] { wake(); }) {
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(env, &loop);
  const int failure = uv_poll_init(loop, &poll_, reactor_.fd());
  if (failure != 0) throw SystemError(-failure, "uv_poll_init");
  uv_timer_init(loop, &timer_);
  uv_idle_init(loop, &idle_);
  poll_.data = timer_.data = idle_.data = this;
  uv_poll_start(&poll_, UV_READABLE, [](uv_poll_t* poll, int, int) { ownerOf(poll).turn(true); });
  uv_unref(base(poll_));
  uv_unref(base(timer_));

  contextResource_ = Napi::Persistent(Napi::Object::New(env));
  napi_async_init(env, contextResource_.Value(), Napi::String::New(env, "SwooleReactor"), &context_);
  napi_set_instance_data(env, this, nullptr, nullptr);
  napi_add_async_cleanup_hook(
      env,
      [](napi_async_cleanup_hook_handle done, void* self) {
        static_cast<Environment*>(self)->shutDown(done);
      },
      this, nullptr);
}

Environment& Environment::of(napi_env env) {
  void* data = nullptr;
  napi_get_instance_data(env, &data);
  return *static_cast<Environment*>(data);
}

void Environment::connect(const Napi::Function& dispatch, const Napi::Function& newError) {
  if (!dispatch_.IsEmpty()) {
    throw UsageError(
        "ERR_ADDON_LOAD",
        "swoole-node is loaded twice in this thread, as when a loader turns one copy into CommonJS. "
        "Load it one way only: by import, or by require().");
  }
  dispatch_ = Napi::Persistent(dispatch);
  newError_ = Napi::Persistent(newError);
}

Napi::Value Environment::newUsageError(const char* code, const char* message) {
  if (newError_.IsEmpty()) return Napi::Error::New(env_, message).Value();
  return newError_.Call({Napi::String::New(env_, code), Napi::String::New(env_, message)});
}

// An active idle handle keeps libuv from sleeping, or exiting, before the next turn.
void Environment::wake() {
  if (inTurn_ || cleanup_ != nullptr) return;
  uv_idle_start(&idle_, [](uv_idle_t* idle) { ownerOf(idle).turn(false); });
}

void Environment::turn(bool descriptorsReady) {
  const Napi::HandleScope scope(env_);
  inTurn_ = true;
  try {
    runSteps(descriptorsReady);
  } catch (...) {
    throwToJavaScript(env_);
    raiseUncaught(env_);
  }
  inTurn_ = false;
  updateHandles();
}

void Environment::runSteps(bool descriptorsReady) {
  reactor_.updateTime();
  const Nanos end = reactor_.now() + kTurnBudget;
  if (descriptorsReady) {
    reactor_.collectReady();
    while (reactor_.handleReady()) {
      dispatch();
      reactor_.runDeferred();
    }
  }
  reactor_.runTimers();
  for (bool mayContinue = true; mayContinue;) {
    dispatch();
    reactor_.runDeferred();
    reactor_.updateTime();
    mayContinue = reactor_.now() < end;
    if (mayContinue && reactor_.hasWork()) continue;
    if (!reactor_.pollBeforeSleep(mayContinue)) break;
  }
}

void Environment::dispatch() {
  if (reactor_.events().empty() || dispatch_.IsEmpty()) return;
  const Napi::HandleScope scope(env_);
  napi_value size = nullptr;
  napi_create_double(env_, static_cast<double>(reactor_.events().bytes().size()), &size);
  // This also runs the promise callbacks that the handlers queued.
  const napi_status status =
      napi_make_callback(env_, context_, contextResource_.Value(), dispatch_.Value(), 1, &size, nullptr);
  // The dispatcher catches what handlers throw. So a process.nextTick callback threw, which Node-API leaves
  // to its caller, or else the thread is being terminated.
  if (status != napi_ok && !raiseUncaught(env_)) reactor_.events().bytes().clear();
  reactor_.updateTime();
}

void Environment::updateHandles() {
  if (reactor_.hasWork()) {
    wake();
  } else {
    uv_idle_stop(&idle_);
  }
  if (reactor_.held()) {
    uv_ref(base(poll_));
  } else {
    uv_unref(base(poll_));
  }
  // A timer that is set too early only costs an empty turn.
  const Nanos due = reactor_.timers().nextDue();
  if (due >= timerDue_) return;
  timerDue_ = due;
  uv_update_time(timer_.loop);
  const auto onTimer = [](uv_timer_t* timer) {
    ownerOf(timer).timerDue_ = kNever;
    ownerOf(timer).turn(false);
  };
  // Some versions of libuv run a timer of 0 ms again without polling in between.
  uv_timer_start(&timer_, onTimer, std::max(1, toWaitMs(due - monotonicNow())), 0);
}

void Environment::shutDown(napi_async_cleanup_hook_handle done) {
  cleanup_ = done;
  for (Handle* handle : std::exchange(handles_, {})) {
    handle->environment = nullptr;
    handle->object.reset();
  }
  napi_async_destroy(env_, context_);
  dispatch_.Reset();
  newError_.Reset();
  contextResource_.Reset();
  for (uv_handle_t* handle : {base(poll_), base(timer_), base(idle_)}) {
    uv_close(handle, [](uv_handle_t* closed) {
      Environment& self = ownerOf(closed);
      if (--self.openUvHandles_ > 0) return;
      napi_remove_async_cleanup_hook(self.cleanup_);
      delete &self;
    });
  }
}

}  // namespace sw
