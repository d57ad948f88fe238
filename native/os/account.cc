#include "os/account.h"

#include <grp.h>
#include <pwd.h>

#include <cerrno>
#include <vector>

namespace sw {
namespace {

// `lookUp` is getpwnam_r() or one of its kind. The texts of the result are not valid.
template <typename Entry, typename LookUp, typename Key>
std::optional<Entry> find(LookUp lookUp, Key key) {
  constexpr size_t kMostBytes = size_t{16} * 1024 * 1024;
  Entry entry{};
  Entry* found = nullptr;
  std::vector<char> texts(4096);
  while (lookUp(key, &entry, texts.data(), texts.size(), &found) == ERANGE && texts.size() < kMostBytes)
    texts.resize(texts.size() * 4);
  return found != nullptr ? std::optional(entry) : std::nullopt;
}

std::optional<UserIds> idsOf(const std::optional<passwd>& entry) {
  return entry ? std::optional(UserIds{entry->pw_uid, entry->pw_gid}) : std::nullopt;
}

}  // namespace

std::optional<UserIds> findUser(const std::string& name) {
  return idsOf(find<passwd>(::getpwnam_r, name.c_str()));
}

std::optional<UserIds> findUser(uint32_t id) { return idsOf(find<passwd>(::getpwuid_r, id)); }

std::optional<uint32_t> findGroup(const std::string& name) {
  const auto entry = find<group>(::getgrnam_r, name.c_str());
  return entry ? std::optional<uint32_t>(entry->gr_gid) : std::nullopt;
}

}  // namespace sw
