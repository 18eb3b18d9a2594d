#pragma once

// The rules for a table of buckets that is at its ceiling.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bucket/entry.h"

namespace weir::core::inline bucket {

// How many of the table's cells are kept for each configured policy: a twentieth, but never more
// than a quarter for all together.
constexpr std::size_t kept_for_each(std::size_t cells, std::size_t policies) {
  return cells / std::max<std::size_t>(20, 4 * policies);
}

// Picks the buckets that are nearest to full, in two passes and with little memory. Nearness is the
// share of its capacity that a bucket lacks, to within about 3%.
class NearestToFull {
 public:
  // The first pass.
  void count(const Bucket& bucket);
  void choose(std::size_t wanted);
  // The second pass. It is true for the `wanted` nearest of those that were counted.
  bool picks(const Bucket& bucket);
  // Whether a bucket is as near to full as the furthest that is picked.
  [[nodiscard]] bool is_near_enough(const Bucket& bucket) const;

 private:
  std::vector<std::uint32_t> counts_;  // by rank
  std::size_t last_rank_ = 0;
  std::size_t of_last_rank_ = 0;  // how many are still to be picked
};

}  // namespace weir::core::inline bucket
