#pragma once

// The usual take, in a straight line: a known key under its policy's limit, enough tokens, room in
// the lane, and no race. It is in a header so that the library's `take` is one function. The rules
// are at the top of bucket_writer.h.

#include "core/base/crash_point.h"
#include "ipc/shm/bucket_writer.h"

namespace weir::ipc::inline shm {

inline core::Limit BucketWriter::policy_limit(PolicyHandle policy, unsigned side) const {
  const auto& terms = board_.policies[raw(place_of(policy))].sides[side];
  return core::Limit::from_words(terms.word(0), terms.word(1));
}

inline bool BucketWriter::may_stop(PolicyHandle policy) const {
  return board_.policies[raw(place_of(policy))].stops.load(std::memory_order_relaxed) != 0;
}

// False, with nothing changed, if the take is not a usual one.
inline bool BucketWriter::try_quick_take(PolicyHandle policy, Found found, core::Tokens tokens,
                                         core::Instant now, Decision& decision) {
  WEIR_CRASH_POINT("counter.read");
  const core::Terms terms = core::Terms::of(found.counter.mode());
  if (terms.own) [[unlikely]] {
    return false;
  }
  const core::Limit limit = policy_limit(policy, terms.policy_side);
  const core::Taken taken = limit.quick_take(found.counter.value(), tokens, now);
  if (!taken) [[unlikely]] {
    return false;
  }
  LaneWriter& lane = lane_;
  Slot intent = make_leg(found.cell, found.counter, found.counter.mode(), tokens);
  intent.header = Record::header(RecordKind::take, 1, 0, now);
  lane.propose(intent);
  WEIR_CRASH_POINT("counter.intent_written");
  if (!table_.counter(found.cell).swap(found.counter, found.counter.then(taken.level, lane.lane())))
      [[unlikely]] {
    return false;
  }
  WEIR_CRASH_POINT("counter.swapped");
  lane.accept(sizeof(Slot));
  decision = Decision(Decision::Outcome::allowed, limit.standing_after(taken).balance);
  return true;
}

inline Decision BucketWriter::take_prepared(PolicyHandle policy, const Key& key,
                                            core::Tokens tokens) {
  if (tokens < 1 || may_stop(policy) || !lane_.has_room(sizeof(Slot))) [[unlikely]] {
    return take(policy, key.text, tokens);
  }
  const Found found = table_.find_prefetched(key);
  if (!found || !is_open(board_, policy)) [[unlikely]] {
    return take(policy, key.text, tokens);
  }
  const core::Instant now = lane_.now();
  if (Decision decision; try_quick_take(policy, found, tokens, now, decision)) [[likely]] {
    return decision;
  }
  return take_found(policy, key.text, found, tokens, now);
}

}  // namespace weir::ipc::inline shm
