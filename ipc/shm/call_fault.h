#pragma once

// Which argument of a call is at fault, for `Decision::reason` to put into words. A Decision has no
// spare bit, and programs have its accessors compiled in, so each thread remembers the fault of its
// last refusal. If that is ambiguous, because the thread met two different faults and asked for no
// reason between them, neither is named. A post has no use for the Decision's tokens, so its fault
// travels there.

#include <cstdint>

#include "weir/decision.h"

namespace weir::ipc::inline shm {

enum class CallFault : std::uint8_t {
  unnamed,
  entity_empty,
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
  caller_too_long,
  no_such_verb,
  later_kind,
  post_recipient,  // from here on they are those of posts
  post_domain,
  post_type,
  post_id,
  post_bundle,
  post_pipeline,
  post_data,
  post_owner,
  post_external_id,
  post_webhook,
  post_options,
  post_key,
  post_priority,
  post_too_large,
};

[[gnu::cold]] Decision refusal(CallFault fault,
                               Decision::Outcome outcome = Decision::Outcome::invalid) noexcept;

// The fault in words. Null unless it is a post's, or matches this thread's last `refusal`.
const char* fault_named_by(Decision decision) noexcept;

}  // namespace weir::ipc::inline shm
