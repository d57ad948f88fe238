#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace sw {

struct UserIds {
  uint32_t user;
  // The user's own group.
  uint32_t group;
};

// Each is empty if the system knows no such user or group.
std::optional<UserIds> findUser(const std::string& name);
std::optional<UserIds> findUser(uint32_t id);
std::optional<uint32_t> findGroup(const std::string& name);

}  // namespace sw
