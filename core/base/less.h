#pragma once

#include <algorithm>
#include <cstdint>

namespace weir::core::inline base {

// What is left of an amount, or 0 if more than all of it is taken.
constexpr std::uint64_t less(std::uint64_t amount, std::uint64_t taken) {
  return amount - std::min(amount, taken);
}

}  // namespace weir::core::inline base
