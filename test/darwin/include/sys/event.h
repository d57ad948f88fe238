// The part of kqueue that the poller uses. kqueue.cc implements it.
#pragma once

#include <cstdint>
#include <ctime>

struct kevent {
  uintptr_t ident;
  int16_t filter;
  uint16_t flags;
  uint32_t fflags;
  intptr_t data;
  void* udata;
};

#define EVFILT_READ (-1)
#define EVFILT_WRITE (-2)
#define EV_ADD 0x1
#define EV_DELETE 0x2
#define EV_CLEAR 0x20
#define EV_EOF 0x8000

inline void EV_SET(struct kevent* event, uintptr_t ident, int16_t filter, uint16_t flags, uint32_t fflags,
                   intptr_t data, void* udata) {
  *event = {ident, filter, flags, fflags, data, udata};
}

int kqueue();
int kevent(int queue, const struct kevent* changes, int changeCount, struct kevent* events, int room,
           const timespec* timeout);
