#include "ipc/server/quota_room.h"

#include <vector>

#include "core/base/crash_point.h"

namespace weir::ipc::inline server {
namespace {

constexpr std::size_t bytes_per_step = 4U << 20U;
constexpr std::size_t arena_per_cell = 112;

// The arena keeps pace with the cells, so that the last memory is not spent on cells alone.
constexpr std::size_t arena_for(std::size_t cells) {
  return (cells * arena_per_cell) + (192U << 10U);
}

constexpr std::size_t chunk_rows(std::size_t cells) {
  return (first_cell_block + cells + chunk_blocks - 1) / chunk_blocks;
}

// Cells are added by the thousand.
constexpr std::size_t whole_cells(std::size_t cells) {
  constexpr std::size_t unit = QuotaRoom::first_cells;
  return std::min<std::size_t>((cells + unit - 1) / unit * unit, Caps::max_applications);
}

}  // namespace

void QuotaRoom::recover() {
  constexpr std::size_t first_index = index_size_for(first_cells);
  growth_.require({{Area::quota_counters, first_cells},
                   {Area::quota_asked, first_cells},
                   {Area::quota_blocks, first_cell_block + first_cells},
                   {Area::quota_arena, arena_for(first_cells)},
                   {Area::quota_index, 2 * first_index}});
  for (const Shared32& entry : std::span(segments_.items<Shared32>(Area::quota_directory),
                                         segments_.size(Area::quota_directory))) {
    chunks_ = std::max(chunks_, entry.load(std::memory_order_relaxed));
  }
  // The last daemon may have reserved memory, and died before it changed the shape.
  announce(std::max(QuotaTables(segments_).index_size(), first_index));
  grow_some({.cells = first_cells});
}

void QuotaRoom::announce(std::size_t index_size) {
  board_.shape.store(QuotaTables::next_shape(board_.shape.load(), index_size));
  tables_ = QuotaTables(segments_);
}

bool QuotaRoom::affords(QuotaNeeds needs) const {
  const std::size_t cells = std::max<std::size_t>(whole_cells(needs.cells), tables_.cells());
  const std::size_t further_parts = std::max(parts_for(needs.limits), parts()) - 1;
  const std::array<AreaSize, 6> sizes{{{Area::quota_counters, cells},
                                       {Area::quota_asked, cells},
                                       {Area::quota_blocks, first_cell_block + cells},
                                       {Area::quota_chunks, chunk_rows(cells) * further_parts},
                                       {Area::quota_arena, std::max(needs.bytes, arena_for(cells))},
                                       {Area::quota_index, 2 * index_size_for(cells)}}};
  std::size_t bytes = 0;
  for (const auto [area, items] : sizes) {
    if (items > segments_.reach(area)) return false;
    bytes += (items - std::min(items, segments_.size(area))) * segments_.item_size(area);
  }
  return bytes <= growth_.spare() && needs.cells <= cells && needs.limits <= Caps::max_limits;
}

std::size_t QuotaRoom::most_cells() const {
  std::size_t most = tables_.cells();
  for (std::size_t step = std::bit_floor(Caps::max_applications); step >= first_cells; step /= 2) {
    if (affords({.cells = whole_cells(most + step)})) most = whole_cells(most + step);
  }
  return most;
}

GrowthStep QuotaRoom::grow_some(QuotaNeeds needs) {
  if (needs.limits > tables_.limits()) return widen(parts_for(needs.limits));
  if (needs.bytes > tables_.arena().size()) {
    const GrowthStep step = enlarge(Area::quota_arena, page_up(needs.bytes));
    announce(tables_.index_size());
    return step == GrowthStep::refused ? step : GrowthStep::more;
  }
  const std::size_t cells = std::min(whole_cells(needs.cells), cells_that_index_holds());
  return cells > tables_.cells() ? add_cells(cells) : GrowthStep::done;
}

GrowthStep QuotaRoom::reserve_index(std::size_t size) {
  return enlarge(Area::quota_index, 2 * size);
}

GrowthStep QuotaRoom::enlarge(Area area, std::size_t items) {
  const std::size_t size = segments_.size(area);
  if (items <= size) return GrowthStep::done;
  const std::size_t most = size + (bytes_per_step / segments_.item_size(area));
  return growth_.reserve({{area, std::min(items, most)}}) ? GrowthStep::more : GrowthStep::refused;
}

GrowthStep QuotaRoom::widen(std::size_t parts) {
  if (const GrowthStep step = add_chunks(tables_.cells(), parts); step != GrowthStep::done) {
    return step;
  }
  board_.block_parts.store(static_cast<std::uint32_t>(parts));
  announce(tables_.index_size());
  return GrowthStep::more;
}

GrowthStep QuotaRoom::add_cells(std::size_t wanted) {
  const std::size_t at_once = whole_cells(bytes_per_step / (parts() * sizeof(QuotaBlock)));
  const std::size_t cells = std::min(wanted, tables_.cells() + at_once);
  if (const GrowthStep step = add_chunks(cells, parts()); step != GrowthStep::done) return step;
  if (!growth_.reserve({{Area::quota_counters, cells},
                        {Area::quota_asked, cells},
                        {Area::quota_blocks, first_cell_block + cells},
                        {Area::quota_arena, arena_for(cells)}})) {
    return GrowthStep::refused;
  }
  for (std::uint32_t cell = tables_.cells(); cell < cells; ++cell) {
    segments_.quota_counters()[cell].swap({},
                                          {first_cell_block + cell, 0, daemon_lane, Mode::live});
  }
  WEIR_CRASH_POINT("quota_room.cells_prepared");
  board_.cells.store(static_cast<std::uint32_t>(cells));
  WEIR_CRASH_POINT("quota_room.cells_counted");
  announce(tables_.index_size());
  return GrowthStep::more;
}

// Gives the blocks of so many cells, and those of the lanes, so many parts.
GrowthStep QuotaRoom::add_chunks(std::size_t cells, std::size_t parts) {
  if (parts == 1) return GrowthStep::done;
  const std::size_t rows = chunk_rows(cells);
  if (!growth_.reserve({{Area::quota_directory, directory_entry(rows * chunk_blocks, 0)}})) {
    return GrowthStep::refused;
  }
  std::vector<Shared32*> missing;
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t part = 1; part < parts; ++part) {
      Shared32& entry = segments_.items<Shared32>(
          Area::quota_directory)[directory_entry(row * chunk_blocks, part)];
      if (entry.load() == 0 && missing.size() < bytes_per_step / sizeof(QuotaChunk)) {
        missing.push_back(&entry);
      }
    }
  }
  if (missing.empty()) return GrowthStep::done;
  if (!growth_.reserve({{Area::quota_chunks, chunks_ + missing.size()}})) {
    return GrowthStep::refused;
  }
  for (Shared32* const entry : missing) {
    entry->store(++chunks_);
    WEIR_CRASH_POINT("quota_room.chunk_listed");
  }
  return GrowthStep::more;
}

}  // namespace weir::ipc::inline server
