#pragma once

// The state of every live bucket in the daemon's memory. The books repeat each client's decision
// from the same inputs, so a journal entry states what the rules give and not what a client claims.
// Everything here follows from the order of the calls; nothing reads a clock or shared memory.
//
// Each change to a counter gives it the next version, so its values form a chain. A *link* is one
// of those values. See core/base/counter.h.

#include <cstddef>
#include <deque>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "core/base/growing_array.h"
#include "core/base/metrics.h"
#include "core/base/timers.h"
#include "core/bucket/entry.h"

namespace weir::core::inline bucket {

struct AccountName {
  AccountId id{};
  PolicyNumber policy{};
  Instant opened;
  std::string entity;
};

// An account that was closed by its eviction, and the entry that says so.
struct Closure {
  AccountId id{};
  Sequence at{};
};

struct RaisedAlert {
  Sequence sequence{};
  Instant time;
  CellId cell{};  // holds the entity's name until the alert is published
  PolicyId policy{};
  Severity from{};
  Severity to{};
  Tokens balance = 0;
};

// What the store must hold besides the journal, as of the same commit.
struct BucketNews {
  std::vector<AccountName> opened;
  std::vector<Closure> closed;
  std::vector<RaisedAlert> alerts;
  std::size_t alerts_sent = 0;  // how many of those `take_unsent_alerts` has returned
  std::vector<PolicyRecord> policies;
  Counts counts;  // for the metrics, not the store
};

class BucketBooks {
 public:
  BucketBooks(JournalWriter& journal, std::size_t cells, std::vector<PolicyRecord> policies,
              AccountId last_account);

  // No account moves.
  void grow_to(std::size_t cells) { accounts_.grow_to(cells); }

  // Puts back an account from the store, without an entry.
  void restore(const PlacedAccount& placed);

  [[nodiscard]] const Account& account(CellId cell) const { return accounts_[raw(cell)]; }
  [[nodiscard]] std::size_t cells() const { return accounts_.size(); }
  [[nodiscard]] std::size_t open_accounts() const { return open_accounts_; }
  [[nodiscard]] std::size_t open_accounts(PolicyId policy) const {
    return open_by_policy_[raw(policy)];
  }
  [[nodiscard]] AccountId last_account() const { return last_account_; }
  [[nodiscard]] const std::vector<PolicyRecord>& policies() const { return policies_; }
  [[nodiscard]] bool has_policy(PolicyId id) const {
    return raw(id) < policies_.size() && !policies_[raw(id)].removed();
  }
  [[nodiscard]] const Policy& policy_of(const Account& account) const {
    return policies_[raw(account.policy)].sides[Terms::of(account.counter.mode()).policy_side];
  }

  // Adds a policy, or replaces the one with the same id.
  void set_policy(const PolicyRecord& policy);

  // Opens an account with a full bucket. `counter` is the link that the account's first change
  // follows.
  void open(CellId cell, PolicyId policy, std::string_view entity, Counter counter, Instant time);

  // Takes or gives. The caller has checked a take against the balance.
  void move(CellId cell, BucketKind kind, Tokens wanted, Instant time);
  // Checks a take and enters it, if it is a usual one: the account is open, has the tokens, and has
  // no alerts to raise. Otherwise it returns false, with nothing changed.
  bool take_quickly(CellId cell, Tokens tokens, Instant time);
  void notify(CellId cell, const Notice& notice, Instant time);
  // The daemon's own charge or credit. It stops at the capacity, and at a debt of `max_tokens`.
  void adjust(CellId cell, Tokens wanted, Instant time);
  // Moves the bucket to other terms. `own_limit` is ignored unless `terms.own` is set.
  void change_terms(CellId cell, BucketKind kind, Terms terms, Limit own_limit, Instant time);
  // For a counter that has changed without a sound record: accepts `counter` as it is, with an
  // entry that `weir check` reports.
  void repair(CellId cell, Counter counter, Limit own_limit, Instant time);
  // Closes the account. The bucket must be full.
  void evict(CellId cell);
  // Closes the account whatever its balance, with an entry for the tokens that this gives back.
  void forget(CellId cell, Instant time);

  // Income alone can improve a bucket's severity. This returns the next account whose severity may
  // have improved by `now`. Pass it to `raise_improvements`, which raises the alerts.
  std::optional<CellId> pop_improving(Instant now) { return improvements_.pop_due(now); }
  void raise_improvements(CellId cell, Instant until);

  // The alerts in the news that no earlier call has returned.
  std::span<const RaisedAlert> take_unsent_alerts() {
    return std::span(news_.alerts).subspan(std::exchange(news_.alerts_sent, news_.alerts.size()));
  }
  [[nodiscard]] const BucketNews& news() const { return news_; }
  BucketNews take_news();

  // Cells whose accounts changed since they were last handed to `store`.
  std::deque<CellId> take_dirty();
  // The account to write to the store, if it has changed. It then counts as unchanged.
  std::optional<PlacedAccount> store(CellId cell);

 private:
  struct alignas(64) Line : Account {};

  Account& touch(CellId cell);
  Account& begin_change(CellId cell, Instant time);
  void enter_change(CellId cell, BucketEntry entry, const auto& change_of);
  void append(Account& account, BucketEntry entry);
  void append_terms(Account& account, BucketEntry entry, const Bucket& bucket, Counter counter);
  void alert(CellId cell, const Bucket& bucket, Instant time);
  void end_change(CellId cell, const Bucket& bucket);
  [[nodiscard]] Limit limit_under(const Account& account, Terms terms, Limit own_limit) const;

  JournalWriter& journal_;
  GrowingArray<Line> accounts_;  // by cell
  std::vector<PolicyRecord> policies_;
  std::deque<CellId> dirty_;
  Timers<CellId> improvements_;
  BucketNews news_;
  AccountId last_account_;
  std::size_t open_accounts_ = 0;
  std::vector<std::size_t> open_by_policy_ = std::vector<std::size_t>(max_policies);
};

}  // namespace weir::core::inline bucket
