#pragma once

// What can follow a transaction's end. A transaction ends exactly once, so a retry, or a
// compensation that is asked for afterwards, is a new one: its *successor*. Each has at most one,
// so an operator who asks twice runs nothing twice. A successor can have one in its turn.
//
// A retry carries on where the old one stopped, unless steps have been undone or a child has been
// left. Then it *starts over* from the first input.

#include <optional>

#include "core/tx/state.h"

namespace weir::core::inline tx {

constexpr bool can_be_retried(TxStatus status) {
  return status == TxStatus::internal_error || status == TxStatus::timeout ||
         status == TxStatus::failed;
}

// Whether one that has ended can still get a successor, and so needs its pipelines.
bool can_go_on(const TxState& state);
// These two are for one that has ended, or its copy. The first: it stopped while compensating.
bool is_half_undone(const TxState& state);
bool starts_over(const TxState& state);
// Whether TxRules::compensate would run anything, or would wait for a step that was cancelled.
bool has_steps_to_undo(const TxState& state);
// The same, or a step of it may yet succeed.
bool may_need_undoing(const TxState& state);

// Each throws `bad_input` unless `old`, which has no successor, may have such a one.
void check_retry(const TxState& old);
// A child can be compensated by itself once nothing will see to it: its parent has succeeded.
void check_compensation(const TxState& old, bool parent_is_done);

// The successor's state, ready for TxRules::resume or TxRules::compensate. It keeps the old one's
// `origin` and `first_started`, so its steps get the same idempotency keys.
TxState copy_for_retry(const TxState& old, TxId id, Instant now);

}  // namespace weir::core::inline tx
