#include "tools/engine/lifecycle.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "core/base/crash_point.h"
#include "tools/engine/sequencer.h"

namespace weir::engine {

Lifecycle::Lifecycle(Sequencer& sequencer, Service& service)
    : sequencer_(sequencer),
      service_(service),
      tasks_(sequencer.tasks()),
      board_(service.segments().board()) {}

std::unique_lock<std::mutex> Lifecycle::begin_change() const { return sequencer_.begin_change(); }

// Unlike Service::flush_indexes, it never gives up.
void Lifecycle::flush_indexes() {
  const std::uint64_t round =
      tasks_.follow_through([](Engine& engine) { return engine.index_flush.request(); });
  tasks_.repeat_until([&](const Engine& engine) { return engine.index_flush.finished(round); });
}

void Lifecycle::publish_recovered() {
  // New segments open only once the store knows their id, and where each item in them is.
  if (board_.state.load() == ipc::PlaneState::building)
    tasks_.repeat_until([](Engine& engine) { return engine.index_flush.store_places(); });
  WEIR_CRASH_POINT("create.checkpointed");
  tasks_.follow_through([](Engine& engine) { engine.context.lanes.tend(); });
}

void Lifecycle::admit_clients() {
  WEIR_CRASH_POINT("start.published");
  board_.state.store(ipc::PlaneState::ready);
  WEIR_CRASH_POINT("start.ready");
}

Lifecycle::Reloading::Reloading(const Lifecycle& lifecycle) : sequencer_(lifecycle.sequencer_) {
  sequencer_.set_reloading(true);
}

Lifecycle::Reloading::~Reloading() { sequencer_.set_reloading(false); }

void Lifecycle::reconfigure(std::span<const Reconfiguration> parts, const ipc::Caps& caps,
                            persist::Retention retention, bool at_start) {
  const auto change = [&](Engine& engine) {
    // The checks go by the new caps.
    ipc::Growth& growth = engine.context.growth;
    const ipc::Caps before = growth.caps();
    growth.configure(caps);
    try {
      for (const Reconfiguration& part : parts) {
        if (part.check) part.check();
      }
    } catch (...) {
      growth.configure(before);
      throw;
    }
    engine.retention = retention;
    for (const Reconfiguration& part : parts) {
      if (part.apply) part.apply();
    }
  };
  at_start ? tasks_.follow_through(change) : tasks_.upkeep(change);
}

void Lifecycle::set_retention_early(persist::Retention retention) {
  tasks_.look([&](Engine& engine) { engine.retention = retention; });
}

core::Instant Lifecycle::advance_clock(core::Duration step, const persist::Heartbeat& heartbeat) {
  const ipc::PlaneClock clock(board_);
  if (!clock.manual()) {
    throw core::bad_input("the plane runs on real time; start it with `weir serve --clock TIME`");
  }
  const core::Instant time = clock.now() + step;
  if (time >= core::end_of_time) throw core::bad_input("the plane's clock ends with the year 2399");
  // The clock moves whatever the store's state, since that is how data on a full disk expires.
  const bool admitting = service_.publish_accepted();
  tasks_.look([&](Engine& engine) {
    engine.gauges.sample(clock.now());  // what has happened is counted at the old time
    clock.set_manual(time);
  });
  if (!admitting) remove_expired(heartbeat);
  for (System* system : sequencer_.systems()) {
    tasks_.repeat_until([&](const Engine&) { return system->catch_up(time); });
  }
  ipc::futex_signal(board_.outbox_bell);
  return time;
}

void Lifecycle::remove_expired(const persist::Heartbeat& heartbeat) {
  flush_indexes();
  const auto retention = tasks_.look([](const Engine& engine) { return engine.retention; });
  const auto is_due = [&] {
    return retention &&
           persist::has_expired(persist::Snapshot(service_.store()),
                                {service_.expiry_time(), *retention, sequencer_.health().full()});
  };
  for (std::uint64_t rounds = 0; is_due();) {
    tasks_.follow_through([](Engine& engine) { engine.expiring = true; });
    heartbeat(++rounds);
  }
}

void Lifecycle::begin_reset() {
  tasks_.upkeep([](Engine& engine) { engine.clock_watch.begin_reset(); });
}

core::Duration Lifecycle::step_clock() {
  return tasks_.follow_through([](Engine& engine) { return engine.reset_clock(); });
}

void Lifecycle::rewind_systems(const persist::Heartbeat& heartbeat) {
  std::uint64_t rounds = 0;
  while (!tasks_.follow_through([](Engine& engine) { return engine.rewind(); })) {
    if (heartbeat) heartbeat(++rounds);
  }
}

void Lifecycle::end_reset() {
  tasks_.follow_through([](Engine& engine) { engine.clock_watch.end_reset(); });
  ipc::futex_signal(board_.outbox_bell);
}

// False if the store gave up. `settled` says whether the lanes hold nothing more.
bool Lifecycle::take_in_the_rest(bool unused, bool& settled) {
  // Commands can outnumber the room in the daemon's lane, so go on while they make progress.
  const auto deadline = ipc::deadline_after(std::chrono::seconds{5});
  const auto read_lanes = [&](Engine& engine) {
    ipc::LaneMerge& lanes = engine.context.lanes;
    lanes.tend();
    settled = !lanes.has_commands() && !lanes.ration_spent() && lanes.has_read(lanes.heads());
    return settled || !unused || ipc::Deadline::clock::now() >= deadline;
  };
  const auto wind_down = [&](System* system) {
    return tasks_.read_until([&](const Engine&) { return system->wind_down(); });
  };
  return tasks_.read_until(read_lanes) && std::ranges::all_of(sequencer_.systems(), wind_down) &&
         service_.flush_indexes(Patience::full);
}

void Lifecycle::close() {
  const ipc::Segments& segments = service_.segments();
  if (board_.state.load() == ipc::PlaneState::building) {  // so nobody has used them
    segments.retire();
    return;
  }
  board_.state.store(ipc::PlaneState::closing);
  WEIR_CRASH_POINT("stop.closing");
  const bool unused = segments.live_clients().empty();
  if (!unused) board_.state.store(ipc::PlaneState::ready);
  // The host may be about to lose its memory.
  if (unused || segments.removed()) sequencer_.health().spend_reserve();
  const bool published = service_.publish_accepted();
  WEIR_CRASH_POINT("stop.published");
  bool settled = false;
  const bool stored = published && take_in_the_rest(unused, settled);
  WEIR_CRASH_POINT("stop.checkpointed");
  if (!stored) spdlog::warn("what is accepted and not published stays in shared memory");
  if (unused && settled && stored) {
    segments.retire();
  } else if (segments.removed()) {
    // No later daemon can find these, so their clients must stop deciding on them.
    segments.retire();
    service_.publish_accepted();
  } else {
    board_.state.store(ipc::PlaneState::ready);
  }
}

}  // namespace weir::engine
