#include "tools/systems/bucket/sharing_service.h"

#include "ipc/shm/bucket_board.h"
#include "persist/bucket/ledger.h"
#include "persist/bucket/tables.h"
#include "persist/store/journal.h"
#include "tools/systems/bucket/system.h"

namespace weir::bucket {

std::vector<core::PolicyRecord> PublishedSpending::policies() const {
  return persist::load_policies(snapshot_);
}

std::optional<core::AccountName> PublishedSpending::account(core::AccountId id) const {
  std::optional<persist::AccountRow> row = persist::load_account(snapshot_, id);
  if (!row) return std::nullopt;
  return std::move(row->name);
}

core::Sequence PublishedSpending::end() const {
  return core::next(persist::JournalReader(snapshot_).last());
}

void PublishedSpending::visit(core::Sequence& next,
                              const std::function<bool(core::AccountId)>& wanted,
                              const std::function<void(const Spend&)>& visitor) const {
  using core::BucketKind;
  persist::JournalReader journal(snapshot_);
  journal.visit(next, core::SystemId::bucket, [&](const core::Frame& frame) {
    next = core::next(frame.sequence);
    const BucketKind kind{frame.kind};
    if (kind != BucketKind::take && kind != BucketKind::give && kind != BucketKind::notification)
      return;
    const core::AccountId account = core::account_of(frame);
    if (!wanted(account)) return;
    visitor({.account = account,
             .tokens = -core::decode_entry(frame).change,
             .time = frame.time,
             .entry = frame.sequence});
  });
  next = core::next(journal.last());
}

bool SharingService::has_policy(std::string_view name) const {
  return static_cast<bool>(ipc::find_policy(plane_.segments().board(), name));
}

void SharingService::post_stops(const std::set<std::string>& stopping) {
  ipc::Board& board = plane_.segments().board();
  for (ipc::PostedPolicy& policy : std::span(board.policies).first(board.policy_count.load())) {
    policy.stops.store(stopping.contains(policy.name.load().data()) ? 1 : 0);
  }
}

void SharingService::settle(std::span<Settlement> buckets, core::SharedBucket::Timing timing,
                            bool heard_all) {
  tasks_.upkeep([&](System& system) {
    for (Settlement& bucket : buckets) {
      const persist::EntityView view = system.counters().view(bucket.policy, bucket.entity);
      const core::Bucket real = view.live ? view.live->at(view.now)
                                          : core::Bucket(view.policy.current().limit, 0, view.now);
      const core::Tokens change = bucket.shared->settle(
          real, view.live ? view.live->last : core::Sequence{}, view.now, timing, heard_all);
      const bool done =
          change == 0 || system.counters().adjust(view.policy.id, view.entity, change);
      bucket.outcome = done ? Settlement::Outcome::settled : Settlement::Outcome::no_room;
    }
  });
}

void SharingService::save_totals(const persist::RowsToPut& rows) {
  tasks_.upkeep([&](System& system) { rows.save(system.draft()); });
}

}  // namespace weir::bucket
