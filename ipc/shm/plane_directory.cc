#include "ipc/shm/plane_directory.h"

#include <fcntl.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstdlib>

#include "core/base/text.h"
#include "ipc/shm/plane_files.h"

namespace weir::ipc::inline shm {
namespace {

using core::concat;

constexpr std::string_view lock_file = "daemon";
constexpr std::uint32_t running_byte = 0;
constexpr std::uint32_t serving_byte = 1;

core::Failure foreign(const std::filesystem::path& path, const struct stat& status) {
  const mode_t mode = status.st_mode;
  return core::unavailable(concat(
      core::printable(path.native()), " has owner ", status.st_uid, " and mode ", (mode >> 9U) & 7U,
      (mode >> 6U) & 7U, (mode >> 3U) & 7U, mode & 7U, ", and this is user ", ::geteuid(),
      "; join the plane's group (its daemon sets plane.group), use another plane, or remove it"));
}

// The packaged daemon runs as this user. Only root can make users, so nobody can pose as it.
bool is_service_user(uid_t user) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> space{};
  ::getpwnam_r("weir", &entry, space.data(), space.size(), &found);
  return found != nullptr && entry.pw_uid == user;
}

// Anybody can plant files in /dev/shm, so that one can be opened is not enough, least of all for
// root.
bool trusted(const struct stat& status) {
  if (status.st_uid == ::geteuid()) return true;
  const bool member = status.st_gid == ::getegid() || ::group_member(status.st_gid) != 0;
  if (member && (status.st_mode & S_IRGRP) != 0) return true;
  return ::geteuid() == 0 && is_service_user(status.st_uid);
}

void require_ours(const std::filesystem::path& path, bool or_roots) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) return;
  if (status.st_uid != ::geteuid() && (!or_roots || status.st_uid != 0)) {
    throw foreign(path, status);
  }
}

}  // namespace

PlaneDirectory::PlaneDirectory(std::string_view plane) : name_(plane) {
  if (name_.empty()) {
    const char* chosen = std::getenv("WEIR_PLANE");  // NOLINT(concurrency-mt-unsafe): never set
    name_ = chosen != nullptr && *chosen != '\0' ? chosen : "default";
  }
  if (name_.find('/') != std::string::npos) {
    path_ = std::filesystem::absolute(name_).lexically_normal();
    if (!path_.has_filename()) path_ = path_.parent_path();
  } else if (core::is_name(name_)) {
    path_ = "/dev/shm/weir-" + name_;
  } else {
    throw core::bad_input(concat(core::quote(name_), " is not a plane; give up to 63 letters, ",
                                 "digits, '_', '.' and '-', or the path of a directory"));
  }
}

Descriptor PlaneDirectory::open_trusted(std::string_view name, int flags) const {
  const std::filesystem::path path = file(name);
  Descriptor descriptor = Descriptor::open(path, flags | O_NONBLOCK);
  struct stat status{};
  if (descriptor) {
    if (::fstat(descriptor.number(), &status) != 0) throw system_failure("inspect", path);
    if (!trusted(status)) throw foreign(path, status);
    return descriptor;
  }
  if (errno == ENOENT) return descriptor;
  const int cause = errno;
  if (cause == EACCES && ::lstat(path.c_str(), &status) == 0) throw foreign(path, status);
  if (cause == EACCES && ::lstat(path_.c_str(), &status) == 0) throw foreign(path_, status);
  errno = cause;
  throw system_failure("open", path);
}

PlaneDirectory::Daemon PlaneDirectory::daemon() const {
  const Descriptor lock = open_trusted(lock_file, O_RDONLY);
  if (!lock || !lock.locked(running_byte)) return Daemon::absent;
  return lock.locked(serving_byte) ? Daemon::serving : Daemon::starting;
}

std::filesystem::path PlaneDirectory::last_store() const {
  std::array<char, PATH_MAX + 1> text{};
  const Descriptor lock = open_trusted(lock_file, O_RDONLY);
  return lock && ::pread(lock.number(), text.data(), PATH_MAX, 0) > 0 ? text.data() : "";
}

core::Failure PlaneDirectory::not_served() const {
  if (daemon() == Daemon::absent) {
    return core::unavailable(
        concat("no daemon serves plane ", core::quote(name_), "; start one with `weir serve`"));
  }
  return core::unavailable(
      concat("the daemon of plane ", core::quote(name_), " is not ready; try again shortly"));
}

DaemonLock::DaemonLock(const PlaneDirectory& directory, std::optional<gid_t> group)
    : group_(group) {
  const std::filesystem::path& path = directory.path();
  std::error_code ignored;  // mkdir reports it
  std::filesystem::create_directories(path.parent_path(), ignored);
  if (::mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) throw system_failure("create", path);
  require_ours(path, true);  // root may own a mount point
  require_ours(directory.file(lock_file), false);
  for (const std::string_view name : plane_file_names) {
    require_ours(directory.file(name), false);
  }

  file_ = directory.open_trusted(lock_file, O_RDWR | O_CREAT);
  if (!file_) throw system_failure("create", directory.file(lock_file));
  if (!file_.try_lock(running_byte)) {
    throw core::unavailable(concat("another daemon already serves plane ",
                                   core::quote(directory.name()),
                                   "; stop it, or choose another plane with --plane"));
  }
  set_access(directory.file(lock_file));

  struct stat status{};
  if (group && ::stat(path.c_str(), &status) == 0 && (status.st_mode & S_IXOTH) == 0 &&
      (::chown(path.c_str(), status.st_uid, *group) != 0 ||
       ::chmod(path.c_str(), status.st_mode | S_IRGRP | S_IXGRP) != 0)) {
    throw system_failure("give the group access to", path);
  }
}

void DaemonLock::note_store(const std::filesystem::path& store) const {
  // It is only a courtesy to `weir status`, and a full tmpfs gets a better message later.
  std::ignore = ::pwrite(file_.number(), store.c_str(), store.native().size() + 1, 0);
}

void DaemonLock::announce_serving() const {
  if (!file_.try_lock(serving_byte)) throw system_failure("lock", lock_file);
}

void DaemonLock::withdraw() const { file_.unlock(serving_byte); }

void DaemonLock::set_access(const std::filesystem::path& file) const {
  if ((group_ && ::lchown(file.c_str(), ::geteuid(), *group_) != 0) ||
      ::chmod(file.c_str(), group_ ? 0660 : 0600) != 0) {
    throw system_failure("set the group and mode of", file);
  }
}

}  // namespace weir::ipc::inline shm
