#pragma once

#include <cstddef>

#include "os/fd.h"

namespace sw {

// Zeroed memory that has no name in any file system: a child gets it by inheriting the descriptor.
// Pages cost nothing until they are touched.
Fd createSharedMemory(size_t size);

// The same, with every page claimed now, so that a shortage is an error here and not a signal at a later
// store.
Fd reserveSharedMemory(size_t size);

// Owns one mapping of shared memory, which on Linux is left out of core dumps.
class Mapping {
 public:
  Mapping(int fd, size_t size, size_t offset = 0);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  char* data() const { return data_; }
  size_t size() const { return size_; }

  // For memory whose pages are all claimed, and are read in no order. It works where the system has huge
  // pages to spare, and the first process to ask pays for a copy.
  void preferHugePages() const;

 private:
  char* data_;
  size_t size_;
};

// A multiple of the page size of every supported platform.
constexpr size_t kPageUnit = size_t{64} * 1024;

// Gives shared pages back to the system. Their contents are then unspecified.
void releasePages(char* start, size_t size);

}  // namespace sw
