// `weir check`: the store against itself, and against memory.

#include <fmt/core.h>

#include "persist/store/store_audit.h"
#include "tools/engine/memory_audit.h"
#include "tools/engine/sequencer.h"
#include "tools/engine/service.h"

namespace weir::engine {

persist::Audit Service::check(const persist::Heartbeat& heartbeat) {
  const SystemList& systems = sequencer_.systems();
  persist::Audit audit;
  const auto is_known = [&](const core::Frame& frame) {
    return systems.owner_of(frame) != nullptr;
  };
  if (!persist::audit_pages_and_rows(store_, audit, heartbeat, is_known)) return audit;

  // Memory comes before the tables, since comparing it may put repairs in the journal.
  if (publish_accepted()) {
    audit.memory_compared = true;
    for (System* system : systems) {
      audit.memory_compared &=
          compare_memory_with_store(sequencer_.tasks(), store_, *system, audit, heartbeat);
    }
  }
  for (const core::LaneId lane : segments_.lanes()) {
    const ipc::Receipt& receipt = segments_.receipt(lane);
    if (receipt.closed.load() == 0 && receipt.closures.load() == 0) continue;
    audit.report(fmt::format("lane {} held garbage, and what followed that in it was lost",
                             core::raw(lane)));
  }

  // Damage in one system's tables does not hide the problems of the others. The store cannot reuse
  // pages while a snapshot is open, so each system has its own.
  for (const System* system : systems) {
    const auto damage =
        core::damage_in([&] { system->audit(persist::Snapshot(store_), audit, heartbeat); });
    if (damage) audit.report(*damage);
  }
  return audit;
}

}  // namespace weir::engine
