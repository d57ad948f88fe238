#pragma once

#include "binding/options.h"
#include "net/port.h"

namespace sw {

// From PortState.toNative() of lib/server/port-state.ts.
std::unique_ptr<Port> readPort(const Options& options, size_t index);

}  // namespace sw
