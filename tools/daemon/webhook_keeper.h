#pragma once

// The outbox, on the sequencer's thread.

#include "core/metrics.h"
#include "core/tx_state.h"
#include "persist/outbox.h"
#include "tools/daemon/config.h"

namespace weir::tools {

class WebhookKeeper {
 public:
  // In the table `meta`: what signs webhooks if the configuration gives no secret.
  static constexpr std::string_view secret_key = "webhook.secret";

  WebhookKeeper(persist::Draft& draft, WebhookConfig config);

  void configure(const WebhookConfig& config) { config_ = config; }
  void check_allowed(std::string_view url) const { tools::check_allowed(config_.allow, url); }

  // Of the state's last change.
  void post(const core::TxState& state, std::string_view kind);
  void record(std::span<const persist::Attempt> attempts, core::Instant now);
  // Throws `not_found`.
  void redeliver(std::uint64_t id, core::Instant now);

  // Whether the outbox has changed since the last call.
  bool take_news() { return std::exchange(news_, false); }
  core::Counts take_counts() { return std::exchange(counts_, {}); }

 private:
  persist::Draft& draft_;
  WebhookConfig config_;
  std::uint64_t salt_;
  bool news_ = true;
  core::Counts counts_;
};

}  // namespace weir::tools
