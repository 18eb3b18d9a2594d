#include "core/bucket/books.h"

#include <utility>

#include "core/base/check.h"

namespace weir::core::inline bucket {

BucketBooks::BucketBooks(JournalWriter& journal, std::size_t cells,
                         std::vector<PolicyRecord> policies, AccountId last_account)
    : journal_(journal), policies_(std::move(policies)), last_account_(last_account) {
  grow_to(cells);
}

void BucketBooks::restore(const PlacedAccount& placed) {
  const Account& account = accounts_[raw(placed.cell)] = Line{placed.account};
  ++open_accounts_;
  ++open_by_policy_.at(raw(account.policy));
  if (account.dirty) dirty_.push_back(placed.cell);
  if (policy_of(account).alerts != 0 && account.alerted != Severity::healthy) {
    improvements_.set_no_later_than(placed.cell, account.time);
  }
}

void BucketBooks::set_policy(const PolicyRecord& policy) {
  WEIR_CHECK(raw(policy.id) <= policies_.size(), "policies are numbered without a gap");
  if (raw(policy.id) == policies_.size()) policies_.emplace_back();
  policies_[raw(policy.id)] = policy;
  news_.policies.push_back(policy);
}

void BucketBooks::open(CellId cell, PolicyId policy, std::string_view entity, Counter counter,
                       Instant time) {
  Account& account = touch(cell);
  last_account_ = next(last_account_);
  ++open_accounts_;
  ++open_by_policy_[raw(policy)];
  account.id = last_account_;
  account.policy = policy;
  account.limit = limit_under(account, Terms::of(counter.mode()), {});
  append_terms(
      account,
      {.time = time, .kind = BucketKind::open, .policy = policy, .cell = cell, .entity = entity},
      Bucket(account.limit, 0, time), counter);
  news_.opened.push_back({account.id, policies_[raw(policy)].number, time, std::string(entity)});
}

[[gnu::flatten]] void BucketBooks::move(CellId cell, BucketKind kind, Tokens wanted, Instant time) {
  Account& account = begin_change(cell, time);
  Bucket bucket(account.limit, account.counter.value(), time);
  const Tokens change = kind == BucketKind::take ? -wanted : bucket.clip(wanted, 0);
  bucket.add(change);
  ++news_.counts[kind == BucketKind::take ? Metric::bucket_takes : Metric::bucket_gives];
  const std::uint64_t distance = raw(journal_.last()) + 1 - raw(account.last);
  account.last = journal_.append(raw(kind), time, [&](ByteWriter& out) {
    encode_movement(out, account.id, distance, change, bucket.standing());
  });
  account.counter = account.counter.then(bucket.level(), LaneId{}, account.counter.mode());
  account.time = time;
  end_change(cell, bucket);
}

[[gnu::flatten]] bool BucketBooks::take_quickly(CellId cell, Tokens tokens, Instant time) {
  Account& account = accounts_[raw(cell)];
  if (!account.open() || tokens < 1 || account.alerted != Severity::healthy ||
      policy_of(account).alerts != 0) [[unlikely]] {
    return false;
  }
  const Taken taken = account.limit.quick_take(account.counter.value(), tokens, time);
  if (!taken) [[unlikely]] {
    return false;
  }
  if (!account.dirty) touch(cell);
  account.counter = account.counter.then(taken.level, LaneId{});
  account.time = time;
  ++news_.counts[Metric::bucket_takes];
  const Standing standing = account.limit.standing_after(taken);
  const std::uint64_t distance = raw(journal_.last()) + 1 - raw(account.last);
  account.last = journal_.append(raw(BucketKind::take), time, [&](ByteWriter& out) {
    encode_movement(out, account.id, distance, -tokens, standing);
  });
  return true;
}

// `change_of` gives the entry's change from the account and its bucket.
void BucketBooks::enter_change(CellId cell, BucketEntry entry, const auto& change_of) {
  Account& account = begin_change(cell, entry.time);
  Bucket bucket(account.limit, account.counter.value(), entry.time);
  entry.change = change_of(account, bucket);
  bucket.add(entry.change);
  entry.standing = bucket.standing();
  append(account, entry);
  account.counter = account.counter.then(bucket.level(), LaneId{}, account.counter.mode());
  account.time = entry.time;
  end_change(cell, bucket);
}

void BucketBooks::notify(CellId cell, const Notice& notice, Instant time) {
  ++news_.counts[Metric::bucket_notifications];
  enter_change(cell, {.time = time, .kind = BucketKind::notification, .notice = notice},
               [&](const Account& account, const Bucket& bucket) {
                 return change_for(policy_of(account), bucket, notice);
               });
}

void BucketBooks::adjust(CellId cell, Tokens wanted, Instant time) {
  enter_change(
      cell, {.time = time, .kind = BucketKind::adjust},
      [&](const Account&, const Bucket& bucket) { return bucket.clip(wanted, -max_tokens); });
}

void BucketBooks::change_terms(CellId cell, BucketKind kind, Terms terms, Limit own_limit,
                               Instant time) {
  Account& account = begin_change(cell, time);
  const Bucket before(account.limit, account.counter.value(), time);
  const Bucket after = before.under(limit_under(account, terms, own_limit), time);
  append_terms(account, {.time = time, .kind = kind, .change = after.balance() - before.balance()},
               after, account.counter.then(after.level(), LaneId{}, terms.mode()));
  end_change(cell, after);
}

void BucketBooks::repair(CellId cell, Counter counter, Limit own_limit, Instant time) {
  Account& account = begin_change(cell, time);
  const Bucket before(account.limit, account.counter.value(), time);
  const Bucket after(limit_under(account, Terms::of(counter.mode()), own_limit), counter.value(),
                     time);
  append_terms(
      account,
      {.time = time, .kind = BucketKind::repair, .change = after.balance() - before.balance()},
      after, counter);
  end_change(cell, after);
}

void BucketBooks::evict(CellId cell) {
  // Dated when the bucket became full, so that the ledger reads the same whenever the sweep came.
  const Bucket last = account(cell).at(account(cell).time);
  const Instant filled = last.full() ? Instant{} : last.reaches(last.limit().capacity());
  const Instant time = std::max(account(cell).time, filled == never ? Instant{} : filled);
  Account& account = begin_change(cell, time);
  append_terms(account, {.time = time, .kind = BucketKind::evict}, Bucket(account.limit, 0, time),
               account.counter.then(0, LaneId{}, Mode::evicted));
  journal_.note_closure();
  news_.closed.push_back({account.id, account.last});
  ++news_.counts[Metric::bucket_evictions];
  --open_accounts_;
  --open_by_policy_[raw(account.policy)];
  account = Account{};
}

void BucketBooks::forget(CellId cell, Instant time) {
  enter_change(cell, {.time = std::max(time, account(cell).time), .kind = BucketKind::forget},
               [](const Account&, const Bucket& bucket) {
                 return bucket.limit().capacity() - bucket.balance();
               });
  ++news_.counts[Metric::bucket_forgotten];
  evict(cell);
}

[[gnu::noinline]] void BucketBooks::raise_improvements(CellId cell, Instant until) {
  const Account& account = accounts_[raw(cell)];
  if (!account.open() || policy_of(account).alerts == 0) return;
  const Policy& policy = policy_of(account);
  // The alerts already raised need not be raised again, so walk the thresholds from the last
  // change.
  for (Instant time = account.time; account.alerted != Severity::healthy;) {
    time = next_improvement(policy, account.at(time));
    if (time == never) return;
    if (time > until) {
      improvements_.set_no_later_than(cell, time);
      return;
    }
    const Bucket bucket = account.at(time);
    if (severity_of(policy, bucket) < account.alerted) alert(cell, bucket, time);
  }
}

BucketNews BucketBooks::take_news() { return std::exchange(news_, {}); }

std::deque<CellId> BucketBooks::take_dirty() { return std::exchange(dirty_, {}); }

std::optional<PlacedAccount> BucketBooks::store(CellId cell) {
  Account& account = accounts_[raw(cell)];
  if (!std::exchange(account.dirty, false)) return std::nullopt;
  return PlacedAccount{account, cell};
}

inline Account& BucketBooks::touch(CellId cell) {
  Account& account = accounts_[raw(cell)];
  if (!account.dirty) {
    account.dirty = true;
    dirty_.push_back(cell);
  }
  return account;
}

inline Account& BucketBooks::begin_change(CellId cell, Instant time) {
  Account& account = touch(cell);
  if (account.alerted != Severity::healthy) raise_improvements(cell, time);
  return account;
}

inline void BucketBooks::end_change(CellId cell, const Bucket& bucket) {
  const Account& account = accounts_[raw(cell)];
  const Policy& policy = policy_of(account);
  if (policy.alerts == 0) return;
  if (severity_of(policy, bucket) != account.alerted) alert(cell, bucket, account.time);
  if (const Instant due = next_improvement(policy, bucket); due != never) {
    improvements_.set_no_later_than(cell, due);
  }
}

void BucketBooks::append(Account& account, BucketEntry entry) {
  entry.sequence = next(journal_.last());
  entry.account = account.id;
  entry.previous = account.last;
  account.last = journal_.append(raw(entry.kind), entry.time,
                                 [&](ByteWriter& out) { encode_entry(out, entry); });
}

void BucketBooks::append_terms(Account& account, BucketEntry entry, const Bucket& bucket,
                               Counter counter) {
  entry.standing = bucket.standing();
  entry.limit_before = account.limit;
  entry.limit = bucket.limit();
  entry.counter = counter;
  append(account, entry);
  account.limit = bucket.limit();
  account.counter = counter;
  account.time = entry.time;
}

[[gnu::noinline]] void BucketBooks::alert(CellId cell, const Bucket& bucket, Instant time) {
  Account& account = touch(cell);
  const Severity severity = severity_of(policy_of(account), bucket);
  append(account, {.time = time,
                   .kind = BucketKind::alert,
                   .standing = bucket.standing(),
                   .from = account.alerted,
                   .to = severity});
  news_.alerts.push_back(
      {account.last, time, cell, account.policy, account.alerted, severity, bucket.balance()});
  account.alerted = severity;
  ++news_.counts[Metric::bucket_alerts];
}

Limit BucketBooks::limit_under(const Account& account, Terms terms, Limit own_limit) const {
  const Policy& policy = policies_[raw(account.policy)].sides[terms.policy_side];
  return terms.own ? policy.limit_for(own_limit) : policy.limit;
}

}  // namespace weir::core::inline bucket
