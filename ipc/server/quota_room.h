#pragma once

// Grows the quotas' areas, a bounded step at a time. ipc/shm/quota_tables.h says why that is safe
// under running clients. Each step can be repeated, so the next daemon only has to go on.

#include "ipc/server/growth.h"
#include "ipc/shm/quota_tables.h"

namespace weir::ipc::inline server {

struct QuotaNeeds {
  std::size_t cells = 0;
  std::size_t bytes = 0;   // of the arena
  std::size_t limits = 0;  // in one plan
};

enum class GrowthStep : std::uint8_t { done, more, refused };

class QuotaRoom {
 public:
  static constexpr std::size_t first_cells = 1024;

  QuotaRoom(const Segments& segments, Growth& growth)
      : segments_(segments), board_(segments.board().quota), growth_(growth), tables_(segments) {}

  // Comes first. Throws `unavailable` if there is no memory for the first cells.
  void recover();

  [[nodiscard]] const QuotaTables& tables() const { return tables_; }
  // How many entries an index needs for so many cells. Each may have two names.
  static constexpr std::size_t index_size_for(std::size_t cells) {
    return std::bit_ceil(4 * cells);
  }
  [[nodiscard]] std::size_t cells_that_index_holds() const { return tables_.index_size() / 4; }

  // Whether the memory ceiling leaves room for all of it.
  [[nodiscard]] bool affords(QuotaNeeds needs) const;
  // About how many cells the ceiling leaves room for, with those that there are.
  [[nodiscard]] std::size_t most_cells() const;

  // It adds no more cells than the index holds.
  GrowthStep grow_some(QuotaNeeds needs);
  GrowthStep reserve_index(std::size_t size);
  // Makes readers look at the sizes again, and use the table of that size as the index.
  void announce(std::size_t index_size);

 private:
  [[nodiscard]] std::size_t parts() const { return parts_for(tables_.limits()); }
  GrowthStep widen(std::size_t parts);
  GrowthStep add_cells(std::size_t wanted);
  GrowthStep add_chunks(std::size_t cells, std::size_t parts);
  GrowthStep enlarge(Area area, std::size_t items);

  const Segments& segments_;
  QuotaBoard& board_;
  Growth& growth_;
  QuotaTables tables_;
  std::uint32_t chunks_ = 0;  // that the directory lists
};

}  // namespace weir::ipc::inline server
