#include "tools/systems/tx/config.h"

#include "core/base/text.h"
#include "tools/systems/tx/settings_input.h"
#include "tools/systems/tx/webhook_signature.h"

namespace weir::tx {
namespace {

using namespace std::chrono_literals;
using core::max_period;

void read_groups(formats::ConfigSection groups, Config& config, const HasPolicy& has_policy) {
  for (const std::string& name : groups.keys()) {
    groups.at_key(name, [&] { core::check_name("a group", name); });
    auto group = groups.section(name);
    if (!group) continue;
    core::GroupChange& change = config.groups[name];
    core::RunLimits& limits = change.limits;
    formats::assign(limits.time_limit, group->duration("time_limit", 1ms, max_period));
    formats::assign(limits.attempts, group->integer("attempts", 1, core::max_attempts));
    formats::assign(limits.backoff, group->duration("backoff", 1ms, 12h));
    for (const std::string_view key : group_rule_keys) {
      group->skip(key);
    }
    group->finish();
    const std::string json = groups.json(name);
    core::JsonKeys keys(json);
    groups.at_key(name, [&] { read_group_rules(keys, has_policy, change); });
  }
}

void read_webhook(formats::ConfigSection webhook, WebhookConfig& config) {
  for (const std::string& url : webhook.texts("allow")) {
    webhook.at_key("allow", [&] { config.allow.push_back(formats::Url::parse(url)); });
  }
  config.secrets = webhook.texts("old_secrets");
  if (const auto secret = webhook.text("secret"))
    config.secrets.insert(config.secrets.begin(), *secret);
  if (!std::ranges::all_of(config.secrets, [](const std::string& secret) {
        return key_of_secret(secret).has_value();
      })) {
    throw webhook.fault(
        "secret", "it and old_secrets must each be whsec_ and the base64 of 16 or more bytes");
  }
  formats::assign(config.timeout, webhook.duration("timeout", 1ms, 10min));
  formats::assign(config.attempts, webhook.integer("attempts", 1, 1000));
  formats::assign(config.backoff, webhook.duration("backoff", 1ms, 12h));
  webhook.finish();
}

}  // namespace

void read_config(formats::ConfigSection& root, Config& config, const HasPolicy& has_policy) {
  if (auto pipelines = root.section("pipeline")) {
    for (const std::string& name : pipelines->keys()) {
      const std::string json = pipelines->json(name);
      pipelines->at_key(
          name, [&] { config.pipelines.push_back(parse_pipeline(name, json, has_policy)); });
      config.pipelines.back().configured = true;
    }
  }
  if (const auto groups = root.section("group")) read_groups(*groups, config, has_policy);
  root.for_each_table("schedule", [&](const std::string& name, const std::string& json) {
    if (config.schedules.size() == core::max_schedules) throw too_many_schedules();
    (config.schedules[name] = parse_schedule(name, json)).configured = true;
  });
  if (auto tx = root.section("tx")) {
    formats::assign(config.external_id_window, tx->duration("external_id_window", 1ms, max_period));
    formats::assign(config.cache_ttl, tx->duration("cache_ttl", 1s, max_period));
    formats::assign(config.retention, tx->duration("retention", 1s, max_period));
    tx->finish();
  }
  if (const auto webhook = root.section("webhook")) read_webhook(*webhook, config.webhook);
}

}  // namespace weir::tx
