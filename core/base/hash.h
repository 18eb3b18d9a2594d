#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstdint>
#include <cstring>
#include <string_view>

namespace weir::core::inline base {

inline std::uint64_t hash(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

// For a table in memory, where a look-up waits for the hash. A text of 8 to 16 bytes, such as an
// IPv4 address, is mixed as XXH3 mixes it. But the high half of one product then does the work of
// XXH3's last three steps.
inline std::uint32_t table_hash(std::string_view bytes, std::uint64_t seed) {
  __extension__ using Product = unsigned __int128;
  const std::size_t size = bytes.size();
  if (size - 8 > 8) return static_cast<std::uint32_t>(hash(bytes, seed));
  std::uint64_t front = 0;
  std::uint64_t back = 0;
  std::memcpy(&front, bytes.data(), 8);
  std::memcpy(&back, bytes.data() + size - 8, 8);
  front ^= 0x6782737bea4239b9 + seed;
  back ^= 0xaf56bc3b0996523a - seed;
  const Product product = Product{front} * back;
  const auto folded = static_cast<std::uint64_t>(product ^ (product >> 64U));
  const std::uint64_t mixed = folded + (size + __builtin_bswap64(front) + back);
  return static_cast<std::uint32_t>((mixed * 0x165667919e3779f9) >> 32U);
}

}  // namespace weir::core::inline base
