#pragma once

#include "os/fd.h"

namespace sw {

// Wakes another process. Where there is eventfd both ends are one descriptor, and `ringEnd` is empty.
struct Doorbell {
  Fd listenEnd;
  Fd ringEnd;
};

Doorbell createDoorbell();
// Neither call blocks, even if a spawn has cleared O_NONBLOCK. Only one process at a time may silence a bell.
void ringDoorbell(int ringEnd);
void silenceDoorbell(int listenEnd);

}  // namespace sw
