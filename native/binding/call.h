#pragma once

#include <napi.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>

#include "os/bytes.h"

namespace sw {

class Environment;

// The arguments of one call from JavaScript. A wrong type throws, and never reaches the code behind.
class Call {
 public:
  Call(napi_env env, napi_callback_info info);

  Napi::Env env() const { return env_; }
  Environment& environment() const { return *environment_; }
  Napi::Value operator[](size_t index) const { return {env_, arguments_[index]}; }

  double number(size_t index) const;
  int32_t int32(size_t index) const;
  uint32_t uint32(size_t index) const;
  // A whole number from 0 to 2^53.
  uint64_t uint53(size_t index) const;
  bool boolean(size_t index) const;
  std::string string(size_t index) const;
  // The bytes of a typed array, or of a string as UTF-8. They last until the call returns or runs JavaScript.
  std::string_view bytes(size_t index) const;
  // The same for a string of one byte to a character.
  std::string_view latin1(size_t index) const;

  // The object behind a handle that newHandle() made for this very type.
  template <typename Object>
  Object& handle(size_t index) const;

 private:
  static constexpr size_t kMaxArguments = 8;
  static constexpr size_t kInlineText = size_t{16} * 1024;
  using TextGetter = napi_status (*)(napi_env, napi_value, char*, size_t, size_t*);

  bool readText(size_t index, TextGetter getter, std::string_view& text) const;
  void* external(size_t index, const void* type) const;

  napi_env env_;
  Environment* environment_ = nullptr;
  napi_value arguments_[kMaxArguments];
  // Made on demand: setting them up and dropping them would slow every short call.
  mutable std::unique_ptr<Bytes[]> longText_;
  mutable size_t inlineUsed_ = 0;
  mutable char inlineText_[kInlineText];
};

// What a handle points to. The object goes when JavaScript closes or drops the handle, or with the
// environment.
class Resource {
 public:
  Resource() = default;
  Resource(const Resource&) = delete;
  Resource& operator=(const Resource&) = delete;
  virtual ~Resource() = default;
};

template <typename Object>
inline constexpr char kTypeMark = 0;

Napi::Value newHandle(const Call& call, std::unique_ptr<Resource> object, const void* type);

template <typename Object>
Napi::Value newHandle(const Call& call, std::unique_ptr<Object> object) {
  return newHandle(call, std::move(object), &kTypeMark<Object>);
}

template <typename Object>
Object& Call::handle(size_t index) const {
  return *static_cast<Object*>(static_cast<Resource*>(external(index, &kTypeMark<Object>)));
}

// The Error that JavaScript sees for a failed system call, with Node's usual `code`, `errno` and `syscall`.
Napi::Error systemError(Napi::Env env, int number, const std::string& syscall);
// Throws the C++ exception in flight on to JavaScript.
void throwToJavaScript(napi_env env);

template <auto Function>
napi_value invoke(napi_env env, napi_callback_info info) {
  try {
    const Call call(env, info);
    if constexpr (std::is_void_v<decltype(Function(call))>) {
      Function(call);
    } else if constexpr (std::is_same_v<decltype(Function(call)), int>) {
      // Several times as fast as the double that Napi::Value would make of it.
      napi_value result = nullptr;
      napi_create_int32(env, Function(call), &result);
      return result;
    } else {
      return Napi::Value::From(env, Function(call));
    }
  } catch (...) {
    throwToJavaScript(env);
  }
  return nullptr;
}

// The addon's exports.
class Exports {
 public:
  Exports(Napi::Object object, Environment& environment) : object_(object), environment_(environment) {}

  // `Function` takes a Call, and returns nothing, a bool, a number, a string or a Napi::Value.
  template <auto Function>
  void add(const char* name) {
    add(name, invoke<Function>);
  }

 private:
  void add(const char* name, napi_callback callback);

  Napi::Object object_;
  Environment& environment_;
};

}  // namespace sw
