#include "ipc/shm/call_fault.h"

#include <algorithm>
#include <array>
#include <utility>

namespace weir::ipc::inline shm {
namespace {

using Wording = std::pair<CallFault, const char*>;

constexpr auto wordings = std::to_array<Wording>({
    {CallFault::entity_empty, "the entity is empty; give one of 1 to 128 bytes"},
    {CallFault::entity_too_long, "the entity is longer than 128 bytes; shorten it or hash it"},
    {CallFault::entity_not_text, "the entity is not UTF-8, or has a NUL in it; encode it as text"},
    {CallFault::tokens_below_one, "the number of tokens is 0 or less, and must be at least 1"},
    {CallFault::tokens_too_many, "the number of tokens is above 4000000000, which is the most"},
    {CallFault::capacity_below_one, "the limit's capacity is 0 or less, and must be at least 1"},
    {CallFault::capacity_too_large, "the limit's capacity is above 4000000000, which is the most"},
    {CallFault::refill_negative, "the limit's refill is negative, and must be 0 or more"},
    {CallFault::refill_too_large, "the limit's refill is above 4000000000, which is the most"},
    {CallFault::period_too_short, "the limit's period is under 1 ms, which is the shortest"},
    {CallFault::period_too_long, "the limit's period is over 3650 days, which is the longest"},
    {CallFault::notification_type,
     "the notification's type is neither PixKeyValidation (1) nor Transaction (2)"},
    {CallFault::notification_status,
     "the notification's status is neither Valid (1) nor Invalid (2)"},
    {CallFault::notification_bank,
     "the notification's bank is not one of None (0), GenialBank (125), StoneBank (197) and "
     "BS2Bank (218)"},
    {CallFault::transaction_id_too_long, "the transaction id is longer than 128 bytes"},
    {CallFault::transaction_id_not_text, "the transaction id is not UTF-8, or has a NUL in it"},
    {CallFault::charge_count, "there are no charges, or more than 8; take_all needs 1 to 8"},
    {CallFault::charge_plane,
     "a charge has no buckets, or those of another plane than the first charge's"},
    {CallFault::too_few_decisions,
     "the list of decisions is shorter than the batch, and needs a place for each call"},
    {CallFault::usage_negative, "an amount of usage is negative, and must be 0 or more"},
    {CallFault::usage_too_large, "an amount of usage is above 1000000000000000, which is the most"},
    {CallFault::usage_set_with_upstream,
     "a counter cannot be set in a service that is shared or has an upstream; add to it instead"},
    {CallFault::usage_too_old, "the report's time is over 24 hours ago; give a later one, or none"},
    {CallFault::usage_metric_count, "the call names more than 24 metrics; split it"},
    {CallFault::usage_with_ancestors,
     "with their ancestors, the call's metrics are more than 24 or one has over 1000000000000000 "
     "units; split it"},
    {CallFault::caller_named_twice, "the caller has both an app_id and a user_key; give only one"},
    {CallFault::caller_too_long,
     "the credentials and the metrics' names are too long to ask the upstream about; split the "
     "call"},
    {CallFault::no_such_verb, "the call's verb is not authrep, authorize or report"},
    {CallFault::later_kind,
     "the policy or the counter is of a kind that a later release of Weir has added; restart this "
     "program with the daemon's libweir"},
    {CallFault::post_recipient,
     "the recipient must be 1 to 128 bytes of UTF-8 without NUL, and not blank"},
    {CallFault::post_domain,
     "the domain must be 1 to 128 bytes of UTF-8 without NUL, and not blank"},
    {CallFault::post_type, "the type must be 1 to 128 bytes of UTF-8 without NUL, and not blank"},
    {CallFault::post_id, "the id must be up to 128 bytes of UTF-8 without NUL, and not blank"},
    {CallFault::post_bundle, "the bundle is 0; give the id of a bundle that a peek returned"},
    {CallFault::post_pipeline,
     "the pipeline's name must be 1 to 63 letters, digits, '_', '.' and '-'"},
    {CallFault::post_data, "the data is not valid JSON, or is over 32 deep"},
    {CallFault::post_owner, "the owner must be up to 128 bytes of UTF-8 without NUL"},
    {CallFault::post_external_id, "the external id must be up to 128 bytes of UTF-8 without NUL"},
    {CallFault::post_webhook,
     "the webhook must be an http:// or https:// URL of at most 2000 ASCII characters, without "
     "spaces"},
    {CallFault::post_options, "the options' size is not one that this library knows"},
    {CallFault::post_key, "the key must be up to 128 bytes of UTF-8 without NUL"},
    {CallFault::post_priority, "the priority must be from -1000 to 1000"},
    {CallFault::post_too_large,
     "a post's texts are at most 64 KiB together, or a quarter of plane.lane_size if that is less; "
     "use save or start instead"},
});

struct LastRefusal {
  CallFault fault = CallFault::unnamed;
  Decision::Outcome outcome{};
  bool asked_about = true;
};

constinit thread_local LastRefusal last_refusal;

const char* in_words(CallFault fault) {
  const auto* const found = std::ranges::find(wordings, fault, &Wording::first);
  return found == wordings.end() ? nullptr : found->second;
}

}  // namespace

Decision refusal(CallFault fault, Decision::Outcome outcome) noexcept {
  if (fault >= CallFault::post_recipient)
    return Decision(outcome, static_cast<std::int64_t>(fault), Decision::forever);
  const bool ambiguous = !last_refusal.asked_about && last_refusal.fault != fault;
  last_refusal = {ambiguous ? CallFault::unnamed : fault, outcome, false};
  return Decision(outcome, 0, Decision::forever);
}

const char* fault_named_by(Decision decision) noexcept {
  if (decision.outcome() == Decision::Outcome::invalid && decision.tokens() != 0)
    return in_words(static_cast<CallFault>(decision.tokens()));
  if (decision.outcome() != last_refusal.outcome || decision.waiting_helps()) return nullptr;
  last_refusal.asked_about = true;
  return in_words(last_refusal.fault);
}

}  // namespace weir::ipc::inline shm
