// sysctl, from /proc.
#include <sys/proc.h>
#include <sys/sysctl.h>

#include <cerrno>
#include <cstring>
#include <fstream>
#include <iterator>
#include <sstream>
#include <vector>

int sysctl(const int* query, unsigned /*length*/, void* result, size_t* size, void* /*value*/,
           size_t /*valueSize*/) {
  std::string line;
  std::getline(std::ifstream("/proc/" + std::to_string(query[3]) + "/stat"), line);
  // For a process that does not exist, macOS succeeds with nothing.
  if (line.empty()) return *size = 0, 0;
  std::istringstream afterTitle(line.substr(line.rfind(')') + 1));
  const std::vector<std::string> fields(std::istream_iterator<std::string>(afterTitle), {});
  auto& process = static_cast<kinfo_proc*>(result)->kp_proc;
  process.p_stat = fields[0] == "Z" && fields[17] == "1" ? SZOMB : SRUN;
  process.p_starttime.tv_sec = std::stol(fields[19]);
  return 0;
}

int sysctlbyname(const char* name, void* result, size_t* /*size*/, void* /*value*/, size_t /*valueSize*/) {
  if (std::strcmp(name, "kern.maxfilesperproc") != 0) return errno = ENOENT, -1;
  *static_cast<int*>(result) = 10240;
  return 0;
}
