#include "ipc/shm/counter_group.h"

#include "core/base/crash_point.h"

namespace weir::ipc::inline shm {
namespace {

// About a microsecond: enough for an owner that is running to finish undisturbed.
constexpr int patience = 1000;

Counter mark_for(const Swap& swap, LaneId lane, std::uint64_t serial) {
  return {swap.before.value(), serial, lane, Mode::marked};
}

// Decides the call if it is undecided, and returns its status.
std::uint64_t decide(LaneControl& control, std::uint64_t serial, GroupState state) {
  std::uint64_t status = group_status(serial, GroupState::undecided);
  const std::uint64_t wanted = group_status(serial, state);
  return control.group_status.compare_exchange_strong(status, wanted) ? wanted : status;
}

}  // namespace

std::uint64_t describe_group(LaneControl& control, std::span<const Swap> swaps) {
  const std::uint64_t serial = (control.group_status.load(std::memory_order_relaxed) >> 2U) + 1;
  for (std::size_t i = 0; i < swaps.size(); ++i) {
    control.group_legs[i].cell.store(raw(swaps[i].cell), std::memory_order_relaxed);
    control.group_legs[i].before.store(swaps[i].before);
    control.group_legs[i].after.store(swaps[i].after);
  }
  // The CAS that places a mark publishes all of this.
  control.group_status.store(group_status(serial, GroupState::undecided),
                             std::memory_order_relaxed);
  return serial;
}

bool place_mark(const Segments& segments, LaneId lane, std::uint64_t serial, const Swap& swap) {
  return segments.cells()[raw(swap.cell)].counter.swap(swap.before, mark_for(swap, lane, serial));
}

bool swap_group(const Segments& segments, LaneId lane, std::span<const Swap> swaps) {
  LaneControl& control = segments.control(lane);
  const std::uint64_t serial = describe_group(control, swaps);
  WEIR_CRASH_POINT("group.described");
  std::size_t marked = 0;
  while (marked < swaps.size() && place_mark(segments, lane, serial, swaps[marked])) {
    ++marked;
    WEIR_CRASH_POINT("group.marked");
  }
  const GroupState wanted = marked == swaps.size() ? GroupState::accepted : GroupState::aborted;
  const bool accepted =
      decide(control, serial, wanted) == group_status(serial, GroupState::accepted);
  WEIR_CRASH_POINT("group.decided");
  for (const Swap& swap : swaps.first(marked)) {
    segments.cells()[raw(swap.cell)].counter.swap(mark_for(swap, lane, serial),
                                                  accepted ? swap.after : swap.before);
    WEIR_CRASH_POINT("group.mark_replaced");
  }
  return accepted;
}

bool remove_mark(const Segments& segments, CellId cell, Counter mark) {
  SharedCounter& counter = segments.cells()[raw(cell)].counter;
  for (int i = 0; i < patience; ++i) {
    if (counter.load() != mark) return true;
  }
  if (!segments.has_lane(mark.writer()) || mark.writer() == daemon_lane) return false;
  LaneControl& control = segments.control(mark.writer());
  const std::uint64_t status = decide(control, mark.version(), GroupState::aborted);
  WEIR_CRASH_POINT("group.helped");
  const bool accepted = status == group_status(mark.version(), GroupState::accepted);
  // Legs past the call's own are left from earlier calls, and come after the one wanted.
  for (const GroupLeg& leg : control.group_legs) {
    if (status >> 2U != mark.version()) break;
    if (leg.cell.load(std::memory_order_relaxed) != raw(cell)) continue;
    const Counter outcome = accepted ? leg.after.load() : leg.before.load();
    if (outcome.mode() != Mode::marked) counter.swap(mark, outcome);
    break;
  }
  return !counter.still(mark);
}

void finish_group(const Segments& segments, LaneId lane) {
  for (const GroupLeg& leg : segments.control(lane).group_legs) {
    const std::uint32_t cell = leg.cell.load(std::memory_order_relaxed);
    if (!segments.has(Area::cells, cell)) continue;
    const Counter counter = segments.cells()[cell].counter.load();
    if (counter.mode() == Mode::marked) remove_mark(segments, CellId{cell}, counter);
  }
}

}  // namespace weir::ipc::inline shm
