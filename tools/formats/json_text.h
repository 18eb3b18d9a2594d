#pragma once

// Checks a user's JSON, and says what is wrong with it. core/base/json_parts.h takes it apart.

#include <string>
#include <string_view>
#include <vector>

#include "core/base/json_parts.h"

namespace weir::formats {

// Why the text is not JSON of up to 32 levels; empty if it is.
std::string json_fault(std::string_view text);
inline bool is_json(std::string_view text) { return json_fault(text).empty(); }

// The values inside a valid object that are not objects, each named by its path: "usage.words".
// It leaves out those whose names would be over `longest_name` bytes.
std::vector<core::JsonPart> leaves_of(std::string_view object, std::size_t longest_name = 128);

}  // namespace weir::formats
