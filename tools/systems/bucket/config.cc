#include "tools/systems/bucket/config.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "tools/formats/config_section.h"

namespace weir::bucket {
namespace {

using namespace std::chrono_literals;
using core::max_period;
using formats::assign;
using formats::ConfigSection;

void read_costs(ConfigSection costs, core::Policy& policy) {
  for (const auto& [key, change] : {std::pair{"valid_key", &policy.valid_key},
                                    {"invalid_key", &policy.invalid_key},
                                    {"confirmed_transaction", &policy.confirmed_transaction},
                                    {"invalid_transaction", &policy.invalid_transaction}}) {
    *change = -costs.integer(key, -core::max_tokens, core::max_tokens).value_or(-*change);
  }
  costs.finish();
}

void read_severity(ConfigSection severity, core::Policy& policy) {
  constexpr std::array keys{"healthy", "medium", "high"};
  for (std::size_t i = 0; i < keys.size(); ++i) {
    assign(policy.thresholds[i], severity.integer(keys[i], 0, 99));
    if (i > 0 && policy.thresholds[i] >= policy.thresholds[i - 1]) {
      throw severity.fault(
          keys[i], fmt::format("is {}, and must be below {}, which is {}", policy.thresholds[i],
                               keys[i - 1], policy.thresholds[i - 1]));
    }
  }
  severity.finish();
}

// `policy` holds the defaults; a built-in one has a limit already.
void read_policy(ConfigSection section, core::Policy& policy) {
  const core::Limit built_in = policy.limit;
  const auto capacity = section.integer("capacity", 1, core::max_tokens);
  const auto refill = section.integer("refill", 0, core::max_tokens);
  const auto period = section.duration("period", 1ms, max_period);
  policy.limit = {capacity.value_or(built_in.capacity()), refill.value_or(built_in.refill()),
                  period.value_or(built_in.period()), section.boolean("smooth").value_or(false)};
  assign(policy.floor, section.integer("floor", -core::max_tokens, 0));
  assign(policy.alerts, section.boolean("alerts"));
  const auto window = section.duration("dedup_window", 1ms, max_period);
  if (section.boolean("dedup").value_or(window.has_value())) {
    policy.dedup_window = window.value_or(std::chrono::days{30});
  }
  if (const auto costs = section.section("costs")) read_costs(*costs, policy);
  if (const auto severity = section.section("severity")) read_severity(*severity, policy);
  section.finish();

  for (const char* key : {"capacity", "refill", "period"}) {
    if (!built_in.valid() && !section.skip(key)) {
      throw section.fault(key, "is missing; a policy needs capacity, refill and period");
    }
  }
}

}  // namespace

void read_config(formats::ConfigSection& root, Config& config, bool in_fleet) {
  auto buckets = root.section("bucket");
  if (!buckets) return;
  for (const std::string& name : buckets->keys()) {
    if (!core::is_name(name)) {
      throw buckets->fault(name, "a policy's name is 1 to 63 letters, digits, '_', '.' and '-'");
    }
    auto section = buckets->section(name);
    if (!section) continue;
    if (section->boolean("shared").value_or(false)) {
      if (!in_fleet) throw section->fault("shared", "needs a [fleet] section");
      config.shared_policies.insert(name);
    }
    if (const std::string choice = section->text("when_full").value_or("refuse");
        choice == "forget") {
      config.forgetting_policies.insert(name);
    } else if (choice != "refuse") {
      throw section->fault("when_full",
                           "is " + core::quote(choice) + R"(, and must be "refuse" or "forget")");
    }
    read_policy(*section, config.policies[name]);
  }
}

}  // namespace weir::bucket
