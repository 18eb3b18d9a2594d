#pragma once

// Services, plans and applications as users write them: in the configuration, or as JSON to a
// command or a route. What a definition leaves out stays as it is. No message shows a credential.

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/json_keys.h"
#include "core/quota/terms.h"

namespace weir::quota {

struct ServiceInput {
  std::optional<std::string> token;
  std::optional<std::vector<std::string>> metrics;
  std::optional<std::map<std::string, std::string>> parents;
  std::optional<bool> suspended;
};

struct LimitInput {
  std::string metric;
  core::Period period{};
  core::Units max = 0;
};
using PlanInput = std::vector<LimitInput>;

struct AppInput {
  [[nodiscard]] core::AppTerms applied_to(core::AppTerms terms) const;

  std::optional<std::string> plan;
  std::optional<std::string> user_key;
  std::optional<std::vector<std::string>> keys;
  std::optional<bool> suspended;
};

// These throw `bad_input`. The first leaves other keys to its caller.
ServiceInput read_service(core::JsonKeys& keys);
PlanInput read_plan(std::string_view name, std::string_view json);
AppInput read_app(std::string_view name, std::string_view json);

// Each throws `bad_input` if the input does not fit the service, and may then have changed it.
void apply(const ServiceInput& input, core::QuotaService& service);
core::QuotaPlan make_plan(std::string_view name, const PlanInput& input,
                          const core::QuotaService& service);

}  // namespace weir::quota
