#pragma once

// The settings of transactions and their webhooks. docs/configuration.md describes each key.

#include <map>
#include <string>
#include <vector>

#include "core/tx/group_rules.h"
#include "core/tx/schedule.h"
#include "tools/formats/config_section.h"
#include "tools/formats/url.h"
#include "tools/systems/tx/pipeline_input.h"

namespace weir::tx {

struct WebhookConfig {
  std::vector<formats::Url> allow;
  std::vector<std::string> secrets;  // the current one, if there is one, and then the old ones
  core::Duration timeout = std::chrono::seconds{15};
  std::uint64_t attempts = 10;
  core::Duration backoff = std::chrono::seconds{1};

  bool operator==(const WebhookConfig&) const = default;
};

struct Config {
  std::vector<core::Pipeline> pipelines;
  std::map<std::string, core::GroupChange> groups;
  std::map<std::string, core::Schedule::Terms> schedules;
  core::Duration external_id_window = std::chrono::hours{48};
  core::Duration cache_ttl = std::chrono::minutes{5};
  core::Duration retention = std::chrono::days{30};
  WebhookConfig webhook;
};

// Reads the sections `pipeline`, `group`, `schedule`, `tx` and `webhook`, in that order.
void read_config(formats::ConfigSection& root, Config& config, const HasPolicy& has_policy);

}  // namespace weir::tx
