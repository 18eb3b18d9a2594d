// The part of LaneMerge that looks after lanes whose writers have stalled, died or written garbage.

#include "core/base/crash_point.h"
#include "ipc/server/lane_merge.h"
#include "ipc/shm/counter_group.h"
#include "ipc/shm/quota_writer.h"

namespace weir::ipc::inline server {

// The intent may be half written, or left from an earlier lap. It only suggests where to look. Once
// the chain has passed the link that it follows, the intent has been read if it took effect.
void LaneMerge::probe(LaneId id) {
  finish_group(segments_, id);
  const Slot leg = slot_at(id, lanes_[raw(id)].cursor.read);
  const bool has_legs = ((leg.header >> 16U) & 0xfU) != 0;
  if (!has_legs || !has_cell(leg.cell())) return;
  const auto passed = [&] {
    const Counter last = sink_of(leg.cell()).last_link(leg.cell());
    return last.live() && last.later_than(leg.before);
  };
  const Counter counter = link_in(leg.cell());
  if (counter == leg.before || passed()) return;
  merge(SIZE_MAX, [&] { return passed() || !is_ahead(leg.cell(), counter); });
  if (!passed()) catch_up(leg.cell());
}

void LaneMerge::tend() {
  segments_.learn(Area::lanes);
  std::vector<LaneId> held;
  for (const LaneId id : segments_.client_lanes()) {
    std::atomic<Owner>& holder = segments_.control(id).owner;
    Owner owner = holder.load();
    if (!has_lane(id) || (owner == Owner::nobody && !lanes_[raw(id)].closed)) continue;
    held.push_back(id);
    // Test for the writer's death first, since a live writer may still make its intent take effect.
    if (!segments_.alive(owner) && holder.compare_exchange_strong(owner, Owner::daemon)) {
      lanes_[raw(id)].taken_back = true;
    }
  }
  if (!held.empty()) drain();
  for (const LaneId id : held) {
    Lane& lane = lanes_[raw(id)];
    if (lane.cursor.read < head_of(id)) continue;  // its turn has not come
    probe(id);
    if (!std::exchange(lane.taken_back, false)) continue;
    WEIR_CRASH_POINT("lane.taken_back");
    reclaim(id);
    WEIR_CRASH_POINT("lane.reclaimed");
    segments_.control(id).owner.store(Owner::nobody);
  }
}

// Readies a lane that nobody writes to for its next writer.
void LaneMerge::reclaim(LaneId id) {
  Lane& lane = lanes_[raw(id)];
  LaneControl& control = segments_.control(id);
  if (const Position head = control.head.load(); head < lane.cursor.read && !lane.closed) {
    copy(id, head, record_);
    settle_own_block(control, id, record_);
  }
  lane.head = lane.cursor.read;
  lane.closed = false;
  control.head.store(lane.head);
  control.command_end.store(std::min(control.command_end.load(), lane.head));
  control.inserting.store(0);
  // Counted only now, so that a writer cannot note the new count and still be writing to be lost.
  Receipt& receipt = segments_.receipt(id);
  if (receipt.closed.load() == 0) return;
  receipt.closures.fetch_add(1);
  segments_.board().alarm.fetch_add(1);
  receipt.closed.store(0);
}

void LaneMerge::close(LaneId id) {
  lanes_[raw(id)].closed = true;
  Receipt& receipt = segments_.receipt(id);
  receipt.lost_from.store(lanes_[raw(id)].cursor.read);
  receipt.closed.store(1);
  segments_.board().alarm.fetch_add(1);
  lane_closed_(id);
}

}  // namespace weir::ipc::inline server
