#pragma once

#include <string_view>

#include "core/tx_pipeline.h"

namespace weir::tools {

// From JSON. Throws `bad_input`, naming the step and the key. The result has no version yet.
core::Pipeline parse_pipeline(std::string_view name, std::string_view json);

// Throws `bad_input` unless `name` can name a pipeline or a group.
void check_name(std::string_view what, std::string_view name);

}  // namespace weir::tools
