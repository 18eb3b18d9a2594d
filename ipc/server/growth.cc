#include "ipc/server/growth.h"

#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "core/base/crash_point.h"
#include "core/base/huge_pages.h"
#include "core/base/less.h"

namespace weir::ipc::inline server {
namespace {

using core::less;

// Callers that are ahead of the commits may fill this many lanes, unless plane.lanes says how many.
constexpr std::size_t usual_backlog_lanes = 160;
constexpr std::size_t least_for_lanes = 16U << 20U;
constexpr std::size_t chain_bytes_per_cell = 2 * sizeof(Shared64);  // on average
// With its tail, its bit and its share of the chains.
constexpr std::size_t bytes_per_cell = sizeof(Cell) + sizeof(CellTail) + 1 + chain_bytes_per_cell;

// The host's memory, or the limit of the daemon's control group or of one above it if that is less.
std::size_t host_memory() {
  auto least = static_cast<std::size_t>(::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE));
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (!line.starts_with("0::/")) continue;
    for (std::filesystem::path group = line.substr(4);; group = group.parent_path()) {
      if (std::size_t limit = 0; std::ifstream("/sys/fs/cgroup" / group / "memory.max") >> limit) {
        least = std::min(least, limit);
      }
      if (!group.has_relative_path()) break;
    }
  }
  return least;
}

// Half of the file system or of the host's memory, but all of the first 64 MiB.
std::size_t usual_ceiling(std::size_t volume, std::size_t memory) {
  const std::size_t whole = std::min(volume, memory);
  return std::max(whole / 2, std::min<std::size_t>(whole, 64U << 20U));
}

constexpr bool clients_grow(Area area) {
  return shape_of(area).clients == AreaShape::Clients::grow;
}

}  // namespace

Growth::Growth(const Segments& segments, const Caps& caps)
    : segments_(segments), host_memory_(host_memory()) {
  configure(caps);
}

void Growth::configure(const Caps& caps) {
  caps_ = caps;
  tend();
}

void Growth::tend() {
  measure();
  grant_permits();
}

void Growth::announce(Area area, std::size_t items) const {
  for (const AreaSize& part : AreaSizes(area, items)) {
    Shared32& posted = segments_.board().areas[raw(part.area)].size;
    if (posted.load() < part.items) posted.store(static_cast<std::uint32_t>(part.items));
    WEIR_CRASH_POINT("grow.announced");
  }
}

// A client adds only a little at once, so a note that is garbage holds back only a little.
void Growth::measure() {
  std::size_t promised = board_bytes(segments_.lane_size());
  for (const Area area : all_areas) {
    const std::size_t intended = segments_.roster().intended[raw(area)].load();
    const std::size_t size = segments_.learn(area);
    if (size > segments_.board().areas[raw(area)].size.load()) announce(area, size);
    const std::size_t adding = clients_grow(area) ? segments_.most_at_once(area) : 0;
    promised_[raw(area)] = std::clamp(intended, size, size + adding);
  }
  for (const auto [area, items] : AreaSizes(Area::cells, promised_[raw(Area::cells)])) {
    promised_[raw(area)] = items;
  }
  for (const Area area : all_areas) {
    promised += page_up(segments_.bytes_for(area, promised_[raw(area)]));
  }
  const Volume volume = volume_of(segments_.directory());
  ceiling_ = caps_.memory != 0 ? caps_.memory : usual_ceiling(volume.size, host_memory_);
  ceiling_ = std::min(ceiling_, segments_.bytes() + std::min(volume.free, SIZE_MAX / 2));
  // Each file's last page may be only partly used.
  spare_ = less(ceiling_, promised + (area_count * page_size));
  post_ceiling(Ceiling::memory, ceiling_);
}

// How many items the area can have if `bytes` more are spent on it.
std::size_t Growth::with_spare(Area area, std::size_t bytes, std::size_t cap) const {
  const std::size_t each = area == Area::cells ? bytes_per_cell : segments_.item_size(area);
  return std::min({promised_[raw(area)] + (bytes / each), segments_.reach(area), cap});
}

// If a client has begun to use the old permit meanwhile, the next round allows for that.
void Growth::permit(Area area, std::size_t items) {
  store_if_changed(segments_.board().areas[raw(area)].permit, static_cast<std::uint32_t>(items));
}

