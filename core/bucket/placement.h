#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "core/bucket/entry.h"

namespace weir::core::inline bucket {

// Gives each account a cell of its own, in a table that may be smaller than the one that it was
// stored from. An account keeps its cell if the table has it and no earlier account names it. The
// others get the lowest free cells, and become dirty so that their new cells are stored. Returns
// how many those are. It is empty, with nothing changed, if there are more accounts than cells.
[[nodiscard]] std::optional<std::size_t> place_accounts(std::span<PlacedAccount> accounts,
                                                        std::uint32_t cells);

}  // namespace weir::core::inline bucket
