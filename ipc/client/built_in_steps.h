#pragma once

// The step types that every worker has. docs/transactions.md gives their keys.

#include <map>
#include <optional>
#include <string>

#include "core/base/json_keys.h"
#include "weir/worker.h"

namespace weir::ipc {

using StepTypes = std::map<std::string, Worker::StepType, std::less<>>;

// The kind of result that only `each` gives.
inline constexpr StepResult::Kind fan_out{static_cast<std::uint8_t>(StepResult::Kind::not_now) + 1};

// For a step that has done its work, and whose output cannot be used. It fails the transaction, but
// is compensated, and keeps its idempotency key if it is not.
inline StepResult bad_output(std::string why) {
  return {StepResult::Kind{static_cast<std::uint8_t>(fan_out) + 1}, {}, std::move(why)};
}

struct BuiltInStep {
  Worker::StepType run;         // it points into the JSON that it was prepared from
  core::Duration time_limit{};  // if the group's might be too short for it
};

// Empty if the type is not built in. Throws `bad_input` for a fault in the keys.
std::optional<BuiltInStep> prepare_built_in(std::string_view type, core::JsonKeys& keys);

StepTypes built_in_steps();

}  // namespace weir::ipc
