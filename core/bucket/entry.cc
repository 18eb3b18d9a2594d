#include "core/bucket/entry.h"

#include "core/base/hash.h"
#include "core/base/text.h"

namespace weir::core::inline bucket {
namespace {

void encode_counter(ByteWriter& out, Counter counter) {
  out.number(counter.low());
  out.number(static_cast<std::uint64_t>(counter.value() >> 64U));
  out.number(counter.version());
  out.number(raw(counter.mode()));
}

// Gives the account the counter that follows its own, and has `standing` at the account's time.
void move_counter(Account& account, Standing standing) {
  const Level level = Bucket::standing_at(account.limit, standing, account.time).level();
  account.counter = account.counter.then(level, LaneId{}, account.counter.mode());
}

Counter decode_counter(ByteReader& in) {
  const Wide low = in.number();
  const Wide high = in.number();
  const std::uint64_t version = in.number();
  return {(high << 64U) | low, version, LaneId{}, in.number<Mode>()};
}

}  // namespace

void encode_limit(ByteWriter& out, Limit limit) {
  out.number(static_cast<std::uint64_t>(limit.capacity()));
  out.number(static_cast<std::uint64_t>(limit.refill()));
  out.number(limit.pace_word());
}

Limit decode_limit(ByteReader& in) {
  const std::uint64_t capacity = in.number();
  const std::uint64_t refill = in.number();
  return Limit::from_words(capacity | (refill << 32U), in.number());
}

void encode_entry(ByteWriter& out, const BucketEntry& entry) {
  const bool first = entry.previous == Sequence{};
  encode_movement(out, entry.account, first ? 0 : raw(entry.sequence) - raw(entry.previous),
                  entry.change, entry.standing);
  if (sets_terms(entry.kind)) {
    encode_limit(out, entry.limit_before);
    encode_limit(out, entry.limit);
    encode_counter(out, entry.counter);
  }
  if (entry.kind == BucketKind::open) {
    out.number(raw(entry.policy));
    out.number(raw(entry.cell));
    out.text(entry.entity);
  } else if (entry.kind == BucketKind::notification) {
    out.number(raw(entry.notice.type));
    out.number(raw(entry.notice.status));
    out.number(raw(entry.notice.bank));
    out.text(entry.notice.transaction_id);
  } else if (entry.kind == BucketKind::alert) {
    out.number(raw(entry.from));
    out.number(raw(entry.to));
  }
}

BucketEntry decode_entry(const Frame& frame) {
  if (frame.kind < raw(BucketKind::open) || frame.kind > raw(BucketKind::forget)) {
    throw damaged(concat("entry ", raw(frame.sequence), " has the unknown kind ", frame.kind));
  }
  ByteReader in(frame.payload);
  BucketEntry entry{.sequence = frame.sequence,
                    .time = frame.time,
                    .kind = BucketKind{frame.kind},
                    .account = in.number<AccountId>()};
  if (const std::uint64_t distance = in.number(); distance != 0) {
    entry.previous = Sequence{raw(frame.sequence) - std::min(distance, raw(frame.sequence))};
  }
  entry.change = in.signed_number();
  entry.standing = {.balance = in.signed_number(), .fraction = in.number()};
  if (sets_terms(entry.kind)) {
    entry.limit_before = decode_limit(in);
    entry.limit = decode_limit(in);
    entry.counter = decode_counter(in);
  }
  if (entry.kind == BucketKind::open) {
    entry.policy = in.number<PolicyId>();
    entry.cell = in.number<CellId>();
    entry.entity = in.text();
  } else if (entry.kind == BucketKind::notification) {
    entry.notice = {.type = in.number<NotificationType>(),
                    .status = in.number<Status>(),
                    .bank = in.number<Bank>(),
                    .transaction_id = in.text()};
  } else if (entry.kind == BucketKind::alert) {
    entry.from = in.number<Severity>();
    entry.to = in.number<Severity>();
  }
  return entry;
}

Account Account::resumed(Instant now) const {
  if (!limit.paused()) return *this;
  const Bucket bucket = at(now).resumed(now);
  Account account = *this;
  account.counter = {bucket.level(), counter.version(), {}, counter.mode()};
  account.limit = bucket.limit();
  account.time = now;
  return account;
}

void encode_account(ByteWriter& out, const PlacedAccount& placed) {
  const Account& account = placed.account;
  out.number(raw(placed.cell));
  encode_counter(out, account.counter);
  encode_limit(out, account.limit);
  out.number(raw(account.last));
  out.number(to_millis(account.time));
  out.number(raw(account.policy));
  out.number(raw(account.alerted));
}

PlacedAccount decode_account(AccountId id, std::string_view bytes) {
  ByteReader in(bytes);
  const auto cell = in.number<CellId>();
  return {.account = {.counter = decode_counter(in),
                      .limit = decode_limit(in),
                      .id = id,
                      .last = in.number<Sequence>(),
                      .time = from_millis(in.number()),
                      .policy = in.number<PolicyId>(),
                      .alerted = in.number<Severity>()},
          .cell = cell};
}

void replay(PlacedAccount& placed, const BucketEntry& entry) {
  Account& account = placed.account;
  account.last = entry.sequence;
  account.dirty = true;
  if (entry.kind == BucketKind::alert) {
    account.alerted = entry.to;
    return;
  }
  account.time = entry.time;
  if (entry.kind == BucketKind::open) {
    account.id = entry.account;
    account.policy = entry.policy;
    placed.cell = entry.cell;
  }
  if (sets_terms(entry.kind)) {
    account.limit = entry.limit;
    account.counter = entry.counter;
  } else {
    move_counter(account, entry.standing);
  }
}

void replay(PlacedAccount& placed, const Frame& frame) {
  if (!is_movement(frame)) {
    replay(placed, decode_entry(frame));
    return;
  }
  ByteReader in(frame.payload);
  in.number();  // the account
  in.number();  // the distance
  in.number();  // the change
  Account& account = placed.account;
  account.last = frame.sequence;
  account.dirty = true;
  account.time = frame.time;
  move_counter(account, {.balance = in.signed_number(), .fraction = in.number()});
}

std::uint64_t fingerprint(const PlacedAccount& placed) {
  return hash(encoded(128, [&](ByteWriter& out) { encode_account(out, placed); }),
              raw(placed.account.id));
}

}  // namespace weir::core::inline bucket
