#pragma once

// Reads a pipeline's definition, from the configuration or from a caller.

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "core/tx/pipeline.h"

namespace weir::tx {

// Whether there is a bucket policy of that name.
using HasPolicy = std::function<bool(std::string_view)>;

// Throws `bad_input`, naming the step and the key at fault.
core::Pipeline parse_pipeline(std::string_view name, std::string_view json,
                              const HasPolicy& has_policy);

// A step of the user's own type may have any keys, so none is refused. These name the ones that
// look like mistakes.
std::vector<std::string> warnings_about(const core::Pipeline& pipeline);

}  // namespace weir::tx
