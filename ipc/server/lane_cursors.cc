#include "ipc/server/lane_cursors.h"

#include "core/base/bytes.h"
#include "core/base/crash_point.h"

namespace weir::ipc::inline server {

std::string LaneCursors::encode() const {
  return core::encoded(20 + (lanes.size() * 40) + (tallies.size() * 20),
                       [&](core::ByteWriter& out) {
                         out.number(sum_of_others);
                         out.number(lanes.size());
                         for (const auto& [lane, cursor] : lanes) {
                           out.number(raw(lane));
                           out.number(cursor.read);
                           out.number(cursor.read - cursor.released);
                           out.number(cursor.done - cursor.released);
                         }
                         for (const auto& [tally, count] : tallies) {
                           out.number(raw(tally));
                           out.number(count);
                         }
                       });
}

LaneCursors LaneCursors::decode(std::string_view bytes) {
  LaneCursors cursors;
  if (bytes.empty()) return cursors;
  core::ByteReader in(bytes);
  cursors.sum_of_others = in.number();
  for (std::uint64_t left = in.number(); left > 0; --left) {
    LaneCursor& cursor = cursors.lanes[in.number<LaneId>()];
    cursor.read = in.number();
    cursor.released = cursor.read - in.number();
    cursor.done = cursor.released + in.number();
  }
  while (!in.done()) {
    std::uint64_t& count = cursors.tallies[in.number<TallyId>()];
    count = in.number();
  }
  return cursors;
}

bool LaneCursors::cover(const Segments& segments) const {
  Position sum = 0;
  for (LaneId lane{}; raw(lane) <= max_lanes; lane = core::next(lane)) {
    const Position released = segments.receipt(lane).released.load();
    const auto listed = lanes.find(lane);
    if (listed == lanes.end()) {
      sum += released;
    } else if (released > listed->second.released || !segments.has_lane(lane)) {
      return false;
    }
  }
  return sum == sum_of_others;
}

void LaneCursors::release(const Segments& segments) const {
  // First, so that whoever has waited for a command finds it counted.
  for (const auto& [tally, count] : tallies) {
    post_tally(segments, tally, count);
  }
  for (const auto& [lane, cursor] : lanes) {
    Receipt& receipt = segments.receipt(lane);
    if (receipt.released.load(std::memory_order_relaxed) == cursor.released) continue;
    WEIR_CRASH_POINT("publish.releasing");
    // Pairs with the acquire in LaneWriter::has_room and in HeldLane::progress.
    receipt.released.store(cursor.released, std::memory_order_release);
  }
}

}  // namespace weir::ipc::inline server
