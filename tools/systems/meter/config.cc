#include "tools/systems/meter/config.h"

#include <fmt/format.h>

#include <ranges>

#include "core/base/json_keys.h"
#include "core/base/text.h"
#include "tools/formats/config_section.h"
#include "tools/formats/json_text.h"
#include "tools/systems/meter/calendar.h"

namespace weir::meter {
namespace {

using core::Decimal;

Decimal amount_in(std::string_view key, std::string_view json) {
  const auto amount = Decimal::parse(core::plain_text(json), Decimal::Excess::refuse);
  if (amount && *amount >= Decimal()) return *amount;
  throw core::JsonKeys::fault(key,
                              "must be a number from 0 to 10^19, with at most nine decimal places");
}

std::optional<Decimal> amount_at(core::JsonKeys& keys, std::string_view key) {
  const std::string_view json = keys.value(key);
  return json.empty() ? std::nullopt : std::optional(amount_in(key, json));
}

double as_double(Decimal number) { return static_cast<double>(number.units()) / Decimal::unit; }

std::vector<core::PriceTier> read_tiers(core::JsonKeys& keys) {
  const auto price = amount_at(keys, "price");
  const auto parts = keys.parts("tiers", '[');
  if (price && parts) throw core::JsonKeys::fault("tiers", "stand in place of price");
  if (price) return {{std::nullopt, *price}};
  std::vector<core::PriceTier> tiers;
  Decimal reached;
  for (const core::JsonPart& part : parts.value_or(std::vector<core::JsonPart>())) {
    core::JsonKeys tier(part.text);
    const auto up_to = amount_at(tier, "up_to");
    tiers.push_back({up_to, core::JsonKeys::required("price", amount_at(tier, "price"))});
    tier.finish();
    const bool last = tiers.size() == parts.value_or(std::vector<core::JsonPart>()).size();
    if (up_to.has_value() == last || (up_to && *up_to <= std::exchange(reached, *up_to))) {
      throw core::JsonKeys::fault("tiers", "must each have a higher up_to, and the last none");
    }
  }
  return tiers;
}

std::string type_at(core::JsonKeys& keys) {
  std::string type = keys.text("type").value_or("request");
  core::check_key("type", type);
  return type;
}

// An attribute's name. A JSONPath such as "$.usage.words" stands for "usage.words", which is what
// that member of an event's data is called.
std::string field_at(core::JsonKeys& keys) {
  std::string field = keys.text("field").value_or("");
  if (field != "$" && !field.starts_with("$.") && !field.starts_with("$[")) return field;
  if (field == "$" || field.ends_with('.') || field.find("..") != std::string::npos ||
      field.find_first_of("[]*") != std::string::npos) {
    throw core::JsonKeys::fault("field",
                                core::quote(field) +
                                    " is not a path that a meter can follow; give the names of "
                                    "members with dots between them, such as $.usage.words");
  }
  return field.substr(2);
}

core::Meter read_meter(const std::string& name, core::JsonKeys& keys) {
  core::check_name("a meter", name);
  const auto* const aggregate =
      std::ranges::find(core::aggregate_names, keys.text("aggregate").value_or("count"));
  if (aggregate == core::aggregate_names.end()) {
    throw core::JsonKeys::fault(
        "aggregate", fmt::format("must be one of {}", fmt::join(core::aggregate_names, ", ")));
  }
  core::Meter meter{
      .name = name,
      .type = type_at(keys),
      .aggregate = static_cast<core::Aggregate>(aggregate - core::aggregate_names.begin()),
      .field = field_at(keys),
      .denied = keys.flag("denied"),
      .tiers = read_tiers(keys),
      .per = keys.integer("per", INT64_MAX).value_or(1)};
  keys.finish();
  const bool counts = meter.aggregate == core::Aggregate::count;
  if (counts != meter.field.empty()) {
    throw core::JsonKeys::fault("field", counts ? "does not go with count" : "is missing");
  }
  if (!counts) core::check_key("field", meter.field);
  if (meter.denied && !counts) throw core::JsonKeys::fault("denied", "goes only with count");
  return meter;
}

ThrottleRule read_targets(const std::string& name, core::JsonKeys& keys,
                          const std::map<std::string, core::Policy>& policies) {
  core::check_name("a throttle", name);
  const auto policy_at = [&](std::string_view key) {
    const auto policy = keys.text(key);
    if (!policy || policies.contains(*policy)) return policy.value_or("");
    throw core::JsonKeys::fault(key, core::quote(*policy) + " is not a bucket policy");
  };
  ThrottleRule rule{name, policy_at("policy"), policy_at("subtenant_policy")};
  if (rule.policy.empty() && rule.subtenant_policy.empty())
    throw core::JsonKeys::fault("policy", "is missing");
  return rule;
}

ShareRule read_share(ThrottleRule targets, core::JsonKeys& keys) {
  ShareRule rule{
      std::move(targets), type_at(keys),
      as_double(core::JsonKeys::required("capacity, or else meter,", amount_at(keys, "capacity"))),
      as_double(amount_at(keys, "floor").value_or(Decimal()))};
  if (rule.capacity <= 0 || rule.capacity > 5e7 || rule.floor > rule.capacity) {
    throw core::JsonKeys::fault("capacity",
                                "must be above 0, at least the floor, and at most 50000000");
  }
  for (const core::JsonPart& part :
       keys.parts("weights", '{').value_or(std::vector<core::JsonPart>())) {
    const double weight = rule.weights[part.name] = as_double(amount_in("a weight", part.text));
    if (weight < 0.001 || weight > 1e6)
      throw core::JsonKeys::fault("a weight", "must be from 0.001 to 1000000");
  }
  return rule;
}

CapRule read_cap(ThrottleRule targets, const core::Meter& meter, core::JsonKeys& keys) {
  if (!meter.adds_up()) throw core::JsonKeys::fault("meter", "must be a count or a sum");
  if (!targets.policy.empty() && !targets.subtenant_policy.empty()) {
    throw core::bad_input("a cap has policy or subtenant_policy, and not both");
  }
  const auto period = core::parse_period(keys.text("period").value_or("month"));
  if (!period || period == core::Period::minute) {
    throw core::JsonKeys::fault("period", "must be hour, day, week, month, year or eternity");
  }
  const auto usage = amount_at(keys, "max_usage");
  const auto cost = amount_at(keys, "max_cost");
  if (usage.has_value() == cost.has_value())
    throw core::bad_input("a cap has either max_usage or max_cost");
  if (cost && meter.tiers.empty())
    throw core::JsonKeys::fault("max_cost", "needs a meter with a price");
  CapRule rule{std::move(targets), meter, *period, cost.has_value(),
               cost.value_or(usage.value_or(Decimal()))};
  for (const core::JsonPart& part :
       keys.parts("exceptions", '{').value_or(std::vector<core::JsonPart>())) {
    rule.exceptions[part.name] = amount_in("an exception", part.text);
  }
  return rule;
}

void read_settings(formats::ConfigSection section, Config& config) {
  using namespace std::chrono_literals;
  formats::assign(config.dedup_window, section.duration("dedup_window", 1ms, core::max_period));
  formats::assign(config.time_zone, section.text("time_zone"));
  section.at_key("time_zone", [&] { std::ignore = Calendar(config.time_zone); });
  formats::assign(config.export_to, section.text("export_to"));
  if (!config.export_to.empty() && !config.export_to.is_absolute()) {
    throw section.fault("export_to", "must be an absolute path");
  }
  formats::assign(config.export_interval,
                  section.duration("export_interval", 1s, core::max_period));
  section.finish();
}

}  // namespace

const core::Meter& Config::meter(std::string_view name) const {
  if (const auto found = meters.find(name); found != meters.end()) return found->second;
  throw core::bad_input(fmt::format("there is no meter {}; the configuration has {}{}",
                                    core::quote(name), fmt::join(std::views::keys(meters), ", "),
                                    meters.empty() ? "no [meter.NAME] section" : ""));
}

void read_config(formats::ConfigSection& root, Config& config,
                 const std::map<std::string, core::Policy>& policies) {
  root.for_each_table("meter", [&](const std::string& name, const std::string& json) {
    core::JsonKeys keys(json);
    config.meters.emplace(name, read_meter(name, keys));
  });
  root.for_each_table("throttle", [&](const std::string& name, const std::string& json) {
    core::JsonKeys keys(json);
    const ThrottleRule targets = read_targets(name, keys, policies);
    if (const auto meter = keys.text("meter")) {
      config.caps.push_back(read_cap(targets, config.meter(*meter), keys));
    } else {
      config.shares.push_back(read_share(targets, keys));
    }
    keys.finish();
  });
  if (const auto section = root.section("metering")) read_settings(*section, config);
}

}  // namespace weir::meter
