// The part of LaneMerge that hands out commands. A ticket is *ripe* once the lanes have been read
// so far that no command sent before it can still be unread.

#include <algorithm>

#include "ipc/server/lane_merge.h"

namespace weir::ipc::inline server {
namespace {

constexpr std::size_t slots_to_ripen = 16'384;

}  // namespace

// False while the lanes hold unread commands that may have been sent before `ripening_` was seen.
bool LaneMerge::ripen() {
  if (!has_read(ripening_ends_)) return false;
  ripe_ = ripening_;
  ripening_ends_.clear();
  return true;
}

std::size_t LaneMerge::serve_commands(
    const std::function<CommandQueue::Turn(const Command&)>& run) {
  if (commands_.empty()) return 0;
  std::size_t slots = 0;
  if (ripen()) {
    ripening_ = commands_.highest_ticket();
    ripening_ends_ = heads();
    for (const LaneId id : known_lanes()) {
      Position& end = ripening_ends_[raw(id)];
      end = std::min(end, segments_.control(id).command_end.load());
    }
    if (!ripen()) slots = drain(slots_to_ripen);
    ripen();
  }
  Command command;
  commands_.serve(ripe_, [&](LaneId id, Position position) {
    copy(id, position, command.record);
    command.origin = {id, position + std::max(command.record.size(), sizeof(Slot))};
    return run(command);
  });
  return slots;
}

void LaneMerge::command_done(Origin origin, TallyId duplicate) {
  if (!has_lane(origin.lane)) return;
  Lane& lane = lanes_[raw(origin.lane)];
  if (origin.end <= lane.cursor.done) return;
  lane.cursor.done = origin.end;
  commands_.drop_before(origin.lane, origin.end);
  if (!is_current(segments_, duplicate)) return;
  ++tallies_.try_emplace(duplicate, read_tally(segments_, duplicate)).first->second;
}

}  // namespace weir::ipc::inline server
