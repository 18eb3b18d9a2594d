#include "tools/engine/system_list.h"

#include <utility>

#include "core/base/check.h"
#include "core/base/clock_entry.h"
#include "persist/seen/runs.h"

namespace weir::engine {
namespace {

class ClockDescriber final : public EntryDescriber {
 public:
  [[nodiscard]] std::string_view kind_of(const core::Frame& frame) const override {
    return name_of_kind(frame, core::raw(core::ClockKind::catch_up), core::clock_kind_names);
  }

  void add_fields(const core::Frame& frame, Change& change) override {
    change.fields = {{"step_ms", core::ClockEntry::of(frame).step.count()}};
  }
};

// What the engine itself stores: the steps of the clock, and the ids that have been seen.
class PlaneSystem final : public System {
 public:
  [[nodiscard]] Identity identity() const override {
    return {.name = "plane",
            .id = core::SystemId::plane,
            .feed_kinds = {core::clock_kind_names.begin(), core::clock_kind_names.end()}};
  }

  void audit(const persist::Snapshot& snapshot, persist::Audit& /*audit*/,
             const persist::Heartbeat& /*heartbeat*/) const override {
    persist::verify_seen_runs(snapshot);
  }

  [[nodiscard]] std::unique_ptr<EntryDescriber> describer(
      const persist::Snapshot& /*snapshot*/) const override {
    return std::make_unique<ClockDescriber>();
  }
};

}  // namespace

SystemList::SystemList(std::vector<System*> systems)
    : plane_(std::make_unique<PlaneSystem>()), systems_(std::move(systems)) {
  systems_.push_back(plane_.get());
  for (System* system : systems_) {
    const Identity identity = system->identity();
    const System* const earlier = std::exchange(by_id_.at(core::raw(identity.id)), system);
    WEIR_CHECK(earlier == nullptr, "each system has an id of its own");
    for (const VerbRule& rule : identity.verbs) {
      const bool added = by_verb_.emplace(rule.verb, VerbOwner{system, rule.effect}).second;
      WEIR_CHECK(added, "each verb belongs to one system");
    }
  }
}

SystemList::VerbOwner SystemList::owner_of(const ipc::RequestHeader& request) const {
  const auto owner = by_verb_.find(request.verb);
  const bool served = owner != by_verb_.end() && !ipc::version_fault(request.versions);
  return served ? owner->second : VerbOwner{.system = plane_.get()};
}

}  // namespace weir::engine
