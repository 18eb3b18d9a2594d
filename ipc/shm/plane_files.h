#pragma once

// Creates and removes the files of a plane's shared memory. The board is created last and removed
// first, so the others belong with it while it is there.

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string_view>

#include "ipc/shm/areas.h"
#include "ipc/shm/plane_directory.h"

namespace weir::ipc::inline shm {

// The board's first.
inline constexpr std::array<std::string_view, area_count + 1> plane_file_names = [] {
  std::array<std::string_view, area_count + 1> names{"board"};
  for (const Area area : all_areas) {
    names[raw(area) + 1U] = shape_of(area).file;
  }
  return names;
}();

constexpr std::size_t board_bytes(std::size_t lane_size) {
  return page_up(sizeof(Board)) + lane_bytes(lane_size);
}

// The file system that holds the plane. A tmpfs without a limit has SIZE_MAX for both.
struct Volume {
  std::size_t size = SIZE_MAX;
  std::size_t free = SIZE_MAX;
};
Volume volume_of(const PlaneDirectory& directory);

// Says that the plane cannot start, since the file system lacks `more` bytes.
core::Failure too_small(const PlaneDirectory& directory, std::size_t more);

// Replaces any files that are there. The areas are empty.
void create_plane_files(const PlaneDirectory& directory, std::uint32_t lane_size);
void remove_plane_files(const PlaneDirectory& directory);

// The first of the plane's files whose header has been overwritten, which keeps everybody from
// attaching. It reads a few bytes of each, and maps nothing.
std::optional<std::filesystem::path> overwritten_file(const PlaneDirectory& directory);

std::uint64_t random_id();

}  // namespace weir::ipc::inline shm
