#pragma once

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>
#include <string_view>
#include <type_traits>
#include <utility>

namespace sw {

// A growable buffer that, unlike std::string, neither zeroes its room nor keeps any when cleared.
class Bytes {
 public:
  Bytes() = default;
  explicit Bytes(std::string_view data) { append(data); }
  Bytes(Bytes&& other) noexcept { swap(other); }
  Bytes& operator=(Bytes&& other) noexcept {
    Bytes(std::move(other)).swap(*this);
    return *this;
  }
  ~Bytes() { std::free(data_); }

  char* data() const { return data_; }
  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  bool hasRoomFor(size_t count) const { return capacity_ - size_ >= count; }
  bool empty() const { return size_ == 0; }
  std::string_view view() const { return {data_, size_}; }

  // Grows by `count` bytes and returns them, uninitialised.
  char* extend(size_t count) {
    if (!hasRoomFor(count)) grow(size_ + count);
    return data_ + std::exchange(size_, size_ + count);
  }
  void append(std::string_view data) {
    if (!data.empty()) std::memcpy(extend(data.size()), data.data(), data.size());
  }
  // Keeps the memory, where clear() gives it back.
  void truncate(size_t size) { size_ = size; }
  void clear() { Bytes().swap(*this); }
  void dropFront(size_t count) {
    if (count >= size_) return clear();
    if (count == 0) return;
    size_ -= count;
    std::memmove(data_, data_ + count, size_);
  }
  // The caller takes the memory, and frees it with std::free.
  char* release() {
    size_ = capacity_ = 0;
    return std::exchange(data_, nullptr);
  }

 private:
  void swap(Bytes& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }
  void grow(size_t needed) {
    const size_t capacity = std::max({needed, capacity_ * 2, size_t{256}});
    void* data = std::realloc(data_, capacity);
    if (data == nullptr) throw std::bad_alloc();
    data_ = static_cast<char*>(data);
    capacity_ = capacity;
  }

  char* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

template <typename Plain>
std::string_view bytesOf(const Plain& value) {
  static_assert(std::is_trivially_copyable_v<Plain>);
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

// Removes a value from the front of `data`, which must hold it.
template <typename Plain>
Plain takeValue(std::string_view& data) {
  Plain value;
  std::memcpy(&value, data.data(), sizeof value);
  data.remove_prefix(sizeof value);
  return value;
}

inline std::string_view takeBytes(std::string_view& data, size_t count) {
  const std::string_view front = data.substr(0, count);
  data.remove_prefix(front.size());
  return front;
}

// Copies `data` to `out` and returns the end of the copy.
inline char* put(char* out, std::string_view data) {
  size_t size = data.size();
  // Where GCC can bound a size it copies with `rep movs`, which is slow to start.
  if (!__builtin_constant_p(size)) asm("" : "+r"(size));
  if (size != 0) std::memcpy(out, data.data(), size);
  return out + size;
}

constexpr size_t roundUp(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

}  // namespace sw
