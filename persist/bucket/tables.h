#pragma once

// The rows that the bucket system keeps beside the journal.

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/bucket/books.h"
#include "core/bucket/policy_change.h"
#include "persist/store/bulk_writes.h"
#include "persist/store/draft.h"
#include "persist/store/store.h"

namespace weir::persist::inline bucket {

// What one commit writes for the buckets, besides their journal entries.
struct BucketWrites final : BulkWrites {
  core::BucketNews news;
  // A slice of the index flush:
  std::vector<core::PlacedAccount> states;
  std::vector<std::string> names;  // from `name_key`

  // The rest of the news never comes without journal entries, which are a reason to commit anyway.
  [[nodiscard]] bool empty() const override {
    return news.policies.empty() && states.empty() && names.empty();
  }
  void save(Update& update) const override;
};

// How many accounts have a stored state. That lags behind the live ones until the next index flush.
std::size_t stored_buckets(const Snapshot& snapshot);

// The policies that have a place on the board, by place. A vacant place holds one without a name,
// which is `removed`.
std::vector<core::PolicyRecord> load_policies(const Snapshot& snapshot);

// The store keeps a removed policy's row for as long as any of its accounts, so that each ledger
// has its policy. PolicyRows and `find_policy` find those too.
class PolicyRows {
 public:
  explicit PolicyRows(const Snapshot& snapshot) : snapshot_(snapshot) {}

  // Throws `damaged` if there is none.
  const core::PolicyRecord& at(core::PolicyNumber number);

 private:
  const Snapshot& snapshot_;
  std::map<core::PolicyNumber, core::PolicyRecord> read_;
};
std::optional<core::PolicyRecord> find_policy(const Snapshot& snapshot, std::string_view name);

// A number for each name: the one that it has in the store, or else one that has never been used.
core::PolicyNumbers number_policies(const Snapshot& snapshot, const core::PoliciesByName& wanted);

// The removed policies whose accounts have all expired, so that their rows can be erased.
std::vector<core::PolicyNumber> expired_policies(const Snapshot& snapshot);
void erase_policy(Draft& draft, core::PolicyNumber number);

struct AccountRow {
  core::AccountName name;
  core::Sequence closed{};  // the entry of its eviction, if it has had one
};

std::optional<AccountRow> load_account(const Snapshot& snapshot, core::AccountId id);
// The same for many accounts, which is faster if their ids ascend.
class AccountReader {
 public:
  explicit AccountReader(const Snapshot& snapshot)
      : rows_(snapshot.cursor(Table::bucket_accounts)) {}

  std::optional<AccountRow> load(core::AccountId id);

 private:
  Cursor rows_;
  std::optional<Row> row_;  // where the cursor is
};
// Visits the accounts that the name index does not cover yet, oldest first.
void visit_unindexed(const Snapshot& snapshot, const std::function<void(AccountRow)>& visit);
// An entity's retained accounts, oldest first.
std::vector<AccountRow> load_accounts_of(const Snapshot& snapshot, core::PolicyNumber policy,
                                         std::string_view entity);
// Removes the account's row and its key in the name index.
void forget_account(Update& update, core::AccountId id);

// The name index sorts by policy, then entity, then account.
std::string policy_prefix(core::PolicyNumber policy);
std::string entity_prefix(core::PolicyNumber policy, std::string_view entity);
std::string name_key(const core::AccountName& name);
core::AccountId account_in(std::string_view name_key);

}  // namespace weir::persist::inline bucket
