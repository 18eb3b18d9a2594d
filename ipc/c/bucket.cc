#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_SEVERITY_CRITICAL == raw(Severity::critical) &&
              WEIR_BANK_BS2 == raw(Bank::bs2) &&
              WEIR_NOTIFY_TRANSACTION == raw(NotificationType::transaction) &&
              WEIR_NOTIFY_INVALID == raw(NotificationStatus::invalid));

struct weir_buckets : Buckets {};  // NOLINT(readability-identifier-naming): C's name

weir_status weir_buckets_open(const weir_plane* plane, weir_text policy, weir_buckets** buckets,
                              weir_error* error) {
  return guarded(error, [&] { *buckets = new weir_buckets{plane->plane.buckets(from_c(policy))}; });
}

void weir_buckets_close(weir_buckets* buckets) { delete buckets; }

weir_decision weir_bucket_take(const weir_buckets* buckets, weir_text entity, int64_t tokens,
                               int64_t timeout_ms) {
  return to_c(buckets->take(from_c(entity), tokens, Timeout{timeout_ms}));
}

weir_decision weir_bucket_give(const weir_buckets* buckets, weir_text entity, int64_t tokens,
                               int64_t timeout_ms) {
  return to_c(buckets->give(from_c(entity), tokens, Timeout{timeout_ms}));
}

size_t weir_bucket_take_each(const weir_buckets* buckets, const weir_text* entities, size_t count,
                             int64_t tokens, int64_t timeout_ms, weir_decision* decisions) {
  const auto take = [&](std::size_t first, std::span<Decision> answers, Timeout left) {
    buckets->take_each(view(texts_from_c<batch_part>(entities + first, answers.size())), answers,
                       tokens, left);
    return answers.size();
  };
  return decide_in_parts(count, timeout_ms, decisions, take);
}

weir_decision weir_bucket_take_all(const weir_charge* charges, size_t count, int64_t timeout_ms) {
  constexpr std::size_t too_many = max_charges + 1;
  const auto all = converted<too_many>(charges, std::min(count, too_many), [](const auto& charge) {
    return Charge{charge.buckets, from_c(charge.entity), charge.tokens};
  });
  return to_c(take_all(view(all), Timeout{timeout_ms}));
}

weir_decision weir_bucket_notify(const weir_buckets* buckets, const weir_notification* notification,
                                 int64_t timeout_ms) {
  return to_c(
      buckets->notify({from_c(notification->entity), narrowed<NotificationType>(notification->type),
                       narrowed<NotificationStatus>(notification->status),
                       narrowed<Bank>(notification->bank), from_c(notification->transaction_id)},
                      Timeout{timeout_ms}));
}

weir_decision weir_bucket_set_limit(const weir_buckets* buckets, weir_text entity,
                                    const weir_limit* limit, int64_t timeout_ms) {
  std::optional<Limit> own;
  if (limit != nullptr)
    own = {limit->capacity, limit->refill, Timeout{limit->period_ms}, limit->smooth};
  return to_c(buckets->set_limit(from_c(entity), own, Timeout{timeout_ms}));
}

bool weir_bucket_peek(const weir_buckets* buckets, weir_text entity, weir_balance* balance) {
  const std::optional<Balance> seen = buckets->peek(from_c(entity));
  if (!seen) return false;
  const Limit& limit = seen->limit;
  *balance = {seen->tokens,
              seen->full_after.count(),
              {limit.capacity, limit.refill, limit.period.count(), limit.smooth},
              raw(seen->severity)};
  return true;
}
