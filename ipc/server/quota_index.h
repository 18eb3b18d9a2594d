#pragma once

// Writes the index from names to cells, and replaces its table by a larger one.
// ipc/shm/quota_tables.h says why no reader misses an application meanwhile.

#include <deque>
#include <optional>
#include <vector>

#include "ipc/server/quota_room.h"

namespace weir::ipc::inline server {

class QuotaIndex {
 public:
  // What each cell shows.
  using Terms = std::deque<ArenaPlace>;

  explicit QuotaIndex(QuotaRoom& room) : room_(room) {}

  // Removes all that the last daemon left and `terms` does not account for. That includes a table
  // that it was filling.
  void take_over(const Terms& terms) const;

  // Adds the names in `terms`. False if one does not fit.
  bool add(std::uint32_t cell, ArenaPlace terms);
  // Removes the names in `terms` that `kept` lacks.
  void remove(std::uint32_t cell, ArenaPlace terms, ArenaPlace kept) const;

  // One step towards an index that holds so many cells.
  GrowthStep grow_some(std::size_t cells, const Terms& terms);

 private:
  using Table = std::span<Shared32>;

  [[nodiscard]] Table table(std::size_t size) const {
    return {room_.tables().segments().quota_index() + size, size};
  }
  [[nodiscard]] Table present() const { return table(room_.tables().index_size()); }
  [[nodiscard]] std::vector<IndexKey> keys_of(ArenaPlace terms) const;
  void add_to_next(std::uint32_t cell, ArenaPlace terms);

  QuotaRoom& room_;
  Table next_;                // being filled; empty if none is
  std::uint32_t copied_ = 0;  // the cells before it are in `next_`
  std::size_t spoiled_ = 0;   // the size of the last table in which a name did not fit
};

}  // namespace weir::ipc::inline server
