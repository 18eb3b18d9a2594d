#include "tools/systems/bucket/system.h"

#include <fmt/core.h>

#include "core/base/check.h"
#include "core/base/crash_point.h"
#include "core/bucket/policy_change.h"
#include "persist/bucket/audit.h"
#include "tools/formats/json_writer.h"
#include "tools/systems/bucket/census.h"
#include "tools/systems/bucket/describer.h"
#include "tools/systems/bucket/json.h"

namespace weir::bucket {

System::System(engine::Context& context, Stored& stored, AlertListener on_alert)
    : context_(context),
      stored_(stored),
      on_alert_(std::move(on_alert)),
      books_(context.journal, 0, stored.policies(), context.stored.last_account),
      sink_(context.segments, books_, context.seen, context.lanes),
      sweeper_(context.segments, books_, context.lanes.commands(), context.allowance),
      indexes_(books_, context.allowance) {}

engine::Identity System::identity() const {
  return {.name = "bucket", .id = core::SystemId::bucket, .feed_kinds = persist::kind_names()};
}

void System::recover() {
  stored_.hand_accounts_to(books_);
  books_.grow_to(context_.segments.size(ipc::Area::cells));
  indexes_.recover(stored_.take_unindexed(), stored_.name_room(), stored_.moved());
  sweeper_.recover();
  context_.lanes.add_sink(core::SystemId::bucket, sink_, ipc::CounterTable::buckets);
}

void System::resume() {
  counters_.emplace(context_.segments, books_, context_.lanes, context_.seen);
  room_.share_out();
}

Counters& System::counters() {
  if (!counters_) core::broken_invariant("the daemon changes no bucket before it has recovered");
  return *counters_;
}

bool System::turn(const engine::Turn& turn) {
  const bool more_room = room_.turn(turn.real_now, !turn.journal_full);
  if (turn.journal_full) return more_room;
  const bool more_alerts =
      !turn.disk_full && counters().may_raise() && !counters().raise_improvements(turn.now);
  // An eviction frees more than it takes, so it goes on while the disk is full.
  const bool more_to_sweep = sweeper_.turn(turn.real_now, turn.disk_full);
  return more_room || more_alerts || more_to_sweep;
}

void System::before_cut() {
  const std::span<const core::RaisedAlert> alerts = books_.take_unsent_alerts();
  if (alerts.empty() || !on_alert_.listening()) return;
  const ipc::KeyTable table(context_.segments);
  for (const core::RaisedAlert& raised : alerts) {
    const persist::Alert alert{
        .sequence = raised.sequence,
        .time = raised.time,
        .policy = books_.policies()[core::raw(raised.policy)].name,
        .entity = table.key_at(raised.cell).value_or(ipc::KeyTable::StoredKey{}).text,
        .from = raised.from,
        .to = raised.to,
        .tokens = raised.balance};
    on_alert_.deliver(formats::json_text(to_json(alert)));
  }
}

void System::cut(persist::Batch& batch, ipc::Deadline /*real_now*/) {
  context_.segments.board().live_buckets.store(books_.open_accounts());
  const auto writes = std::make_shared<persist::BucketWrites>();
  writes->news = books_.take_news();
  indexes_.cut(*writes, context_.draft.snapshot());
  batch.counts += writes->news.counts;
  batch.progress.last_account = books_.last_account();
  batch.bulk.push_back(writes);
  in_flight_.push_back({.writes = writes, .evicted = sweeper_.take_evicted()});
}

bool System::committed(const persist::Batch& /*batch*/) {
  WEIR_CHECK(!in_flight_.empty(), "each batch is cut before it is committed");
  const InFlight published = std::move(in_flight_.front());
  in_flight_.pop_front();
  if (!published.writes->states.empty()) WEIR_CRASH_POINT("checkpoint.slice_stored");
  sweeper_.release(published.evicted);
  if (!published.evicted.empty()) room_.cells_freed();
  return !published.evicted.empty();  // a client may be waiting for a free cell
}

void System::audit(const persist::Snapshot& snapshot, persist::Audit& audit,
                   const persist::Heartbeat& heartbeat) const {
  const std::uint64_t shares =
      persist::audit_shares(snapshot, context_.segments.size(ipc::Area::cells));
  persist::audit_buckets(snapshot, shares, audit, heartbeat);
}

std::unique_ptr<engine::Census> System::census() { return std::make_unique<Census>(*this); }

std::unique_ptr<engine::EntryDescriber> System::describer(const persist::Snapshot& snapshot) const {
  return std::make_unique<Describer>(snapshot);
}

std::vector<std::string> System::configure(const Config& config,
                                           const core::PolicyNumbers& numbers) {
  sweeper_.set_idle_time(config.evict_after);
  room_.set_forgetting(config.forgetting_policies);
  std::vector<std::string> changed = counters().stage_policies(config.policies, numbers);
  room_.share_out();
  return changed;
}

}  // namespace weir::bucket
