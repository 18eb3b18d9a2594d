#include "tools/daemon/webhook_keeper.h"

#include <fmt/core.h>

#include "ipc/tx_wire.h"
#include "tools/daemon/tx_json.h"
#include "tools/webhook/signature.h"

namespace weir::tools {

WebhookKeeper::WebhookKeeper(persist::Draft& draft, WebhookConfig config)
    : draft_(draft), config_(std::move(config)), salt_(ipc::random_id()) {
  if (!draft.get(persist::Table::meta, secret_key))
    draft.put(persist::Table::meta, std::string(secret_key), new_webhook_secret());
}

void WebhookKeeper::post(const core::TxState& state, std::string_view kind) {
  const std::string body =
      fmt::format(R"({{"type":"{}","timestamp":"{}","data":{}}})", kind,
                  core::format_instant(state.updated), whole_json(ipc::to_public(state, false)));
  persist::post_delivery(draft_,
                         {.id = core::raw(state.revision),
                          .subject = core::raw(state.id),
                          .time = state.updated,
                          .salt = core::hash(persist::key_of(state.revision), salt_),
                          .kind = std::string(kind),
                          .url = state.webhook},
                         body);
  news_ = true;
}

void WebhookKeeper::record(std::span<const persist::Attempt> attempts, core::Instant now) {
  for (const persist::Attempt& attempt : attempts) {
    if (!persist::record_attempt(draft_, attempt, config_.attempts, {config_.backoff, 4}, now))
      continue;
    ++counts_[attempt.error.empty() ? core::Metric::webhook_deliveries
                                    : core::Metric::webhook_failures];
  }
  news_ = true;
}

void WebhookKeeper::redeliver(std::uint64_t id, core::Instant now) {
  if (!persist::redeliver(draft_, id, now))
    throw core::not_found(fmt::format("there is no webhook {}", id));
  news_ = true;
}

}  // namespace weir::tools
