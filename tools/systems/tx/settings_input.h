#pragma once

// Reads a group's settings and a schedule, from the configuration or from a caller. Each call
// throws `bad_input`, naming the key at fault.

#include <array>

#include "core/base/json_keys.h"
#include "core/tx/group_rules.h"
#include "core/tx/schedule.h"
#include "tools/systems/tx/pipeline_input.h"

namespace weir::tx {

inline constexpr std::array<std::string_view, 6> group_rule_keys{
    "per_key", "fair", "weights", "rate", "rate_by_owner", "worker_wait"};
// Reads just those keys.
void read_group_rules(core::JsonKeys& keys, const HasPolicy& has_policy, core::GroupChange& change);
core::GroupChange parse_group_change(std::string_view json, const HasPolicy& has_policy);

inline constexpr std::array<std::string_view, 3> overlap_names{"allow", "skip", "queue"};
inline constexpr std::array<std::string_view, 3> missed_names{"all", "latest", "skip"};
core::Schedule::Terms parse_schedule(std::string_view name, std::string_view json);
core::Failure too_many_schedules();

}  // namespace weir::tx
