#include "ipc/descriptor.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "core/text.h"

namespace weir::ipc {
namespace {

struct flock one_byte(std::uint32_t byte, short type) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1, .l_pid = 0};
}

}  // namespace

core::Failure system_failure(std::string_view action, const std::filesystem::path& path) {
  const std::string cause = std::generic_category().message(errno);
  return core::unavailable(
      core::concat("cannot ", action, " ", core::printable(path.native()), ": ", cause));
}

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

Descriptor Descriptor::open(const std::filesystem::path& path, int flags) {
  return Descriptor(::open(path.c_str(), flags | O_CLOEXEC | O_NOFOLLOW, 0600));
}

bool Descriptor::try_lock(std::uint32_t byte) const {
  auto lock = one_byte(byte, F_WRLCK);
  return ::fcntl(number_, F_OFD_SETLK, &lock) == 0;
}

void Descriptor::unlock(std::uint32_t byte) const {
  auto lock = one_byte(byte, F_UNLCK);
  ::fcntl(number_, F_OFD_SETLK, &lock);
}

bool Descriptor::locked(std::uint32_t byte) const {
  auto lock = one_byte(byte, F_WRLCK);
  return ::fcntl(number_, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

bool Descriptor::unlinked() const {
  struct stat status{};
  return ::fstat(number_, &status) == 0 && status.st_nlink == 0;
}

}  // namespace weir::ipc
