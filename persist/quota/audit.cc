#include <fmt/core.h>

#include <unordered_map>

#include "core/base/text.h"
#include "core/quota/entry.h"
#include "persist/quota/tables.h"
#include "persist/store/journal.h"

namespace weir::persist::inline quota {
namespace {

class QuotaAuditor {
 public:
  QuotaAuditor(const Snapshot& snapshot, Audit& audit)
      : snapshot_(snapshot), audit_(audit), plans_(load_plans(snapshot)) {}

  void visit(const core::Frame& frame) {
    using core::QuotaKind;
    entry_.read(frame);
    Replay& replay = replays_[entry_.app];
    const core::Minute minute = core::minute_of(frame.time);
    if (core::counts_usage(entry_.kind)) replay.tallies.add(entry_.use, minute);
    if (entry_.kind == QuotaKind::authrep) check_limits(frame, replay.tallies);
    if (entry_.kind == QuotaKind::rewind) replay.tallies.rewind(minute);
    if (entry_.kind == QuotaKind::clear) replay.tallies.erase(entry_.counter.metric);
    if (entry_.kind == QuotaKind::enrol) replay.whole = true;
    if (entry_.kind == QuotaKind::remove) replays_.erase(entry_.app);
    if (entry_.kind == QuotaKind::mend) {
      complain(entry_.app, fmt::format("entry {} mends a change that had no sound record",
                                       core::raw(frame.sequence)));
    }
    if (entry_.kind == QuotaKind::adjust) {
      replay.tallies.set(entry_.counter.metric, entry_.counter.period, entry_.units, minute);
    }
  }

  void compare_applications() {
    for (const auto& [id, application] : recover_applications(snapshot_)) {
      ++audit_.applications;
      audit_.quota_fingerprint += fingerprint(application);
      const auto replay = replays_.extract(id);
      if (replay && replay.mapped().whole && replay.mapped().tallies != application.tallies) {
        complain(id, "its counters are not the sum of its entries");
      }
    }
    for (const auto& [id, replay] : replays_) {
      complain(id, "it has entries and no account");
    }
  }

 private:
  struct Replay {
    core::Tallies tallies;  // too low if the first entries have expired, and never too high
    bool whole = false;
  };

  void check_limits(const core::Frame& frame, const core::Tallies& tallies) {
    const auto plan = plans_.find(entry_.use.plan);
    const auto exceeded = [&](const core::QuotaLimit& limit) {
      return entry_.use.find(limit.metric) != nullptr &&
             tallies.value(limit.metric, limit.period, core::minute_of(frame.time)) > limit.max;
    };
    // An upstream's plan is erased when its last application leaves it.
    if (plan != plans_.end() && !plan->second.fetched &&
        std::ranges::any_of(plan->second.limits, exceeded)) {
      complain(entry_.app, fmt::format("entry {} goes past a limit", core::raw(frame.sequence)));
    }
  }

  void complain(core::AppId id, std::string_view what) {
    const AppLabel label = load_app_label(snapshot_, id).value_or(AppLabel{});
    audit_.report(fmt::format("application {} of service {}: {}", core::quote(label.app),
                              label.service_name, what));
  }

  const Snapshot& snapshot_;
  Audit& audit_;
  std::map<core::PlanId, core::QuotaPlan> plans_;
  std::unordered_map<core::AppId, Replay> replays_;
  core::QuotaEntry entry_;
};

}  // namespace

void audit_quotas(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat) {
  if (snapshot.rows(Table::quota_labels) == 0) return;
  QuotaAuditor auditor(snapshot, audit);
  JournalReader journal(snapshot);
  journal.visit(
      journal.first(), core::SystemId::quota,
      [&](const core::Frame& frame) { auditor.visit(frame); }, heartbeat);
  auditor.compare_applications();
}

}  // namespace weir::persist::inline quota
