#include "core/bucket/room.h"

#include <bit>

namespace weir::core::inline bucket {
namespace {

// 0 for a full bucket. The leading bits of a positive float rise with its logarithm.
std::size_t rank_of(const Bucket& bucket) {
  constexpr unsigned dropped_bits = 18;  // which leaves 32 ranks for each doubling
  constexpr float least = 0x1p-33F;      // less than one token of the largest capacity
  const Tokens capacity = bucket.limit().capacity();
  const float lacking =
      static_cast<float>(capacity - bucket.balance()) / static_cast<float>(capacity);
  return (std::bit_cast<std::uint32_t>(std::max(lacking, least)) >> dropped_bits) -
         (std::bit_cast<std::uint32_t>(least) >> dropped_bits);
}

}  // namespace

void NearestToFull::count(const Bucket& bucket) {
  const std::size_t rank = rank_of(bucket);
  if (rank >= counts_.size()) counts_.resize(rank + 1);
  ++counts_[rank];
}

void NearestToFull::choose(std::size_t wanted) {
  for (last_rank_ = 0; last_rank_ < counts_.size() && counts_[last_rank_] < wanted; ++last_rank_) {
    wanted -= counts_[last_rank_];
  }
  of_last_rank_ = last_rank_ < counts_.size() ? wanted : 0;
}

bool NearestToFull::picks(const Bucket& bucket) {
  const std::size_t rank = rank_of(bucket);
  if (rank != last_rank_ || of_last_rank_ == 0) return rank < last_rank_;
  --of_last_rank_;
  return true;
}

bool NearestToFull::is_near_enough(const Bucket& bucket) const {
  return rank_of(bucket) <= last_rank_;
}

}  // namespace weir::core::inline bucket
