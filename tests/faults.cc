// Preloaded into a daemon. $WEIR_FAULTS names a directory, in which:
//   durable.mdb  gets only what the daemon has synced, so it is the store after a power loss;
//   full         makes syncs fail for as long as it exists;
//   ahead, behind  step the wall clock by two minutes for as long as they exist.

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <ctime>
#include <string>

namespace {

std::string file(const char* name) {
  const char* directory = std::getenv("WEIR_FAULTS");  // NOLINT(concurrency-mt-unsafe)
  return std::string(directory != nullptr ? directory : "/nonexistent") + "/" + name;
}

bool exists(const char* name) { return ::access(file(name).c_str(), F_OK) == 0; }

ssize_t write_at(int to, const void* bytes, std::size_t size, off_t offset) {
  return ::syscall(SYS_pwrite64, to, bytes, size, offset);
}

// Renamed into place, so that a kill leaves the old copy or the new one.
void keep_copy(int from) {
  const int to = ::open(file("copy").c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  std::array<char, 65536> bytes{};
  for (off_t offset = 0;;) {
    const ssize_t size = ::pread(from, bytes.data(), bytes.size(), offset);
    if (size <= 0) break;
    offset += write_at(to, bytes.data(), static_cast<std::size_t>(size), offset);
  }
  ::close(to);
  if (::rename(file("copy").c_str(), file("durable.mdb").c_str()) != 0) std::abort();
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved.
extern "C" {

[[gnu::visibility("default")]] int fdatasync(int descriptor) {
  if (exists("full")) {
    errno = ENOSPC;
    return -1;
  }
  keep_copy(descriptor);
  return static_cast<int>(::syscall(SYS_fdatasync, descriptor));
}

[[gnu::visibility("default")]] ssize_t pwrite(int descriptor, const void* bytes, std::size_t size,
                                              off_t offset) {
  if ((::fcntl(descriptor, F_GETFL) & O_DSYNC) != 0) {
    const int to = ::open(file("durable.mdb").c_str(), O_WRONLY | O_CLOEXEC);
    write_at(to, bytes, size, offset);
    ::close(to);
  }
  return write_at(descriptor, bytes, size, offset);
}

[[gnu::visibility("default")]] int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const auto result = static_cast<int>(::syscall(SYS_clock_gettime, clock, time));
  if (clock == CLOCK_REALTIME)
    time->tv_sec += (exists("ahead") ? 120 : 0) - (exists("behind") ? 120 : 0);
  return result;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
