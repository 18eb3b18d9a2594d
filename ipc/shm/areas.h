#pragma once

// What each area of shared memory is made of. An area's file has a header, and then the items.

#include <string_view>

#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

struct AreaShape {
  enum class Clients : std::uint8_t {
    read,
    write,
    grow,  // they write it, and may add to it without the daemon
  };

  std::string_view file;
  std::size_t item_size = 0;  // 0 for the lanes, whose size is the plane's own
  std::size_t most = 0;       // items
  Clients clients = Clients::read;
  std::size_t start = page_size;  // of the first item in the file
};

// In the order of `Area`.
inline constexpr std::array<AreaShape, area_count> area_shapes = [] {
  using enum AreaShape::Clients;
  constexpr std::size_t cells = Caps::max_cells;
  constexpr std::size_t applications = Caps::max_applications;
  return std::array<AreaShape, area_count>{{
      {"lanes", 0, max_lanes, grow, page_up(sizeof(Roster))},
      {"tallies", sizeof(Tally), 1U << 22U, grow},
      {"counters", sizeof(Cell), cells, grow},
      {"tails", sizeof(CellTail), cells, write},
      {"taken", sizeof(Shared64), (cells + 63) / 64, write},
      {"chains", sizeof(Shared64), 1U << 28U, write},
      {"catalog-chains", sizeof(CatalogChain), 1U << 27U, read},
      {"catalog", sizeof(CatalogEntry), cells + 16, read},
      {"quota-index", sizeof(Shared32), 1U << 26U, read},
      {"quota-arena", 1, 1U << 30U, read},
      {"quota-counters", sizeof(SharedCounter), applications, write},
      {"quota-asked", 1, applications, write},
      {"quota-blocks", sizeof(QuotaBlock), applications + max_lanes + 2, write},
      {"quota-chunks", sizeof(QuotaChunk), 1U << 17U, write},
      {"quota-directory", sizeof(Shared32), 1U << 21U, read},
      {"queues", sizeof(GroupQueues), core::max_groups, write},
      {"workers", sizeof(PostedNode), Caps::max_workers, grow},
  }};
}();

constexpr const AreaShape& shape_of(Area area) { return area_shapes[raw(area)]; }

inline constexpr std::array<Area, area_count> all_areas = [] {
  std::array<Area, area_count> areas{};
  for (std::size_t i = 0; i < area_count; ++i) {
    areas[i] = static_cast<Area>(i);
  }
  return areas;
}();

// An area, and the number of items that it should have.
struct AreaSize {
  Area area{};
  std::size_t items = 0;
};

// The areas that must have these sizes before `area` has `items`. They come in the order in which
// they are reserved, and `area` is the last, so that its size vouches for the others.
class AreaSizes {
 public:
  constexpr AreaSizes(Area area, std::size_t items)
      : sizes_{{{Area::tails, items}, {Area::taken_cells, (items + 63) / 64}, {area, items}}},
        first_(area == Area::cells ? 0 : 2) {}

  [[nodiscard]] constexpr const AreaSize* begin() const { return &sizes_[first_]; }
  [[nodiscard]] constexpr const AreaSize* end() const { return sizes_.data() + sizes_.size(); }

 private:
  std::array<AreaSize, 3> sizes_;
  std::size_t first_;
};

}  // namespace weir::ipc::inline shm
