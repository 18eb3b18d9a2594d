#include "persist/bucket_listing.h"

#include "persist/bucket_tables.h"
#include "persist/journal.h"

namespace weir::persist {
namespace {

using core::raw;

BucketSummary summarise(const core::PolicyRecord& policy, const core::AccountName& first,
                        const std::optional<core::Account>& live, core::Instant now) {
  const core::Terms terms =
      live ? core::Terms::of(live->counter.mode()) : core::Terms{policy.slot()};
  const core::Bucket bucket = live ? live->at(now) : core::Bucket(policy.current().limit, 0, now);
  return {
      first.entity,   bucket.balance(), core::severity_of(policy.slots[terms.policy_slot], bucket),
      bucket.limit(), terms.own,        !live,
      first.opened};
}

std::optional<core::Account> load_state(const Snapshot& snapshot, core::AccountId id) {
  const auto bytes = snapshot.get(Table::bucket_states, core::sortable(raw(id)));
  return bytes ? std::optional(core::decode_account(id, *bytes).account) : std::nullopt;
}

std::vector<Alert> read_alerts(const Store& store, auto seek, std::uint64_t start, auto step,
                               std::size_t limit) {
  const Snapshot snapshot(store);
  const std::vector<core::PolicyRecord> policies = load_policies(snapshot);
  JournalReader journal(snapshot);
  std::vector<Alert> alerts;
  Cursor rows = snapshot.cursor(Table::bucket_alerts);
  for (auto row = (rows.*seek)(core::sortable(start)); row && alerts.size() < limit;
       row = (rows.*step)()) {
    const core::Entry entry =
        core::decode_entry(journal.at(Sequence{core::from_sortable(row->key)}));
    const auto account = load_account(snapshot, entry.account);
    if (!account) throw core::damaged("an alert's account is missing; run `weir check`");
    alerts.push_back({entry.sequence, entry.time, policies.at(raw(account->name.policy)).name,
                      account->name.entity, entry.from, entry.to, entry.standing.balance});
  }
  return alerts;
}

}  // namespace

std::optional<BucketSummary> find_bucket(const Store& store, const EntityView& view) {
  const auto accounts = load_accounts_of(Snapshot(store), view.policy.id, view.entity);
  if (accounts.empty() || accounts.front().name.id > view.last_account) return std::nullopt;
  return summarise(view.policy, accounts.front().name, view.live, view.now);
}

std::vector<BucketSummary> list_buckets(const Store& store, const BucketRange& range,
                                        std::size_t limit, core::Instant now) {
  const core::PolicyId policy = range.policy;
  const Snapshot snapshot(store);
  const core::PolicyRecord terms = load_policies(snapshot).at(raw(policy));
  const std::string prefix = policy_prefix(policy) + range.prefix;
  std::vector<BucketSummary> buckets;
  Cursor names = snapshot.cursor(Table::bucket_names);
  auto row = names.at_or_after(std::max(prefix, policy_prefix(policy) + range.after + '\1'));
  while (row && row->key.starts_with(prefix) && buckets.size() < limit) {
    const auto first = load_account(snapshot, account_in(row->key));
    if (!first || name_key(first->name) != row->key) {
      throw core::damaged("the name index and the accounts disagree; run `weir check`");
    }
    const std::string same_entity = entity_prefix(policy, first->name.entity);
    core::AccountId newest{};
    for (; row && row->key.starts_with(same_entity); row = names.next()) {
      newest = account_in(row->key);
    }
    buckets.push_back(summarise(terms, first->name, load_state(snapshot, newest), now));
  }
  return buckets;
}

std::vector<Alert> list_alerts(const Store& store, Sequence after, std::size_t limit) {
  return read_alerts(store, &Cursor::at_or_after, raw(after) + 1, &Cursor::next, limit);
}

std::vector<Alert> latest_alerts(const Store& store, Sequence before, std::size_t limit) {
  return read_alerts(store, &Cursor::at_or_before, raw(before) - 1, &Cursor::previous, limit);
}

}  // namespace weir::persist
