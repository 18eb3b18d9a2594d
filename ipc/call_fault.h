#pragma once

// Which argument of a call is at fault. A Decision cannot grow, and a refused call has no balance,
// so the fault travels as a negative number of tokens. `Decision::reason` puts it into words.

#include <cstdint>

#include "weir/decision.h"

namespace weir::ipc {

enum class CallFault : std::uint8_t {
  entity_empty = 1,
  entity_too_long,
  entity_not_text,
  tokens_below_one,
  tokens_too_many,
  capacity_below_one,
  capacity_too_large,
  refill_negative,
  refill_too_large,
  period_too_short,
  period_too_long,
  notification_type,
  notification_status,
  notification_bank,
  transaction_id_too_long,
  transaction_id_not_text,
  charge_count,
  charge_plane,
  too_few_decisions,
  usage_negative,
  usage_too_large,
  usage_set_with_upstream,
  usage_too_old,
  usage_metric_count,
  usage_with_ancestors,
  caller_named_twice,
};

constexpr Decision refusal(CallFault fault,
                           Decision::Outcome outcome = Decision::Outcome::invalid) {
  return Decision(outcome, -static_cast<std::int64_t>(fault), Decision::forever);
}

// Null unless the decision is a `refusal`.
const char* fault_named_by(Decision decision) noexcept;

}  // namespace weir::ipc
