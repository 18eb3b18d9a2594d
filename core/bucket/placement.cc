#include "core/bucket/placement.h"

#include <vector>

namespace weir::core::inline bucket {

std::optional<std::size_t> place_accounts(std::span<PlacedAccount> accounts, std::uint32_t cells) {
  if (accounts.size() > cells) return std::nullopt;
  std::vector<bool> taken(cells);
  std::vector<PlacedAccount*> unplaced;
  for (PlacedAccount& placed : accounts) {
    if (raw(placed.cell) < cells && !taken[raw(placed.cell)]) {
      taken[raw(placed.cell)] = true;
    } else {
      unplaced.push_back(&placed);
    }
  }
  const std::size_t moved = unplaced.size();
  for (std::uint32_t cell = 0; !unplaced.empty(); ++cell) {
    if (taken[cell]) continue;
    unplaced.back()->cell = CellId{cell};
    unplaced.back()->account.dirty = true;
    unplaced.pop_back();
  }
  return moved;
}

}  // namespace weir::core::inline bucket
