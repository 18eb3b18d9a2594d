#include "tools/systems/quota/input.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "core/base/text.h"

namespace weir::quota {
namespace {

void check_credential(std::string_view what, std::string_view text) {
  if (!core::is_credential(text)) throw core::JsonKeys::fault(what, core::credential_rule);
}

// An empty one takes the credential away.
std::optional<std::string> read_credential(core::JsonKeys& keys, std::string_view key) {
  auto text = keys.text(key);
  if (text && !text->empty()) check_credential(key, *text);
  return text;
}

void check_metric(std::string_view name) {
  if (core::is_metric_name(name)) return;
  throw core::bad_input(core::concat(core::quote(name), " will not do: ", core::metric_name_rule));
}

LimitInput read_limit(std::string_view json) {
  core::JsonKeys keys(json);
  const std::string metric = core::JsonKeys::required("metric", keys.text("metric"));
  const auto period = core::parse_period(core::JsonKeys::required("period", keys.text("period")));
  if (!period) {
    throw core::JsonKeys::fault(
        "period", fmt::format("must be one of {}", fmt::join(core::period_names, ", ")));
  }
  const core::Units max =
      core::JsonKeys::required("max", keys.integer("max", core::max_counted - 1, 0));
  keys.finish();
  return {metric, *period, max};
}

core::MetricId offered_metric(const core::QuotaService& service, std::string_view name) {
  const auto metric = service.find_metric(name);
  if (metric && service.metrics[core::raw(*metric)].offered) return *metric;
  throw core::bad_input(
      fmt::format("{} is not one of the metrics of service {}", core::quote(name), service.name));
}

}  // namespace

ServiceInput read_service(core::JsonKeys& keys) {
  ServiceInput input{
      read_credential(keys, "token"), keys.texts("metrics"), {}, keys.boolean("suspended")};
  std::ranges::for_each(input.metrics.value_or(std::vector<std::string>()), check_metric);
  if (const auto parents = keys.parts("parents", '{')) {
    input.parents.emplace();
    for (const core::JsonPart& part : *parents) {
      input.parents->emplace(part.name, core::plain_text(part.text));
    }
  }
  return input;
}

PlanInput read_plan(std::string_view name, std::string_view json) {
  core::check_key("a plan's name", name);
  core::JsonKeys keys(json);
  PlanInput limits;
  for (const core::JsonPart& part :
       keys.parts("limits", '[').value_or(std::vector<core::JsonPart>())) {
    try {
      limits.push_back(read_limit(part.text));
    } catch (const core::Failure& failure) {
      throw core::bad_input(core::concat("limit ", limits.size() + 1, ": ", failure.what()));
    }
  }
  keys.finish();
  return limits;
}

AppInput read_app(std::string_view name, std::string_view json) {
  check_credential("an application's id", name);
  core::JsonKeys keys(json);
  AppInput input{keys.text("plan"), read_credential(keys, "user_key"), keys.texts("keys"),
                 keys.boolean("suspended")};
  keys.finish();
  if (!input.keys) return input;
  if (input.keys->size() > core::max_app_keys)
    throw core::JsonKeys::fault("keys", "are at most 256");
  for (const std::string& key : *input.keys) {
    check_credential("each of keys", key);
  }
  return input;
}

core::AppTerms AppInput::applied_to(core::AppTerms terms) const {
  terms.plan = plan.value_or(terms.plan);
  terms.user_key = user_key.value_or(terms.user_key);
  terms.keys = keys.value_or(terms.keys);
  if (suspended) terms.state = *suspended ? core::AppState::suspended : core::AppState::active;
  return terms;
}

void apply(const ServiceInput& input, core::QuotaService& service) {
  service.token = input.token.value_or(service.token);
  service.suspended = input.suspended.value_or(service.suspended);
  for (core::QuotaService::Metric& metric : service.metrics) {
    // What an upstream has said of its metrics still holds.
    const bool remote = service.upstream && !service.shared;
    if (input.metrics && !remote) metric.offered = false;
    if (input.parents && !(remote && metric.learned)) metric.parent = core::MetricId::none;
  }
  const std::vector<std::string> names = input.metrics.value_or(std::vector<std::string>());
  if (std::set(names.begin(), names.end()).size() > core::max_metrics) {
    throw core::bad_input(core::concat("a service has at most ", core::max_metrics, " metrics"));
  }
  for (const std::string& name : names) {
    const auto metric = service.metric_named(name);
    if (!metric) {
      throw core::bad_input(fmt::format(
          "service {} has no room for the metric {}, since plans or unreported usage still need "
          "too many of its old ones; remove those first",
          service.name, core::quote(name)));
    }
    service.metrics[core::raw(*metric)].offered = true;
  }
  for (const auto& [child, parent] : input.parents.value_or(std::map<std::string, std::string>())) {
    if (!service.set_parent(offered_metric(service, child), offered_metric(service, parent))) {
      throw core::JsonKeys::fault("parents", "make " + core::quote(child) + " its own ancestor");
    }
    service.metrics[core::raw(offered_metric(service, child))].learned = false;
  }
}

core::QuotaPlan make_plan(std::string_view name, const PlanInput& input,
                          const core::QuotaService& service) {
  core::QuotaPlan plan{std::string(name), {}};
  for (const LimitInput& limit : input) {
    const core::MetricId metric = offered_metric(service, limit.metric);
    if (plan.limits_counter(metric, limit.period)) {
      throw core::bad_input(fmt::format("{} has two limits for a {}", core::quote(limit.metric),
                                        core::name_of(limit.period)));
    }
    plan.limits.push_back({limit.max, metric, limit.period});
  }
  return plan;
}

}  // namespace weir::quota
