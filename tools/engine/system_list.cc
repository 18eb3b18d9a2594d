#include "tools/engine/system_list.h"

#include <utility>

#include "core/base/check.h"
#include "core/base/clock_entry.h"
#include "persist/seen/runs.h"
#include "tools/engine/posts.h"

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

// What the engine itself stores: the steps of the clock, the ids that have been seen, and posts.
class PlaneSystem final : public System {
 public:
  explicit PlaneSystem(Posts& posts) : posts_(posts) {}

  [[nodiscard]] Identity identity() const override {
    return {.name = "plane",
            .id = core::SystemId::plane,
            .verbs = {{ipc::Verb::await_posts, Effect::repeatable, true}},
            .feed_kinds = {core::clock_kind_names.begin(), core::clock_kind_names.end()}};
  }

  void recover() override { posts_.recover(); }

  // Like any request, it has waited for its session's posts. They are published with this batch.
  Outcome perform(const Request& request) override {
    if (request.header.verb != ipc::Verb::await_posts ||
        ipc::version_fault(request.header.versions))
      return System::perform(request);
    return Outcome::after_commit({});
  }

  bool turn(const Turn& turn) override { return posts_.turn(turn); }
  void cut(persist::Batch& batch, ipc::Deadline /*real_now*/) override { posts_.cut(batch); }
  bool committed(const persist::Batch& /*batch*/) override {
    posts_.committed();
    return false;
  }

  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override {
    persist::audit_posts(snapshot, audit, heartbeat);
    persist::verify_seen_runs(snapshot);
  }

  [[nodiscard]] std::unique_ptr<EntryDescriber> describer(
      const persist::Snapshot& /*snapshot*/) const override {
    return std::make_unique<ClockDescriber>();
  }

 private:
  Posts& posts_;
};

}  // namespace

SystemList::SystemList(std::vector<System*> systems, Posts& posts)
    : plane_(std::make_unique<PlaneSystem>(posts)), systems_(std::move(systems)) {
  systems_.push_back(plane_.get());
  for (System* system : systems_) {
    const Identity identity = system->identity();
    const System* const earlier = std::exchange(by_id_.at(core::raw(identity.id)), system);
    WEIR_CHECK(earlier == nullptr, "each system has an id of its own");
    for (const VerbRule& rule : identity.verbs) {
      const bool added =
          by_verb_.emplace(rule.verb, VerbOwner{system, rule.effect, rule.never_passes_posts})
              .second;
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