// The cells may come to have all but an eighth of the ceiling. A sixteenth is never given to the
// cells or the lanes. Of the rest the lanes' permit comes first, since an outage needs it, and the
// daemon can still take that memory back for cells.
void Growth::grant_permits() {
  const std::size_t owed_to_chains = less(promised_[raw(Area::cells)] * chain_bytes_per_cell,
                                          promised_[raw(Area::chains)] * sizeof(Shared64));
  const std::size_t for_others = std::min(spare_, (ceiling_ / 8) + owed_to_chains);
  most_cells_ = with_spare(Area::cells, spare_ - for_others, caps_.buckets);
  const std::size_t left = std::min(spare_, ceiling_ / 16);
  const std::size_t for_lanes = std::min(spare_ - left, std::max(ceiling_ / 16, least_for_lanes));

  // A lane's size is fixed with the files. A larger one in the configuration gives more lanes.
  const std::size_t scale = std::max(caps_.lane_size / segments_.lane_size(), 1U);
  const std::size_t cap = caps_.lanes != 0 ? caps_.lanes * scale : max_lanes;
  const std::size_t lanes = with_spare(Area::lanes, for_lanes, cap);
  const auto backlog = static_cast<std::uint32_t>(
      caps_.lanes != 0 ? lanes : std::min(lanes, usual_backlog_lanes * scale));
  store_if_changed(segments_.board().backlog_lanes, backlog);
  permit(Area::cells, with_spare(Area::cells, spare_ - left - for_lanes, most_cells_));
  permit(Area::lanes, lanes);
  permit(Area::nodes, with_spare(Area::nodes, left / 8 * 7, caps_.workers));
  permit(Area::tallies, with_spare(Area::tallies, left / 8, SIZE_MAX));
  post_ceiling(Ceiling::lanes, lanes);
}

std::size_t Growth::bytes_to_reach(AreaSize size) const {
  std::size_t bytes = 0;
  for (const auto [area, items] : AreaSizes(size.area, size.items)) {
    bytes += less(items, promised_[raw(area)]) * segments_.item_size(area);
  }
  return bytes;
}

bool Growth::reserve(std::span<const AreaSize> sizes) {
  const auto fits = [&] {
    std::size_t bytes = 0;
    for (const AreaSize& size : sizes) {
      if (size.items > segments_.reach(size.area)) return false;
      bytes += bytes_to_reach(size);
    }
    return bytes <= spare_;
  };
  const auto is_there = [&](AreaSize size) { return size.items <= segments_.size(size.area); };
  if (std::ranges::all_of(sizes, is_there)) return true;
  measure();
  if (!fits()) return false;

  // The permits shrink by what this takes, and only then is it known what clients have taken.
  for (const AreaSize& size : sizes) {
    spare_ -= bytes_to_reach(size);
    for (const auto [area, items] : AreaSizes(size.area, size.items)) {
      promised_[raw(area)] = std::max(promised_[raw(area)], items);
    }
  }
  grant_permits();
  measure();
  bool reserved = fits();
  for (const AreaSize& size : sizes) {
    for (const auto [area, items] : AreaSizes(size.area, size.items)) {
      reserved = reserved && segments_.reserve(area, items);
      WEIR_CRASH_POINT("grow.reserved");
    }
  }
  for (const AreaSize& size : reserved ? sizes : sizes.first(0)) {
    announce(size.area, size.items);
  }
  tend();
  return reserved;
}

void Growth::require(std::initializer_list<AreaSize> sizes) {
  if (reserve(sizes)) return;
  std::size_t bytes = 0;
  for (const AreaSize& size : sizes) {
    bytes += bytes_to_reach(size);
  }
  if (bytes > volume_of(segments_.directory()).free) throw too_small(segments_.directory(), bytes);
  throw core::unavailable(core::concat(
      "the plane needs at least ", segments_.bytes() + bytes,
      " bytes of shared memory, and may have ", ceiling_,
      "; raise plane.max_memory, and any limit on the daemon's address space or file size"));
}

bool Growth::move_to_huge_pages() {
  for (const Area area : {Area::chains, Area::cells, Area::quota_counters, Area::quota_blocks}) {
    std::size_t& moved = huge_pages_[raw(area)];
    if (moved >= segments_.bytes_for(area, segments_.size(area)) / core::huge_page) continue;
    segments_.move_to_huge_page(area, moved++);
    return true;
  }
  return false;
}

}  // namespace weir::ipc::inline server
