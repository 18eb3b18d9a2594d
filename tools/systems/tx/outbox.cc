#include "tools/systems/tx/outbox.h"

#include <fmt/core.h>

#include "ipc/wire/tx.h"
#include "tools/systems/tx/json.h"
#include "tools/systems/tx/webhook_signature.h"

namespace weir::tx {
namespace {

// A URL that cannot be read fails at its first attempt, so any queue will do for it.
std::uint64_t queue_of_url(std::string_view text) try {
  formats::Url url = formats::Url::parse(text);
  std::ranges::transform(url.host, url.host.begin(), [](unsigned char character) {
    return static_cast<char>(std::tolower(character));
  });
  return persist::queue_for(url.host + ':' + url.port, url.path);
} catch (const core::Failure&) {
  return persist::queue_for({}, {});
}

}  // namespace

Outbox::Outbox(persist::Draft& draft, WebhookConfig config)
    : draft_(draft), config_(std::move(config)), salt_(ipc::random_id()) {}

void Outbox::recover() {
  if (!persist::has_webhook_secret(draft_))
    persist::save_webhook_secret(draft_, new_webhook_secret());
  // With nothing pending there is nothing to move, and this only notes that it is done.
  if (!persist::deliveries_are_queued(draft_.snapshot()) &&
      persist::count_pending_deliveries(draft_.snapshot()) == 0) {
    requeue();
  }
}

void Outbox::post(const core::TxState& state, std::string_view kind) {
  const std::string body = webhook_json(kind, state.updated, ipc::to_details(state, false));
  persist::post_delivery(draft_,
                         {.id = core::raw(state.revision),
                          .subject = core::raw(state.id),
                          .time = state.updated,
                          .salt = core::hash(core::sortable(core::raw(state.revision)), salt_),
                          .kind = std::string(kind),
                          .url = state.webhook,
                          .queue = queue_of_url(state.webhook)},
                         body);
  news_ = true;
}

void Outbox::record(std::span<const core::DeliveryAttempt> attempts, core::Instant now) {
  for (const core::DeliveryAttempt& attempt : attempts) {
    if (!persist::record_attempt(draft_, attempt, config_.attempts, backoff(), now)) continue;
    ++counts_[attempt.error.empty() ? core::Metric::webhook_deliveries
                                    : core::Metric::webhook_failures];
  }
  news_ = true;
}

void Outbox::redeliver(std::uint64_t id, core::Instant now) {
  if (!persist::redeliver(draft_, id, queue_of_url, now))
    throw core::not_found(fmt::format("there is no webhook {}", id));
  news_ = true;
}

bool Outbox::expire(core::Instant cutoff, ipc::Board& board) {
  const core::Instant oldest = std::min(persist::oldest_settled(draft_.snapshot()), cutoff);
  board.upkeep_lag[core::raw(ipc::Upkeep::webhooks)].store(
      static_cast<std::uint64_t>((cutoff - oldest).count()));
  return persist::expire_deliveries(draft_, cutoff);
}

bool Outbox::rewind(core::Instant now) {
  news_ = true;
  const auto bring_back = [&](core::Delivery& delivery) { delivery.bring_back(backoff(), now); };
  if (!persist::amend_settled_after(draft_, now, bring_back) ||
      !persist::amend_pending(draft_, rewind_from_, bring_back)) {
    return false;
  }
  rewind_from_.clear();
  return true;
}

bool Outbox::requeue() { return persist::requeue_deliveries(draft_, requeue_from_, queue_of_url); }

}  // namespace weir::tx
