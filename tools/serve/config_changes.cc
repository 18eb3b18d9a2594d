#include "tools/serve/config_changes.h"

#include <algorithm>

namespace weir::serve {
namespace {

std::map<std::string, std::string> packed_sections(const Config& config) {
  const mail::Config& mail = config.mail;
  const tx::Config& tx = config.tx;
  std::string groups;
  for (const auto& [name, change] : tx.groups) {
    const core::RunLimits& limits = change.limits;
    core::pack(groups, name, limits.time_limit.count(), limits.attempts, limits.backoff.count(),
               core::GroupRules{}.after(change, true).encode());
  }
  std::string http = core::packed(config.http.token);
  for (const std::string& host : config.http.hosts) {
    core::pack(http, host);
  }
  return {
      {"plane", core::packed(config.buckets.evict_after.count())},
      {"store", core::packed(config.journal_retention.count())},
      {"mail", core::packed(mail.retention.count(), mail.bundles.max_weight,
                            mail.bundles.strict_order, mail.dedup_window.count(), mail.alerts_to)},
      {"tx",
       core::packed(tx.external_id_window.count(), tx.cache_ttl.count(), tx.retention.count())},
      {"group", groups},
      {"http", http}};
}

}  // namespace

void AppliedSettings::replace(const Config& config, std::vector<std::string>& changed) {
  const auto note = [&](const std::string& name) {
    if (std::ranges::find(changed, name) == changed.end()) changed.push_back(name);
  };
  std::vector<std::string> switched;
  std::ranges::set_symmetric_difference(shared_policies_, config.buckets.shared_policies,
                                        std::back_inserter(switched));
  std::ranges::set_symmetric_difference(forgetting_policies_, config.buckets.forgetting_policies,
                                        std::back_inserter(switched));
  std::ranges::for_each(switched, note);
  forgetting_policies_ = config.buckets.forgetting_policies;
  if (std::exchange(caps_, config.caps) != config.caps) note("plane");
  shared_policies_ = config.buckets.shared_policies;

  for (const auto& [name, values] : packed_sections(config)) {
    if (std::exchange(sections_[name], values) != values) note(name);
  }
  if (std::exchange(webhook_, config.tx.webhook) != config.tx.webhook) note("webhook");
}

}  // namespace weir::serve
