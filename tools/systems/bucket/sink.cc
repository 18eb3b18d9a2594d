#include "tools/systems/bucket/sink.h"

#include <spdlog/spdlog.h>

namespace weir::bucket {

using core::BucketKind;
using core::CellId;
using core::Instant;
using core::raw;
using core::Terms;

// In slots. A new account has three rows to write, so this keeps a batch to about 32,000 of them.
constexpr std::size_t cost_of_opening = 7;
using ipc::BucketBody;
using ipc::Record;
using ipc::RecordKind;

persist::IdHash seen_id_of(const persist::SeenIds& seen, core::PolicyNumber policy,
                           const BucketBody& command) {
  return seen.hash('b', core::packed(policy, command.entity, command.notice.type,
                                     command.notice.transaction_id));
}

Sink::Sink(const ipc::Segments& segments, core::BucketBooks& books, persist::SeenIds& seen,
           ipc::LaneMerge& lanes)
    : table_(segments), clock_(segments.board()), books_(books), seen_(seen), lanes_(lanes) {}

[[gnu::noinline]] std::optional<ipc::KeyTable::StoredKey> Sink::new_key(CellId cell) const {
  auto key = table_.key_at(cell);
  return key && books_.has_policy(key->space) ? key : std::nullopt;
}

inline std::optional<core::Limit> Sink::limit_for(const ipc::Slot& leg) const {
  const core::Account& account = books_.account(leg.cell());
  if (account.open()) [[likely]] {
    return account.limit;
  }
  const auto key = new_key(leg.cell());
  if (!key) return std::nullopt;
  return books_.policies()[raw(key->space)].sides[Terms::of(leg.mode()).policy_side].limit;
}

inline bool Sink::can_take(const ipc::Slot& leg, Instant time) const {
  const auto limit = limit_for(leg);
  const core::Level level = leg.before.live() ? leg.before.value() : 0;
  return limit && leg.amount >= 1 && core::Bucket(*limit, level, time).balance() >= leg.amount;
}

// A bucket's first record opens its account, under the side of the policy that the record names.
inline bool Sink::ensure_open(CellId cell, core::Counter before, core::Mode mode, Instant time) {
  if (books_.account(cell).open()) [[likely]] {
    return true;
  }
  const auto key = new_key(cell);
  if (!key) return false;
  const Terms terms{.policy_side = Terms::of(mode).policy_side};
  books_.open(cell, key->space, key->text, {0, before.version(), {}, terms.mode()}, time);
  lanes_.slow_down(cost_of_opening);
  return true;
}

[[gnu::flatten]] inline bool Sink::apply_takes(const Record& record) {
  const auto legs = std::span(record.slots).first(record.legs());
  if (legs.size() == 1 && is_bucket(legs[0].cell()) &&
      books_.take_quickly(legs[0].cell(), legs[0].amount, record.time())) [[likely]] {
    return true;
  }
  for (std::size_t i = 0; i < legs.size(); ++i) {
    const auto same_cell = [&](const ipc::Slot& other) { return other.cell() == legs[i].cell(); };
    if (!is_bucket(legs[i].cell()) || !can_take(legs[i], record.time()) ||
        std::ranges::any_of(legs.first(i), same_cell)) {
      return false;
    }
  }
  for (const ipc::Slot& leg : legs) {
    if (!ensure_open(leg.cell(), leg.before, leg.mode(), record.time())) return false;
    books_.move(leg.cell(), BucketKind::take, leg.amount, record.time());
  }
  return !legs.empty();
}

[[gnu::flatten]] std::size_t Sink::apply_streak(std::span<const ipc::Slot> records) {
  constexpr std::size_t ahead = 12;  // how far the prefetching runs ahead
  if (records.front().kind() != RecordKind::take) return 0;
  for (const ipc::Slot& leg : records.first(std::min(ahead, records.size()))) {
    prefetch(leg);
  }
  for (std::size_t i = 0; i < records.size(); ++i) {
    if (i + ahead < records.size()) prefetch(records[i + ahead]);
    const ipc::Slot& leg = records[i];
    if (!is_bucket(leg.cell())) return i;
    const core::Counter last = last_link(leg.cell());
    if (!last.live() || !last.same_link(leg.before) ||
        !books_.take_quickly(leg.cell(), leg.amount, leg.time())) {
      return i;
    }
  }
  return records.size();
}

bool Sink::apply(core::LaneId lane, const Record& record) {
  if (record.kind() == RecordKind::take) [[likely]] {
    return apply_takes(record);
  }
  const ipc::Slot& leg = record.slots[0];
  const bool has_leg = record.kind() != RecordKind::duplicate;
  if (record.legs() != (has_leg ? 1 : 0) || (has_leg && !is_bucket(leg.cell()))) return false;
  switch (record.kind()) {
    case RecordKind::open:
      return apply_opening(leg, record.time());
    case RecordKind::give:
      if (!ensure_open(leg.cell(), leg.before, leg.mode(), record.time())) return false;
      books_.move(leg.cell(), BucketKind::give, leg.amount, record.time());
      return true;
    case RecordKind::charge:
    case RecordKind::credit:
      return lane == ipc::daemon_lane && apply_adjustment(record);
    case RecordKind::notify:
    case RecordKind::policy_change:
    case RecordKind::limit_change:
    case RecordKind::duplicate:
      return apply_with_body(lane, record);
    default:  // an unknown kind, or a command that is not sound
      return false;
  }
}

// Of these kinds, a client may send only a notification that no command led to.
bool Sink::apply_with_body(core::LaneId lane, const Record& record) {
  const auto body = BucketBody::read(record);
  if (!body) return false;
  if (lane != ipc::daemon_lane) {
    return record.kind() == RecordKind::notify && body->origin.end == 0 &&
           apply_notice(record, *body);
  }
  const bool duplicate = record.kind() == RecordKind::duplicate;
  const bool applied =
      duplicate || (record.kind() == RecordKind::notify ? apply_notice(record, *body)
                                                        : apply_terms(record, *body));
  if (applied) lanes_.command_done(body->origin, duplicate ? body->tally : ipc::TallyId{});
  return applied;
}

bool Sink::apply_adjustment(const Record& record) {
  const ipc::Slot& leg = record.slots[0];
  if (!ensure_open(leg.cell(), leg.before, leg.mode(), record.time())) return false;
  const core::Tokens amount = leg.amount;
  books_.adjust(leg.cell(), record.kind() == RecordKind::charge ? -amount : amount, record.time());
  return true;
}

bool Sink::apply_opening(const ipc::Slot& leg, Instant time) {
  const auto limit = limit_for(leg);
  if (!limit || books_.account(leg.cell()).open()) return false;
  const auto key = new_key(leg.cell());
  if (!key) return false;
  const Terms terms{.policy_side = Terms::of(leg.mode()).policy_side};
  books_.open(leg.cell(), key->space, key->text,
              leg.before.then(limit->income(time), {}, terms.mode()), time);
  lanes_.slow_down(cost_of_opening);
  return true;
}

bool Sink::apply_notice(const Record& record, const BucketBody& body) {
  const ipc::Slot& leg = record.slots[0];
  if (!core::is_postable(body.notice) || body.entity.size() > core::max_key_size ||
      !ensure_open(leg.cell(), leg.before, leg.mode(), record.time())) {
    return false;
  }
  books_.notify(leg.cell(), body.notice, record.time());
  if (body.origin.end != 0) {
    const core::PolicyRecord& policy = books_.policies()[raw(books_.account(leg.cell()).policy)];
    seen_.add(
        {seen_id_of(seen_, policy.number, body), 0, record.time() + policy.current().dedup_window},
        record.time());
  }
  return true;
}

bool Sink::apply_terms(const Record& record, const BucketBody& body) {
  const ipc::Slot& leg = record.slots[0];
  const Terms terms = Terms::of(leg.mode());
  const bool of_policy = record.kind() == RecordKind::policy_change;
  if ((terms.own && !body.own_limit.valid()) ||
      !ensure_open(leg.cell(), leg.before, leg.mode(), record.time())) {
    return false;
  }
  books_.change_terms(leg.cell(), of_policy ? BucketKind::policy_change : BucketKind::limit_change,
                      terms, body.own_limit, record.time());
  return true;
}

std::optional<BucketBody> Sink::read_command(const Record& record) {
  const bool notifies = record.kind() == RecordKind::notify_once;
  if (!record.well_formed() || (!notifies && record.kind() != RecordKind::set_limit)) {
    return std::nullopt;
  }
  const auto body = BucketBody::read(record);
  const bool sound =
      body && body->policy != ipc::PolicyHandle{} && ipc::is_key_size(body->entity) &&
      core::is_storable(body->entity) &&
      (notifies ? core::is_postable(body->notice) : body->notice.transaction_id.empty());
  return sound ? body : std::nullopt;
}

bool Sink::repair(CellId cell, core::Counter link) {
  const Instant now = clock_.now();
  const Terms terms = Terms::of(link.mode());
  const core::Limit own = table_.tail(cell).own_limits[terms.own_side].load();
  if ((terms.own && !own.valid()) || !ensure_open(cell, link, link.mode(), now)) return false;
  books_.repair(cell, {link.value(), link.version(), {}, link.mode()}, own, now);
  spdlog::error("a change to the bucket in cell {} had no sound record; see `weir check`",
                raw(cell));
  return true;
}

}  // namespace weir::bucket
