#include "tools/systems/quota/system.h"

#include <algorithm>
#include <utility>

#include "persist/quota/tables.h"
#include "tools/systems/quota/census.h"
#include "tools/systems/quota/describer.h"

namespace weir::quota {

System::System(engine::Context& context)
    : context_(context),
      books_(context.journal, context.draft),
      counters_(context.segments, context.growth, books_, context.lanes),
      sink_(context.segments, books_, counters_) {}

engine::Identity System::identity() const {
  return {.name = "quota",
          .id = core::SystemId::quota,
          .feed_kinds = {core::quota_kind_names.begin(), core::quota_kind_names.end()}};
}

void System::recover() {
  books_.recover();
  counters_.recover();
  context_.lanes.add_sink(core::SystemId::quota, sink_, ipc::CounterTable::quotas);
}

// A full disk does not stop this, since it shows only what is published.
bool System::turn(const engine::Turn& turn) { return counters_.post_some(turn.disk_full); }

void System::tick(core::Instant /*now*/) { counters_.tick(); }

void System::cut(persist::Batch& batch, ipc::Deadline /*real_now*/) {
  batch.counts += counters_.cut();
}

// The next turns post what the batch has published, and wake those who wait for it.
bool System::committed(const persist::Batch& /*batch*/) {
  counters_.committed();
  return false;
}

void System::audit(const persist::Snapshot& snapshot, persist::Audit& audit,
                   const persist::Heartbeat& heartbeat) const {
  persist::audit_quotas(snapshot, audit, heartbeat);
}

std::unique_ptr<engine::Census> System::census() {
  return std::make_unique<Census>(books_, counters_);
}

std::unique_ptr<engine::EntryDescriber> System::describer(const persist::Snapshot& snapshot) const {
  return std::make_unique<Describer>(snapshot);
}

void System::note_upstreams(const Config& config, std::vector<std::string>& changed) {
  const auto earlier = std::exchange(upstreams_, {});
  for (const auto& [name, service] : config.services) {
    if (!service.upstream) continue;
    upstreams_[name] = *service.upstream;
    const auto old = earlier.find(name);
    const bool differs = old == earlier.end() || old->second != *service.upstream;
    if (differs && std::ranges::count(changed, name) == 0) changed.push_back(name);
  }
}

}  // namespace weir::quota
