#include "tools/systems/meter/upkeep.h"

#include "persist/meter/pruning.h"
#include "persist/meter/traces.h"
#include "tools/systems/meter/heartbeat.h"
#include "tools/systems/meter/system.h"

namespace weir::meter {

void Upkeep::configure(const Config& config) {
  const std::lock_guard lock(mutex_);
  metered_fields_.clear();
  uniques_.clear();
  for (const auto& [name, meter] : config.meters) {
    const persist::UniqueIndex index(meter.type, meter.field);
    if (meter.needs_unique_index()) uniques_.emplace(index.cursor(), index);
    if (meter.needs_number()) metered_fields_.push_back(meter.field);
  }
}

// Makes one step of a reader. False if it has nothing more to do up to `end`.
bool Upkeep::take_step(core::Sequence end, const auto& step) {
  const std::optional<persist::IndexWrites> writes = step(persist::Snapshot(plane_.store()));
  if (!writes) return false;
  tasks_.upkeep([&](System& system) { writes->save(system.context().draft); });
  return writes->more && writes->next <= end;
}

// False if there was nothing to do.
bool Upkeep::prune_some() {
  const persist::PruningTimes times{plane_.now(), plane_.expiry_time()};
  if (!persist::values_to_prune(persist::Snapshot(plane_.store()), times)) return false;
  tasks_.upkeep([&](System& system) { persist::prune_values(system.context().draft, times); });
  return true;
}

// An event counts as overdue once it has waited for two of the thread's pauses.
void Upkeep::show_lag() const {
  const persist::Snapshot snapshot(plane_.store());
  const core::Instant now = plane_.now();
  core::Duration lag =
      persist::values_to_prune(snapshot, {now, plane_.expiry_time()}).value_or(core::Duration{});
  core::Sequence unread = persist::load_event_cursor(snapshot, persist::rollup_cursor);
  for (const auto& [cursor, index] : uniques_) {
    unread = std::min(unread, persist::load_event_cursor(snapshot, cursor));
  }
  persist::EventReader(snapshot).visit(unread, [&](const core::MeterEntry& event) {
    lag = std::max<core::Duration>(lag, now - event.arrived - (2 * pause));
    return false;
  });
  plane_.segments().board().upkeep_lag[core::raw(ipc::Upkeep::meters)].store(
      static_cast<std::uint64_t>(lag.count()));
}

// The jobs take turns, so that a long backlog of one does not hold up the others.
void Upkeep::catch_up(const persist::Heartbeat& heartbeat, const std::stop_token& stop) {
  const core::Sequence end{plane_.segments().board().published.load()};
  const std::unique_lock lock = lock_with_heartbeat(mutex_, heartbeat);
  std::vector<std::function<bool()>> jobs;
  const auto add_reader = [&](auto step) {
    jobs.emplace_back([this, end, step] { return take_step(end, step); });
  };
  add_reader([this](const persist::Snapshot& snapshot) {
    return rollups_.step(snapshot, metered_fields_, plane_.allowance().bytes());
  });
  for (auto& entry : uniques_) {
    add_reader([this, &index = entry.second](const persist::Snapshot& snapshot) {
      return index.step(snapshot, plane_.allowance().bytes());
    });
  }
  add_reader(persist::index_traces);
  jobs.emplace_back([this] { return prune_some(); });
  for (std::uint64_t rounds = 0; !stop.stop_requested(); ++rounds) {
    show_lag();
    if (jobs.empty() || !plane_.committing()) return;
    std::erase_if(jobs, [](const auto& job) { return !job(); });
    if (heartbeat) heartbeat(rounds);
  }
}

}  // namespace weir::meter
