#include "persist/bucket/tables.h"

#include <algorithm>
#include <set>

#include "persist/store/progress.h"

namespace weir::persist::inline bucket {
namespace {

using core::AccountId;
using core::ByteReader;
using core::ByteWriter;
using core::raw;
using core::Sequence;
using core::sortable;

void encode_policy(ByteWriter& out, const core::Policy& policy) {
  core::encode_limit(out, policy.limit);
  for (const std::int64_t number :
       {policy.floor, policy.valid_key, policy.invalid_key, policy.confirmed_transaction,
        policy.invalid_transaction, policy.dedup_window.count()}) {
    out.signed_number(number);
  }
  for (const unsigned percent : policy.thresholds) {
    out.number(percent);
  }
  out.number(policy.alerts);
}

core::Policy decode_policy(ByteReader& in) {
  const auto small = [&] { return in.number<std::uint16_t>(); };
  return {.limit = core::decode_limit(in),
          .floor = in.signed_number(),
          .valid_key = in.signed_number(),
          .invalid_key = in.signed_number(),
          .confirmed_transaction = in.signed_number(),
          .invalid_transaction = in.signed_number(),
          .dedup_window = core::Duration{in.signed_number()},
          .thresholds = {small(), small(), small()},
          .alerts = small()};
}

std::string encode_row(const core::PolicyRecord& policy) {
  return core::encoded(512, [&](ByteWriter& out) {
    out.text(policy.name);
    out.number(policy.generation);
    encode_policy(out, policy.sides[0]);
    encode_policy(out, policy.sides[1]);
    out.number(policy.configured ? 1 : 0);
    out.number(raw(policy.id));
    out.number(raw(policy.removal));
  });
}

core::PolicyRecord decode_row(core::PolicyNumber number, std::string_view bytes) {
  ByteReader in(bytes);
  core::PolicyRecord policy{.number = number,
                            .name = std::string(in.text()),
                            .generation = in.number(),
                            .sides = {decode_policy(in), decode_policy(in)},
                            .configured = in.number() != 0};
  // Release 1.0's rows end here, and each policy's place was its number.
  const std::uint64_t place = in.done() ? raw(number) : in.number();
  if (!in.done()) policy.removal = in.number<core::Removal>();
  if (place >= core::max_policies || policy.removal > core::Removal::done) {
    throw core::damaged("a bucket policy's row is malformed; restore the store from a copy");
  }
  policy.id = static_cast<core::PolicyId>(place);
  return policy;
}

core::PolicyNumber policy_number_of(const Row& row) {
  return core::PolicyNumber{core::from_sortable(row.key)};
}

std::string_view policy_name_of(const Row& row) { return ByteReader(row.value).text(); }

// An eviction must not lengthen the row. The rows are appended, so their pages are full, and it
// would split them all just when a full disk needs it to free space.
std::string encode_row(const core::AccountName& name, Sequence closed) {
  return core::encoded(name.entity.size() + 32, [&](ByteWriter& out) {
    out.number(raw(name.policy));
    out.number(core::to_millis(name.opened));
    out.text(name.entity);
    out.padded_number(raw(closed), 7);
  });
}

AccountRow decode_row(AccountId id, std::string_view bytes) {
  ByteReader in(bytes);
  return {.name = {.id = id,
                   .policy = in.number<core::PolicyNumber>(),
                   .opened = core::from_millis(in.number()),
                   .entity = std::string(in.text())},
          .closed = in.number<Sequence>()};
}

}  // namespace

void BucketWrites::save(Update& update) const {
  for (const core::PolicyRecord& policy : news.policies) {
    update.put(Table::bucket_policies, sortable(raw(policy.number)), encode_row(policy));
  }
  // Each table's rows go in order through a cursor, which then seldom has to search the tree.
  Cursor account_rows = update.cursor(Table::bucket_accounts);
  Cursor state_rows = update.cursor(Table::bucket_states);
  Cursor name_rows = update.cursor(Table::bucket_names);
  for (const core::AccountName& name : news.opened) {
    update.append(Table::bucket_accounts, sortable(raw(name.id)), encode_row(name, {}));
  }
  std::array<char, 128> state{};
  for (const core::PlacedAccount& placed : states) {
    ByteWriter out(state.data());
    core::encode_account(out, placed);
    Update::put(state_rows, sortable(raw(placed.account.id)), {state.data(), out.end()});
  }
  std::vector<core::Closure> closed = news.closed;
  std::ranges::sort(closed, {}, &core::Closure::id);
  for (const core::Closure& closure : closed) {
    const std::string key = sortable(raw(closure.id));
    Update::erase(state_rows, key);
    if (const auto row = account_rows.at_or_after(key); row && row->key == key)
      Update::put(account_rows, key,
                  encode_row(decode_row(closure.id, row->value).name, closure.at));
  }
  for (const std::string& name : names) {
    Update::put(name_rows, name, {});
  }
  for (const core::RaisedAlert& alert : news.alerts) {
    update.append(Table::bucket_alerts, sortable(raw(alert.sequence)), {});
  }
}

std::size_t stored_buckets(const Snapshot& snapshot) { return snapshot.rows(Table::bucket_states); }

std::vector<core::PolicyRecord> load_policies(const Snapshot& snapshot) {
  std::vector<core::PolicyRecord> policies;
  Cursor rows = snapshot.cursor(Table::bucket_policies);
  for (auto row = rows.first(); row; row = rows.next()) {
    const core::PolicyRecord policy = decode_row(policy_number_of(*row), row->value);
    if (policy.removed()) continue;
    while (policies.size() <= raw(policy.id)) {
      policies.push_back({.id = static_cast<core::PolicyId>(policies.size()),
                          .name = {},
                          .configured = false,
                          .removal = core::Removal::done});
    }
    if (!policies[raw(policy.id)].removed()) {
      throw core::damaged("two bucket policies have one place; restore the store from a copy");
    }
    policies[raw(policy.id)] = policy;
  }
  return policies;
}

const core::PolicyRecord& PolicyRows::at(core::PolicyNumber number) {
  if (const auto known = read_.find(number); known != read_.end()) return known->second;
  const auto bytes = snapshot_.get(Table::bucket_policies, sortable(raw(number)));
  if (!bytes) {
    throw core::damaged("a bucket policy is missing from the store; restore it from a copy");
  }
  return read_[number] = decode_row(number, *bytes);
}

std::optional<core::PolicyRecord> find_policy(const Snapshot& snapshot, std::string_view name) {
  Cursor rows = snapshot.cursor(Table::bucket_policies);
  for (auto row = rows.first(); row; row = rows.next()) {
    if (policy_name_of(*row) == name) return decode_row(policy_number_of(*row), row->value);
  }
  return std::nullopt;
}

core::PolicyNumbers number_policies(const Snapshot& snapshot, const core::PoliciesByName& wanted) {
  core::PolicyNumbers numbers;
  core::PolicyNumber unused{};
  Cursor rows = snapshot.cursor(Table::bucket_policies);
  for (auto row = rows.first(); row; row = rows.next()) {
    const std::string name(policy_name_of(*row));
    if (wanted.contains(name)) numbers[name] = policy_number_of(*row);
    unused = core::next(policy_number_of(*row));
  }
  for (const auto& [name, terms] : wanted) {
    if (numbers.try_emplace(name, unused).second) unused = core::next(unused);
  }
  return numbers;
}

std::vector<core::PolicyNumber> expired_policies(const Snapshot& snapshot) {
  std::set<core::PolicyNumber> expired;
  Cursor rows = snapshot.cursor(Table::bucket_policies);
  Cursor names = snapshot.cursor(Table::bucket_names);
  // The last row stays, since the next number follows from it.
  for (auto row = rows.last() ? rows.previous() : std::nullopt; row; row = rows.previous()) {
    const core::PolicyRecord policy = decode_row(policy_number_of(*row), row->value);
    if (!policy.removed()) continue;
    const std::string prefix = policy_prefix(policy.number);
    const auto name = names.at_or_after(prefix);
    if (!name || !name->key.starts_with(prefix)) expired.insert(policy.number);
  }
  if (!expired.empty()) {
    visit_unindexed(snapshot, [&](const AccountRow& row) { expired.erase(row.name.policy); });
  }
  return {expired.begin(), expired.end()};
}

void erase_policy(Draft& draft, core::PolicyNumber number) {
  draft.erase(Table::bucket_policies, key_of(number));
}

std::optional<AccountRow> load_account(const Snapshot& snapshot, AccountId id) {
  const auto bytes = snapshot.get(Table::bucket_accounts, sortable(raw(id)));
  return bytes ? std::optional(decode_row(id, *bytes)) : std::nullopt;
}

std::optional<AccountRow> AccountReader::load(AccountId id) {
  constexpr std::uint64_t most_steps = 4;  // beyond which a search is quicker
  const auto id_here = [&] { return core::from_sortable(row_->key); };
  if (!row_ || raw(id) - id_here() > most_steps) row_ = rows_.at_or_after(sortable(raw(id)));
  while (row_ && id_here() < raw(id)) {
    row_ = rows_.next();
  }
  if (!row_ || id_here() != raw(id)) return std::nullopt;
  return decode_row(id, row_->value);
}

void visit_unindexed(const Snapshot& snapshot, const std::function<void(AccountRow)>& visit) {
  Cursor rows = snapshot.cursor(Table::bucket_accounts);
  const AccountId indexed = load_progress(snapshot).indexed_account;
  for (auto row = rows.at_or_after(sortable(raw(indexed) + 1)); row; row = rows.next()) {
    visit(decode_row(AccountId{core::from_sortable(row->key)}, row->value));
  }
}

std::vector<AccountRow> load_accounts_of(const Snapshot& snapshot, core::PolicyNumber policy,
                                         std::string_view entity) {
  std::vector<AccountRow> accounts;
  const AccountId indexed = load_progress(snapshot).indexed_account;
  const std::string prefix = entity_prefix(policy, entity);
  Cursor names = snapshot.cursor(Table::bucket_names);
  for (auto row = names.at_or_after(prefix); row && row->key.starts_with(prefix);
       row = names.next()) {
    if (account_in(row->key) > indexed) break;  // from an index flush that is under way
    if (auto account = load_account(snapshot, account_in(row->key))) {
      accounts.push_back(std::move(*account));
    }
  }
  visit_unindexed(snapshot, [&](AccountRow row) {
    if (row.name.policy == policy && row.name.entity == entity) accounts.push_back(std::move(row));
  });
  return accounts;
}

void forget_account(Update& update, AccountId id) {
  const auto row = load_account(update, id);
  if (!row) return;
  update.erase(Table::bucket_names, name_key(row->name));
  update.erase(Table::bucket_accounts, sortable(raw(id)));
}

std::string policy_prefix(core::PolicyNumber policy) {
  const std::string whole = sortable(raw(policy));
  return raw(policy) < 0xffff ? whole.substr(whole.size() - 2) : "\xff\xff" + whole;
}

std::string entity_prefix(core::PolicyNumber policy, std::string_view entity) {
  return policy_prefix(policy).append(entity).append(1, '\0');
}

std::string name_key(const core::AccountName& name) {
  return entity_prefix(name.policy, name.entity) + sortable(raw(name.id));
}

AccountId account_in(std::string_view name_key) {
  name_key.remove_prefix(name_key.size() - std::min(name_key.size(), sizeof(AccountId)));
  return AccountId{core::from_sortable(name_key)};
}

}  // namespace weir::persist::inline bucket
