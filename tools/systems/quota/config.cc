#include "tools/systems/quota/config.h"

#include <unistd.h>

#include <set>

#include "core/base/text.h"
#include "tools/formats/url.h"

namespace weir::quota {
namespace {

// Whether the key says `other` and not `usual`.
bool chooses(core::JsonKeys& keys, std::string_view key, std::string_view usual,
             std::string_view other) {
  const std::string word = keys.text(key).value_or(std::string(usual));
  if (word == usual || word == other) return word == other;
  throw core::JsonKeys::fault(key, core::concat("must be \"", usual, "\" or \"", other, "\""));
}

std::optional<UpstreamConfig> read_upstream(const std::string& name, const ServiceInput& service,
                                            core::JsonKeys& keys) {
  const auto url = keys.text("upstream");
  if (!url) return std::nullopt;
  // First, since the parser's message would show a password or a token.
  if (url->find_first_of("@?#") != std::string::npos) {
    throw core::JsonKeys::fault("upstream", "must have no user, query or fragment");
  }
  formats::Url::parse(*url);
  UpstreamConfig upstream{.url = url->substr(0, url->find_last_not_of('/') + 1),
                          .service = keys.text("upstream_service").value_or(name),
                          .token = keys.text("upstream_token").value_or(service.token.value_or("")),
                          .ca_file = keys.text("ca_file").value_or(""),
                          .lets_through = chooses(keys, "failure_policy", "deny", "allow"),
                          .resends = !chooses(keys, "lost_reply", "resend", "drop")};
  if (upstream.token.empty())
    throw core::JsonKeys::fault("token", "is missing, and the upstream needs it");
  if (!upstream.ca_file.empty() && ::access(upstream.ca_file.c_str(), R_OK) != 0) {
    throw core::JsonKeys::fault("ca_file", core::quote(upstream.ca_file) + " cannot be read");
  }
  formats::assign(upstream.timeout, keys.duration("timeout"));
  formats::assign(upstream.flush_interval, keys.duration("flush_interval"));
  formats::assign(upstream.flush_pause, keys.duration("flush_pause"));
  return upstream;
}

// The fleet's rounds flush it, so it has no schedule of its own.
UpstreamConfig read_sharing(std::optional<bool> fleet_lets_through, std::string json,
                            core::JsonKeys& keys) {
  if (!fleet_lets_through) throw core::JsonKeys::fault("shared", "needs a [fleet] section");
  if (keys.text("upstream"))
    throw core::JsonKeys::fault("shared", "and upstream exclude each other");
  const bool usually = *fleet_lets_through;
  UpstreamConfig upstream;
  upstream.url = "fleet";
  upstream.lets_through = usually != chooses(keys, "failure_policy", usually ? "allow" : "deny",
                                             usually ? "deny" : "allow");
  upstream.flush_interval = core::max_period;
  upstream.flush_pause = {};
  upstream.shared_terms = std::move(json);
  return upstream;
}

void read_plans_and_apps(formats::ConfigSection section, const core::QuotaService& model,
                         ServiceConfig& config) {
  section.for_each_table("plan", [&](const std::string& name, const std::string& json) {
    make_plan(name, config.plans[name] = read_plan(name, json), model);
  });
  std::set<std::string> user_keys;
  section.for_each_table("app", [&](const std::string& name, const std::string& json) {
    const core::AppTerms& terms = config.apps[name] = read_app(name, json).applied_to({});
    if (!terms.plan.empty() && !config.plans.contains(terms.plan)) {
      throw core::JsonKeys::fault("plan", core::quote(terms.plan) + " is not one of the service's");
    }
    if (!terms.user_key.empty() && !user_keys.insert(terms.user_key).second) {
      throw core::JsonKeys::fault("user_key", "is also another application's");
    }
  });
}

ServiceConfigs read_services(formats::ConfigSection services, core::Duration evict_after,
                             std::optional<bool> fleet_lets_through) {
  ServiceConfigs configs;
  for (const std::string& name : services.keys()) {
    const auto section = services.section(name);
    if (!section) continue;
    ServiceConfig& service = configs[name];
    core::QuotaService model{.name = name};
    services.at_key(name, [&] {
      core::check_name("a service", name);
      const std::string json = services.json(name);
      core::JsonKeys keys(json);
      const ServiceInput input = read_service(keys);
      service.upstream = keys.boolean("shared").value_or(false)
                             ? read_sharing(fleet_lets_through, json, keys)
                             : read_upstream(name, input, keys);
      const bool remote = service.upstream && !service.shared();
      if (service.upstream) service.upstream->evict_after = evict_after;
      const bool has_plans = !keys.value("plan").empty();
      if ((!keys.value("app").empty() || has_plans) && remote) {
        throw core::bad_input("with an upstream, plans and applications come from there");
      }
      keys.finish();
      const auto usual = remote ? std::vector<std::string>() : std::vector<std::string>{"hits"};
      service.service = {input.token.value_or(""), input.metrics.value_or(usual),
                         input.parents.value_or(std::map<std::string, std::string>()),
                         input.suspended.value_or(false)};
      apply(service.service, model);
    });
    read_plans_and_apps(*section, model, service);
  }
  return configs;
}

}  // namespace

Config read_config(formats::ConfigSection& root, core::Duration evict_after,
                   std::optional<bool> fleet_lets_through) {
  const auto services = root.section("service");
  if (!services) return {};
  return {.services = read_services(*services, evict_after, fleet_lets_through)};
}

}  // namespace weir::quota
