#pragma once

#include <cstdint>

namespace weir::ipc::inline shm {

// The head of one of the key table's chains: version:31 depth:5 first:28. See key_table.h.
struct ChainHead {
  static constexpr std::uint32_t link_mask = 0xfffffffU;

  // The number of the first cell plus 1, or 0 if the chain is empty.
  [[nodiscard]] std::uint32_t first() const { return word & link_mask; }
  // How often the chain has been split.
  [[nodiscard]] unsigned depth() const { return (word >> 28U) & 0x1fU; }

  // The same with the next version.
  [[nodiscard]] ChainHead then(std::uint32_t link) const { return then(link, depth()); }
  [[nodiscard]] ChainHead then(std::uint32_t link, unsigned new_depth) const {
    return {(((word >> 33U) + 1) << 33U) | (std::uint64_t{new_depth} << 28U) | (link & link_mask)};
  }

  std::uint64_t word = 0;
};

}  // namespace weir::ipc::inline shm
