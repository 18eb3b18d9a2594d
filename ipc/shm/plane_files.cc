#include "ipc/shm/plane_files.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <span>

#include "core/base/crash_point.h"
#include "ipc/shm/mapped_file.h"

namespace weir::ipc::inline shm {
namespace {

// Reserves every page now, because touching a hole in a full tmpfs raises SIGBUS.
bool create_file(const std::filesystem::path& path, std::size_t size, const SegmentHeader& header) {
  const Descriptor file = Descriptor::open(path, O_RDWR | O_CREAT | O_EXCL);
  if (!file) throw system_failure("create", path);
  WEIR_CRASH_POINT("create.file_opened");
  int error = EINTR;
  while (error == EINTR) {
    error = ::posix_fallocate(file.number(), 0, static_cast<off_t>(size));
  }
  if (error == ENOSPC || error == ENOMEM) return false;
  errno = error;
  if (error != 0 || ::pwrite(file.number(), &header, sizeof header, 0) != sizeof header) {
    throw system_failure("write", path);
  }
  return true;
}

}  // namespace

// A tmpfs without a limit reports no blocks at all.
Volume volume_of(const PlaneDirectory& directory) {
  struct statvfs space{};
  if (::statvfs(directory.path().c_str(), &space) != 0 || space.f_blocks == 0) return {};
  return {.size = space.f_blocks * space.f_frsize, .free = space.f_bavail * space.f_frsize};
}

core::Failure too_small(const PlaneDirectory& directory, std::size_t more) {
  return core::unavailable(core::concat(
      "the plane needs ", more, " more bytes in ", core::printable(directory.path().native()),
      ", which has ", volume_of(directory).free, " free; enlarge it, or lower plane.lane_size"));
}

void create_plane_files(const PlaneDirectory& directory, std::uint32_t lane_size) {
  remove_plane_files(directory);
  const SegmentHeader header{segment_magic, layout_version, random_id()};
  std::size_t total = board_bytes(lane_size);
  bool made = true;
  for (const AreaShape& shape : area_shapes) {
    total += shape.start;
    made = made && create_file(directory.file(shape.file), shape.start, header);
  }
  if (made && volume_of(directory).free >= board_bytes(lane_size) &&
      create_file(directory.file("board"), board_bytes(lane_size), header)) {
    return;
  }
  remove_plane_files(directory);
  throw too_small(directory, total);
}

void remove_plane_files(const PlaneDirectory& directory) {
  for (const std::string_view name : plane_file_names) {
    ::unlink(directory.file(name).c_str());
    WEIR_CRASH_POINT("stop.file_removed");
  }
}

std::optional<std::filesystem::path> overwritten_file(const PlaneDirectory& directory) {
  const Descriptor board = directory.open_trusted("board", O_RDONLY);
  const std::optional<SegmentHeader> header = read_header(board);
  if (!header) {
    std::uint64_t magic = 0;  // which it is while the board is being created
    const bool written = ::pread(board.number(), &magic, sizeof magic, 0) > 0 && magic != 0;
    return written && magic != segment_magic ? std::optional(directory.file("board"))
                                             : std::nullopt;
  }
  for (const std::string_view name : std::span(plane_file_names).subspan(1)) {
    const Descriptor file = directory.open_trusted(name, O_RDONLY);
    if (file && read_header(file).value_or(SegmentHeader{}).plane_id != header->plane_id &&
        !board.unlinked()) {
      return directory.file(name);
    }
  }
  return std::nullopt;
}

std::uint64_t random_id() {
  std::uint64_t id = 0;
  while (id == 0) {
    if (::getrandom(&id, sizeof id, 0) < 0 && errno != EINTR) {
      throw system_failure("read", "random bytes");
    }
  }
  return id;
}

}  // namespace weir::ipc::inline shm
