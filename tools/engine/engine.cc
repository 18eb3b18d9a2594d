#include "tools/engine/engine.h"

#include <utility>

namespace weir::engine {

Engine::Engine(Context& shared, std::vector<System*> in_order)
    : context(shared),
      posts(*this),
      systems(std::move(in_order), posts),
      clock_watch(context.segments.board(), context.journal, context.stored),
      index_flush(systems),
      requests(context, systems, posts),
      gauges(context.segments),
      refusal_log(context.segments) {}

void Engine::recover(const ipc::LaneCursors& cursors, bool disk_full) {
  // The last daemon may have died between a commit and the release of its records.
  cursors.release(context.segments);
  for (System* system : systems) {
    system->recover();
  }
  ration_lanes(!disk_full);
  context.lanes.recover();
  for (System* system : systems) {
    system->resume();
  }
  // The store remembers its plane, so that a start with another one can be refused.
  persist::note_plane_path(context.draft, context.segments.directory().path().native());
  // Otherwise a daemon that keeps dying young would replay ever more, and nothing would expire.
  if (context.stored.checkpoint < context.stored.last) index_flush.request();
  context.draft.release();
}

// However much the lanes hold after an outage, each batch stays small enough to commit promptly.
void Engine::ration_lanes(bool admitting) const {
  constexpr std::size_t most_slots = 256U << 10U;
  context.lanes.ration(admitting ? context.allowance.items() : 0, most_slots);
}

core::Duration Engine::reset_clock() {
  gauges.count(core::Metric::clock_corrections, 1);
  const core::Duration step = clock_watch.reset_to(ipc::host_time());
  if (step >= core::Duration{}) return step;
  for (System* system : systems) {
    system->clock_set_back(-step, context.clock.now());
  }
  return step;
}

bool Engine::rewind() {
  const core::Instant now = context.clock.now();
  gauges.rewind(now);
  bool done = true;
  for (System* system : systems) {
    done &= system->rewind(now);
  }
  return done;
}

void Engine::before_cut() const {
  for (System* system : systems) {
    system->before_cut();
  }
}

}  // namespace weir::engine
