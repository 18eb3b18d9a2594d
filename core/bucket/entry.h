#pragma once

// The journal entries of the bucket system, and the accounts that they add up to. An *account* is
// one life of a bucket, from its first use to its eviction. An entity that comes back after an
// eviction gets a new account, and its *ledger* is the entries of all its accounts.

#include <cstdint>
#include <string_view>

#include "core/base/bytes.h"
#include "core/base/journal_block.h"
#include "core/bucket/policy.h"

namespace weir::core::inline bucket {

// Stored values. Kinds 1 to 31 belong to buckets.
enum class BucketKind : std::uint8_t {
  open = 1,
  take = 2,
  give = 3,
  notification = 4,
  policy_change = 5,
  limit_change = 6,
  alert = 7,
  evict = 8,
  repair = 9,
  adjust = 10,  // by the daemon, for a throttle or for other hosts' spending
  forget = 11,  // fills a bucket that is about to be evicted although it was not full
};

// Every entry holds the bucket's standing after it and points to its account's entry before it, so
// a ledger is a chain through the journal, and any retained part of it can be checked by itself.
struct BucketEntry {
  Sequence sequence{};
  Instant time{};
  BucketKind kind{};
  AccountId account{};
  Sequence previous{};
  Tokens change = 0;
  Standing standing{};

  // The fields below are set only for the kinds that are named above them.
  // open, policy_change, limit_change, evict, repair
  Limit limit_before{};
  Limit limit{};
  Counter counter{};
  // open
  PolicyId policy{};
  CellId cell{};
  std::string_view entity{};
  // notification
  Notice notice{};
  // alert
  Severity from{};
  Severity to{};
};

constexpr bool sets_terms(BucketKind kind) {
  return kind == BucketKind::open || kind == BucketKind::policy_change ||
         kind == BucketKind::limit_change || kind == BucketKind::evict ||
         kind == BucketKind::repair;
}

// The part of the payload that all kinds have, and all that a take or a give has. `distance` is
// how far back the account's previous entry is, or 0.
inline void encode_movement(ByteWriter& out, AccountId account, std::uint64_t distance,
                            Tokens change, Standing standing) {
  out.number(raw(account));
  out.number(distance);
  out.signed_number(change);
  out.signed_number(standing.balance);
  out.number(standing.fraction);
}

void encode_entry(ByteWriter& out, const BucketEntry& entry);
// Reads only the account, which comes first in every kind of entry.
inline AccountId account_of(const Frame& frame) {
  return ByteReader(frame.payload).number<AccountId>();
}
inline bool is_movement(const Frame& frame) {
  return frame.kind == raw(BucketKind::take) || frame.kind == raw(BucketKind::give);
}
// The entry's text points into the frame. Throws `damaged`, also for an unknown kind.
BucketEntry decode_entry(const Frame& frame);

void encode_limit(ByteWriter& out, Limit limit);
Limit decode_limit(ByteReader& in);

// A bucket as of its last entry. It fills one cache line, since the sequencer visits one for each
// record.
struct Account {
  Counter counter;
  Limit limit;
  AccountId id{};
  Sequence last{};
  Instant time;  // of the last entry that was not an alert
  PolicyId policy{};
  Severity alerted = Severity::healthy;  // what the last alert said
  bool dirty = false;                    // changed since it was last stored

  [[nodiscard]] bool open() const { return id != AccountId{}; }
  [[nodiscard]] Bucket at(Instant now) const {
    return {limit, counter.value(), std::max(now, time)};
  }
  // Whether evicting it would lose nothing: it is full at `now`, and has no limit of its own.
  [[nodiscard]] bool is_like_new(Instant now) const {
    return !Terms::of(counter.mode()).own && counter.value() <= limit.income(now);
  }
  // The account as it would be if its pause ended at `now`. It is for showing, never for storing.
  [[nodiscard]] Account resumed(Instant now) const;
};
static_assert(sizeof(Account) == 64);

// An account, and the cell of the key table that holds its counter.
struct PlacedAccount {
  Account account;
  CellId cell{};
};

void encode_account(ByteWriter& out, const PlacedAccount& placed);
PlacedAccount decode_account(AccountId id, std::string_view bytes);

// Brings `placed` up to `entry`, which must be its next one.
void replay(PlacedAccount& placed, const BucketEntry& entry);
// The same from the entry's frame. It is much quicker for a take or a give.
void replay(PlacedAccount& placed, const Frame& frame);

// A hash of every stored field, with which `weir check` compares memory with the store.
std::uint64_t fingerprint(const PlacedAccount& placed);

}  // namespace weir::core::inline bucket
