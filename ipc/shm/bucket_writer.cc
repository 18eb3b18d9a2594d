#include "ipc/shm/bucket_writer.h"

#include "core/base/crash_point.h"
#include "ipc/shm/counter_group.h"
#include "ipc/shm/quick_take.h"
#include "ipc/shm/release.h"

namespace weir::ipc::inline shm {
namespace {

using core::Bucket;
using core::Instant;
using core::Terms;
using core::Tokens;
using Outcome = Decision::Outcome;

// A batch works on this many keys at once: enough to overlap their cache misses.
constexpr std::size_t chunk_size = 64;

constexpr Decision policy_gone{Outcome::no_plane};

Decision wrong_size(std::string_view entity) {
  return refusal(entity.empty() ? CallFault::entity_empty : CallFault::entity_too_long);
}

// For one that cannot be posted.
CallFault fault_in(const core::Notice& notice) {
  if (notice.transaction_id.size() > core::max_transaction_id_size) {
    return CallFault::transaction_id_too_long;
  }
  if (!core::is_storable(notice.transaction_id)) return CallFault::transaction_id_not_text;
  if (core::name_of(notice.status).empty()) return CallFault::notification_status;
  return core::name_of(notice.bank).empty() ? CallFault::notification_bank
                                            : CallFault::notification_type;
}

core::Duration wait_for(const Bucket& bucket, Tokens tokens, Instant now) {
  if (bucket.balance() >= tokens) return {};
  const Instant then = bucket.resumed(now).reaches(tokens);
  return then == core::never ? Decision::forever : then - now;
}

}  // namespace

BucketWriter::BucketWriter(const Segments& segments, LaneWriter& lane)
    : segments_(segments), board_(segments.board()), lane_(lane), table_(segments) {}

inline core::Limit BucketWriter::limit_under(PolicyHandle policy, Terms terms,
                                             core::Limit own) const {
  const core::Limit usual = policy_limit(policy, terms.policy_side);
  return terms.own ? own.with_pause(usual.paused()) : usual;
}

core::Policy BucketWriter::policy_of(PolicyHandle policy, const Reading& reading) const {
  return board_.policies[raw(place_of(policy))].sides[reading.terms.policy_side].load();
}

inline BucketWriter::Reading BucketWriter::read(PolicyHandle policy, Found found) const {
  if (!found.counter.live()) [[unlikely]] {
    // A policy change posts the generation and then touches every claimed counter, so a caller
    // that read the old generation fails its CAS.
    const auto side =
        static_cast<unsigned>(board_.policies[raw(place_of(policy))].generation.load() & 1U);
    return {found, {.policy_side = side}, policy_limit(policy, side)};
  }
  const Terms terms = Terms::of(found.counter.mode());
  if (!terms.own) return {found, terms, policy_limit(policy, terms.policy_side)};
  const auto& own = table_.tail(found.cell).own_limits[terms.own_side];
  return {found, terms,
          limit_under(policy, terms, core::Limit::from_words(own.word(0), own.word(1)))};
}

inline Found BucketWriter::locate(const Key& key, bool& has_place) {
  if (const Found found = table_.find_quickly(key)) [[likely]] {
    return found;
  }
  return core::is_storable(key.text) ? table_.find_or_insert(key, lane_.lane(), has_place)
                                     : Found{};
}

// Why `locate` found nothing.
Decision BucketWriter::refuse(const Key& key) {
  if (!core::is_storable(key.text)) return refusal(CallFault::entity_not_text);
  if (segments_.outgrown()) return Decision(Outcome::no_plane);
  segments_.roster().starved[raw(key.space)].store(1);
  segments_.roster().no_cell.store(1);
  lane_.refused();
  return Decision(Outcome::table_full);
}

Decision BucketWriter::lane_full() {
  lane_.refused();
  return Decision(Outcome::lane_full);
}

inline bool BucketWriter::stopped(PolicyHandle policy) const {
  return may_stop(policy) && is_isolated(board_, lane_.now());
}

Decision BucketWriter::cut_off() {
  lane_.count_denial();
  return Decision(Outcome::unreachable, 0, std::chrono::seconds{1});
}

inline bool BucketWriter::swap_in(RecordKind kind, Found found, Mode mode, core::Level after,
                                  Tokens amount, std::size_t body_size, Instant now) {
  // The leg goes straight into the lane: copying it from `record_` would stall on its stores.
  lane_.slot(0) = make_leg(found.cell, found.counter, mode, amount);
  lane_.stamp();
  WEIR_CRASH_POINT("counter.intent_begun");
  lane_.slot(0).header = Record::header(kind, 1, body_size, now);
  const std::size_t slots = 1 + Record::slots_for(body_size);
  for (std::size_t i = 1; i < slots; ++i) {
    lane_.slot(i) = record_.slots[i];
  }
  WEIR_CRASH_POINT("counter.intent_written");
  if (!table_.counter(found.cell)
           .swap(found.counter, found.counter.then(after, lane_.lane(), mode))) {
    return false;
  }
  WEIR_CRASH_POINT("counter.swapped");
  lane_.accept(slots * sizeof(Slot));
  return true;
}

inline std::optional<Decision> BucketWriter::commit(RecordKind kind, Found found, Mode mode,
                                                    const Bucket& after, Tokens amount,
                                                    std::size_t body_size, Instant now) {
  if (!swap_in(kind, found, mode, after.level(), amount, body_size, now)) return std::nullopt;
  return Decision(Outcome::allowed, after.balance());
}

// Repeats `attempt` until it has an answer.
template <typename Attempt>
Decision BucketWriter::change(PolicyHandle policy, std::string_view entity, std::size_t body_size,
                              const Attempt& attempt) {
  if (!is_key_size(entity)) return wrong_size(entity);
  if (!is_open(board_, policy)) return policy_gone;
  if (!lane_.has_room((1 + Record::slots_for(body_size)) * sizeof(Slot))) return lane_full();
  const Key key = table_.key(place_of(policy), entity);
  for (bool has_place = false;;) {
    const Found found = locate(key, has_place);
    if (!found) return refuse(key);
    WEIR_CRASH_POINT("counter.located");
    if (!is_open(board_, policy)) return policy_gone;
    if (found.counter.of_later_kind()) return later_kind();
    if (const std::optional<Decision> decision = attempt(read(policy, found))) return *decision;
  }
}

inline std::optional<Decision> BucketWriter::try_take(const Reading& reading, Tokens tokens,
                                                      Instant now) {
  WEIR_CRASH_POINT("counter.read");
  Bucket bucket = reading.at(now);
  if (bucket.balance() < tokens) {
    if (!table_.counter(reading.found.cell).still(reading.found.counter)) return std::nullopt;
    lane_.count_denial();
    return Decision(Outcome::over_limit, bucket.balance(), wait_for(bucket, tokens, now));
  }
  bucket.add(-tokens);
  return commit(RecordKind::take, reading.found, reading.terms.mode(), bucket, tokens, 0, now);
}

// For a key that has been found, under a policy that was then still open. The clock was read last.
[[gnu::noinline, gnu::flatten]] Decision BucketWriter::take_found(PolicyHandle policy,
                                                                  std::string_view entity,
                                                                  Found found, Tokens tokens,
                                                                  Instant now) {
  if (!table_.counter(found.cell).still(found.counter)) return take(policy, entity, tokens);
  const std::optional<Decision> decision = try_take(read(policy, found), tokens, now);
  return decision ? *decision : take(policy, entity, tokens);
}

[[gnu::noinline]] Decision BucketWriter::take(PolicyHandle policy, std::string_view entity,
                                              Tokens tokens) {
  if (tokens < 1) return refusal(CallFault::tokens_below_one);
  if (stopped(policy) && is_key_size(entity) && is_open(board_, policy)) return cut_off();
  return change(policy, entity, 0,
                [&](const Reading& reading) { return try_take(reading, tokens, lane_.now()); });
}

std::size_t BucketWriter::take_each(PolicyHandle policy, std::span<const std::string_view> entities,
                                    std::span<Decision> decisions, Tokens tokens) {
  std::size_t done = 0;
  while (done < entities.size()) {
    const std::size_t size = std::min(chunk_size, entities.size() - done);
    const std::size_t answered =
        take_chunk(policy, entities.subspan(done, size), decisions.subspan(done, size), tokens);
    done += answered;
    if (answered < size) break;
  }
  return done;
}

[[gnu::flatten]] std::size_t BucketWriter::take_chunk(PolicyHandle policy,
                                                      std::span<const std::string_view> entities,
                                                      std::span<Decision> decisions,
                                                      Tokens tokens) {
  std::array<Key, chunk_size> keys;
  std::array<Found, chunk_size> found;
  const std::size_t size = entities.size();
  for (std::size_t i = 0; i < size; ++i) {
    keys[i] = table_.key(place_of(policy), entities[i].substr(0, core::max_key_size));
    table_.prefetch_chain(keys[i]);
  }
  for (std::size_t i = 0; i < size; ++i) {
    table_.prefetch_cell(keys[i]);
  }
  for (std::size_t i = 0; i < size; ++i) {
    table_.prefetch_second_cell(keys[i]);
  }
  const bool usual = tokens >= 1 && !stopped(policy);
  for (std::size_t i = 0; i < size; ++i) {
    if (is_key_size(entities[i]) && usual) found[i] = table_.find_quickly(keys[i]);
  }
  // One reading of the clock follows all the counters. Whatever changes after it fails its CAS.
  const Instant now = lane_.now();
  for (std::size_t i = 0; i < size; ++i) {
    if (!found[i] || !is_open(board_, policy) || !lane_.has_room(sizeof(Slot))) [[unlikely]] {
      decisions[i] = take(policy, entities[i], tokens);
    } else if (!try_quick_take(policy, found[i], tokens, now, decisions[i])) {
      decisions[i] = take_found(policy, entities[i], found[i], tokens, now);
    }
    if (decisions[i].unavailable()) return i;
  }
  return size;
}

Decision BucketWriter::take_all(std::span<const BucketCharge> charges) {
  std::array<BucketCharge, max_legs> merged;
  std::size_t count = 0;
  if (charges.empty() || charges.size() > max_legs) return refusal(CallFault::charge_count);
  for (const BucketCharge& charge : charges) {
    if (!is_key_size(charge.entity)) return wrong_size(charge.entity);
    if (charge.tokens < 1) return refusal(CallFault::tokens_below_one);
    if (!is_open(board_, charge.policy)) return policy_gone;
    if (stopped(charge.policy)) return cut_off();
    auto* same = std::find_if(merged.begin(), merged.begin() + count, [&](const auto& other) {
      return other.policy == charge.policy && other.entity == charge.entity;
    });
    if (same == merged.begin() + count) merged[count++] = {charge.policy, charge.entity, 0};
    same->tokens += std::min(charge.tokens, core::max_tokens + 1);
  }
  if (!lane_.has_room(count * sizeof(Slot))) return lane_full();
  for (std::array<bool, max_legs> has_place{};;) {
    if (const auto decision = try_take_all(std::span(merged).first(count), has_place))
      return *decision;
  }
}

std::optional<Decision> BucketWriter::try_take_all(std::span<const BucketCharge> charges,
                                                   std::span<bool> has_place) {
  std::array<Reading, max_legs> readings;
  for (std::size_t i = 0; i < charges.size(); ++i) {
    const Key key = table_.key(place_of(charges[i].policy), charges[i].entity);
    const Found found = locate(key, has_place[i]);
    if (!found) return refuse(key);
    if (!is_open(board_, charges[i].policy)) return policy_gone;
    if (found.counter.of_later_kind()) return later_kind();
    readings[i] = read(charges[i].policy, found);
  }

  const Instant now = lane_.now();
  std::array<Swap, max_legs> swaps;
  Tokens lowest_before = core::max_tokens;
  Tokens lowest_after = core::max_tokens;
  core::Duration wait{};
  for (std::size_t i = 0; i < charges.size(); ++i) {
    const auto& [cell, before] = readings[i].found;
    const Mode mode = readings[i].terms.mode();
    Bucket bucket = readings[i].at(now);
    if (!table_.counter(cell).still(before)) return std::nullopt;
    wait = std::max(wait, wait_for(bucket, charges[i].tokens, now));
    lowest_before = std::min(lowest_before, bucket.balance());
    bucket.add(-charges[i].tokens);
    lowest_after = std::min(lowest_after, bucket.balance());
    swaps[i] = {cell, before, before.then(bucket.level(), lane_.lane(), mode)};
    record_.slots[i] = make_leg(cell, before, mode, charges[i].tokens);
  }
  if (lowest_after < 0) {
    lane_.count_denial();
    return Decision(Outcome::over_limit, lowest_before, wait);
  }

  const std::span<Swap> group = std::span(swaps).first(charges.size());
  std::ranges::partial_sort(group, group.end(), {}, &Swap::cell);
  record_.seal(RecordKind::take, group.size(), 0, now);
  lane_.propose(record_);
  if (!swap_group(segments_, lane_.lane(), group)) return std::nullopt;
  WEIR_CRASH_POINT("group.unmarked");
  lane_.accept(record_.size());
  return Decision(Outcome::allowed, lowest_after);
}

Decision BucketWriter::give(PolicyHandle policy, std::string_view entity, Tokens tokens) {
  if (tokens < 1) return refusal(CallFault::tokens_below_one);
  if (tokens > core::max_tokens) return refusal(CallFault::tokens_too_many);
  return change(policy, entity, 0, [&](const Reading& reading) {
    const Instant now = lane_.now();
    Bucket bucket = reading.at(now);
    bucket.add(bucket.clip(tokens, 0));
    return commit(RecordKind::give, reading.found, reading.terms.mode(), bucket, tokens, 0, now);
  });
}

Decision BucketWriter::notify(PolicyHandle policy, std::string_view entity,
                              const core::Notice& notice, const std::function<TallyId()>& tally) {
  if (!core::is_postable(notice)) return refusal(fault_in(notice));
  const bool once = !notice.transaction_id.empty() &&
                    policy_of(policy, read(policy, {})).dedup_window != core::Duration{};
  // Only the store knows every id in the window, so the daemon has to decide.
  const BucketBody body{
      .policy = policy, .entity = entity, .notice = notice, .tally = once ? tally() : TallyId{}};
  return once ? send(RecordKind::notify_once, body) : apply_notice(body);
}

Decision BucketWriter::apply_notice(const BucketBody& command) {
  BucketBody body = command;
  // Only the window of seen ids needs the policy and the entity.
  if (command.origin.end == 0) body = {.notice = command.notice};
  const std::size_t size = body.write(record_);
  return change(command.policy, command.entity, size, [&](const Reading& reading) {
    const core::Policy policy = policy_of(command.policy, reading);
    const Instant now = lane_.now();
    Bucket bucket = reading.at(now);
    bucket.add(core::change_for(policy, bucket, command.notice));
    return commit(RecordKind::notify, reading.found, reading.terms.mode(), bucket, 0, size, now);
  });
}

Decision BucketWriter::set_limit(PolicyHandle policy, std::string_view entity,
                                 core::Limit own_limit) {
  return send(RecordKind::set_limit, {.policy = policy, .entity = entity, .own_limit = own_limit});
}

// Gives the entity a live bucket first, so that the caller, not the daemon, learns of a full table.
// A bucket is not evicted before its opening is published, or while a command waits for it.
Decision BucketWriter::send(RecordKind kind, const BucketBody& command) {
  if (!is_key_size(command.entity)) return wrong_size(command.entity);
  const std::size_t size = command.write(record_);
  return change(command.policy, command.entity, size + sizeof(Slot),
                [&](const Reading& reading) -> std::optional<Decision> {
                  const Instant now = lane_.now();
                  if (!reading.found.counter.live() &&
                      !commit(RecordKind::open, reading.found, reading.terms.mode(),
                              reading.at(now), 0, 0, now)) {
                    return std::nullopt;
                  }
                  record_.set_command(segments_.roster().command_tickets.fetch_add(1),
                                      table_.key(place_of(command.policy), command.entity).hash);
                  record_.seal(kind, 0, size, now);
                  lane_.send_command(record_);
                  return Decision(Outcome::allowed, reading.at(now).balance());
                });
}

Decision BucketWriter::drop_duplicate(const BucketBody& command) {
  record_.seal(RecordKind::duplicate, 0,
               BucketBody{.origin = command.origin, .tally = command.tally}.write(record_),
               lane_.now());
  return Decision(lane_.send(record_) ? Outcome::allowed : Outcome::lane_full);
}

std::optional<Decision> BucketWriter::try_change_terms(RecordKind kind, const Reading& reading,
                                                       Terms terms, core::Limit limit,
                                                       std::size_t body_size) {
  const Instant now = lane_.now();
  return commit(kind, reading.found, terms.mode(), reading.at(now).under(limit, now), 0, body_size,
                now);
}

Decision BucketWriter::apply_limit(const BucketBody& command) {
  const std::size_t size = command.write(record_);
  return change(command.policy, command.entity, size, [&](const Reading& reading) {
    const Terms terms{.policy_side = reading.terms.policy_side,
                      .own = command.own_limit.valid(),
                      .own_side = reading.terms.own_side ^ 1U};
    table_.tail(reading.found.cell).own_limits[terms.own_side].store(command.own_limit);
    WEIR_CRASH_POINT("command.limit_stored");
    const core::Limit limit = limit_under(command.policy, terms, command.own_limit);
    return try_change_terms(RecordKind::limit_change, reading, terms, limit, size);
  });
}

Decision BucketWriter::adjust(PolicyHandle policy, std::string_view entity, Tokens tokens) {
  tokens = std::clamp(tokens, -core::max_tokens, core::max_tokens);
  return change(policy, entity, 0, [&](const Reading& reading) {
    const Instant now = lane_.now();
    Bucket bucket = reading.at(now);
    bucket.add(bucket.clip(tokens, -core::max_tokens));
    return commit(tokens < 0 ? RecordKind::charge : RecordKind::credit, reading.found,
                  reading.terms.mode(), bucket, std::abs(tokens), 0, now);
  });
}

bool BucketWriter::adopt_policy(CellId cell, PolicyHandle policy, core::Limit own_limit) {
  const unsigned side = read(policy, {}).terms.policy_side;
  const std::size_t size = BucketBody{.own_limit = own_limit}.write(record_);
  while (true) {
    const Counter counter = table_.settled(cell);
    Terms terms = Terms::of(counter.mode());
    if (!counter.live() || terms.policy_side == side) return true;
    if (!lane_.has_room((1 + Record::slots_for(size)) * sizeof(Slot))) return false;
    terms.policy_side = side;
    if (try_change_terms(RecordKind::policy_change, read(policy, {cell, counter}), terms,
                         limit_under(policy, terms, own_limit), size)) {
      return true;
    }
  }
}

std::optional<Balance> BucketWriter::peek(PolicyHandle policy, std::string_view entity) const {
  if (!is_key_size(entity) || !core::is_storable(entity)) return std::nullopt;
  if (!is_open(board_, policy)) return std::nullopt;
  const Shared64& generation = board_.policies[raw(place_of(policy))].generation;
  while (true) {
    const std::uint64_t seen = generation.load();
    const Reading reading = read(policy, table_.find(table_.key(place_of(policy), entity)));
    const core::Policy terms = policy_of(policy, reading);
    const Instant now = lane_.now();
    std::atomic_thread_fence(std::memory_order_acquire);
    if (!is_open(board_, policy)) return std::nullopt;
    if (reading.found.counter.of_later_kind()) return std::nullopt;
    if (generation.load() != seen) continue;
    if (reading.found && !table_.counter(reading.found.cell).still(reading.found.counter)) continue;
    const Bucket bucket = reading.at(now);
    const core::Limit limit = reading.limit;
    return Balance{bucket.balance(),
                   static_cast<Severity>(core::severity_of(terms, bucket)),
                   {limit.capacity(), limit.refill(), limit.period(), limit.smooth()},
                   wait_for(bucket, limit.capacity(), now)};
  }
}

}  // namespace weir::ipc::inline shm
