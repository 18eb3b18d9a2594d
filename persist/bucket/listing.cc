#include "persist/bucket/listing.h"

#include <map>

#include "persist/bucket/live_accounts.h"
#include "persist/bucket/tables.h"
#include "persist/store/journal.h"
#include "persist/store/progress.h"

namespace weir::persist::inline bucket {
namespace {

using core::raw;

BucketSummary summarise(const core::PolicyRecord& policy, const core::AccountName& first,
                        const std::optional<core::Account>& live, core::Instant now) {
  const core::Terms terms =
      live ? core::Terms::of(live->counter.mode()) : core::Terms{.policy_side = policy.side()};
  const core::Bucket bucket = live ? live->at(now) : core::Bucket(policy.current().limit, 0, now);
  return {.entity = first.entity,
          .tokens = bucket.balance(),
          .severity = core::severity_of(policy.sides[terms.policy_side], bucket),
          .limit = bucket.limit(),
          .own_limit = terms.own,
          .evicted = !live,
          .created = first.opened};
}

struct EntityAccounts {
  core::AccountName first;
  core::AccountId newest{};
};
using Entities = std::map<std::string, EntityAccounts>;

Entities indexed_entities(const Snapshot& snapshot, const BucketRange& range, std::size_t limit) {
  const std::string policy = policy_prefix(range.policy);
  const std::string prefix = policy + range.prefix;
  Entities entities;
  Cursor names = snapshot.cursor(Table::bucket_names);
  auto row = names.at_or_after(std::max(prefix, policy + range.after + '\1'));
  while (row && row->key.starts_with(prefix) && entities.size() < limit) {
    const auto first = load_account(snapshot, account_in(row->key));
    if (!first || name_key(first->name) != row->key) {
      throw core::damaged("the name index and the accounts disagree; run `weir check`");
    }
    const std::string same_entity = entity_prefix(range.policy, first->name.entity);
    core::AccountId newest{};
    for (; row && row->key.starts_with(same_entity); row = names.next()) {
      newest = account_in(row->key);
    }
    entities.emplace_hint(entities.end(), first->name.entity, EntityAccounts{first->name, newest});
  }
  return entities;
}

void add_unindexed(const Snapshot& snapshot, const BucketRange& range, std::size_t limit,
                   Entities& entities) {
  visit_unindexed(snapshot, [&](const AccountRow& row) {
    const core::AccountName& name = row.name;
    if (name.policy != range.policy || !name.entity.starts_with(range.prefix) ||
        name.entity <= range.after) {
      return;
    }
    // They come oldest first, and so does the index have them.
    entities.try_emplace(name.entity, EntityAccounts{name}).first->second.newest = name.id;
    if (entities.size() > limit) entities.erase(std::prev(entities.end()));
  });
}

std::optional<core::Account> account_among(const AccountMap<core::PlacedAccount>& live,
                                           core::AccountId id) {
  const auto found = live.find(id);
  return found == live.end() ? std::nullopt : std::optional(found->second.account);
}

std::vector<Alert> read_alerts(const Store& store, auto seek, std::uint64_t start, auto step,
                               std::size_t limit) {
  const Snapshot snapshot(store);
  PolicyRows policies(snapshot);
  JournalReader journal(snapshot);
  std::vector<Alert> alerts;
  Cursor rows = snapshot.cursor(Table::bucket_alerts);
  for (auto row = (rows.*seek)(core::sortable(start)); row && alerts.size() < limit;
       row = (rows.*step)()) {
    const core::BucketEntry entry =
        core::decode_entry(journal.at(Sequence{core::from_sortable(row->key)}));
    const auto account = load_account(snapshot, entry.account);
    if (!account) throw core::damaged("an alert's account is missing; run `weir check`");
    alerts.push_back({.sequence = entry.sequence,
                      .time = entry.time,
                      .policy = policies.at(account->name.policy).name,
                      .entity = account->name.entity,
                      .from = entry.from,
                      .to = entry.to,
                      .tokens = entry.standing.balance});
  }
  return alerts;
}

}  // namespace

EntityView published_view(const Snapshot& snapshot, core::PolicyRecord policy,
                          std::string_view entity, core::Instant now) {
  const std::vector<AccountRow> accounts = load_accounts_of(snapshot, policy.number, entity);
  EntityView view{.policy = std::move(policy),
                  .entity = std::string(entity),
                  .live = {},
                  .last_account = load_progress(snapshot).last_account,
                  .now = now};
  if (!accounts.empty() && accounts.back().closed == Sequence{}) {
    const core::AccountId id = accounts.back().name.id;
    view.live = account_among(load_live(snapshot, {&id, 1}, true), id);
  }
  return view;
}

std::optional<BucketSummary> find_bucket(const Store& store, const EntityView& view) {
  const auto accounts = load_accounts_of(Snapshot(store), view.policy.number, view.entity);
  if (accounts.empty() || accounts.front().name.id > view.last_account) return std::nullopt;
  return summarise(view.policy, accounts.front().name, view.live, view.now);
}

std::vector<BucketSummary> list_buckets(const Store& store, const BucketRange& range,
                                        std::size_t limit, core::Instant now) {
  const Snapshot snapshot(store);
  Entities entities = indexed_entities(snapshot, range, limit);
  if (!range.indexed) add_unindexed(snapshot, range, limit, entities);
  if (entities.empty()) return {};  // a removed policy's row may have gone with its last account
  const core::PolicyRecord terms = PolicyRows(snapshot).at(range.policy);
  std::vector<core::AccountId> ids;
  ids.reserve(entities.size());
  for (const auto& [entity, accounts] : entities) {
    ids.push_back(accounts.newest);
  }
  const auto live = load_live(snapshot, ids, !range.indexed);
  std::vector<BucketSummary> buckets;
  buckets.reserve(entities.size());
  for (const auto& [entity, accounts] : entities) {
    buckets.push_back(summarise(terms, accounts.first, account_among(live, accounts.newest), now));
  }
  return buckets;
}

std::vector<Alert> list_alerts(const Store& store, Sequence after, std::size_t limit) {
  return read_alerts(store, &Cursor::at_or_after, raw(after) + 1, &Cursor::next, limit);
}

std::vector<Alert> latest_alerts(const Store& store, Sequence before, std::size_t limit) {
  return read_alerts(store, &Cursor::at_or_before, raw(before) - 1, &Cursor::previous, limit);
}

}  // namespace weir::persist::inline bucket
