#include "tools/links/fleet/fleet_gauges.h"

namespace weir::fleet {

void FleetGauges::show_no_fleet() {
  board().fleet.role.store(ipc::FleetRole::none);
  board().isolated_from.store(0);
}

void FleetGauges::show_role(ipc::FleetRole role) {
  board().fleet.role.store(role);
  if (board().fleet.synced_at.load() == 0) show_synced();
}

void FleetGauges::show_synced() { board().fleet.synced_at.store(core::to_millis(plane_.now())); }

void FleetGauges::show_behind(core::Instant since) {
  board().fleet.behind_since.store(core::to_millis(since));
}

void FleetGauges::show_caught_up() { board().fleet.behind_since.store(0); }

// The board holds the time from which this host counts as cut off, so that clients see it come even
// if the daemon has died. On a manual clock it would never come, so 0 stands for "not yet". Once
// real time says that the host is cut off, the board holds 1, which is long past.
void FleetGauges::show_isolation(core::Duration unreachable_after, bool cut_off) {
  std::uint64_t from =
      ipc::PlaneClock(board()).manual()
          ? 0
          : board().fleet.synced_at.load() + static_cast<std::uint64_t>(unreachable_after.count());
  if (cut_off) from = 1;
  ipc::store_if_changed(board().isolated_from, from);
}

void FleetGauges::show_trouble(std::string_view trouble) {
  decltype(board().fleet.trouble.load()) text{};
  trouble.copy(text.data(), text.size() - 1);
  board().fleet.trouble.store(text);
}

}  // namespace weir::fleet
