// The part of LaneMerge that only posts need: long records, and the stamps of unread records.

#include "ipc/server/lane_merge.h"

namespace weir::ipc::inline server {

// Reads past the lane's next record. False if that is not a long record, or is garbage.
bool LaneMerge::take_in_long(LaneId id) {
  Lane& lane = lanes_[raw(id)];
  const std::size_t extent = record_.extent();
  if (!record_.is_long() || lane.cursor.read + extent > lane.head) return false;
  const std::size_t size = record_.slots[0].amount;
  const std::size_t start = (lane.cursor.read + sizeof(Slot)) & ring_mask_;
  const std::size_t before_wrap = std::min<std::size_t>(size, ring_mask_ + 1 - start);
  long_body_.assign(lane.ring + start, before_wrap).append(lane.ring, size - before_wrap);
  if (!sink_of(record_.slots[0]).apply_long(id, record_, long_body_)) return false;
  lane.cursor.read += extent;
  return true;
}

std::uint64_t LaneMerge::next_stamp(LaneId id) const {
  const Lane& lane = lanes_[raw(id)];
  return lane.stamps[(lane.cursor.read & ring_mask_) / sizeof(Slot)].load(
      std::memory_order_relaxed);
}

// `read_up_to_` cannot tell this, since a call takes its stamp before its record is accepted. The
// stamps in one lane never fall, so the first that is unread is enough.
bool LaneMerge::has_unread(std::uint64_t stamp) {
  add_lanes();
  return std::ranges::any_of(known_lanes() | std::views::drop(1), [&](LaneId id) {
    return lanes_[raw(id)].cursor.read < head_of(id) && next_stamp(id) <= stamp;
  });
}

}  // namespace weir::ipc::inline server
