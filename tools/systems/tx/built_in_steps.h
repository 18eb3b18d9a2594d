#pragma once

// The step types that `weir worker` runs. docs/transactions.md gives their keys.

#include <optional>

#include "core/base/json_keys.h"
#include "weir/worker.h"

namespace weir::tx {

struct BuiltInStep {
  Worker::StepType run;         // it points into the JSON that it was prepared from
  core::Duration time_limit{};  // if the group's might be too short for it
};

// Empty if the type is not built in. Throws `bad_input` for a fault in the keys.
std::optional<BuiltInStep> prepare_built_in(std::string_view type, core::JsonKeys& keys);

void add_built_in_steps(Worker& worker);

}  // namespace weir::tx
