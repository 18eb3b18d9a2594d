#pragma once

// Whole numbers as spreadsheets and JSON libraries write them, which may be 4.0 for 4.

#include <cstdint>
#include <optional>
#include <string_view>

#include "core/base/text.h"

namespace weir::core::inline base {

// "4" for "4.0" or "4.00". Any other text comes back as it is.
inline std::string_view without_zero_fraction(std::string_view number) {
  const std::size_t point = number.find_last_not_of('0');
  const bool zeros = point != std::string_view::npos && point + 1 < number.size();
  return zeros && number[point] == '.' ? number.substr(0, point) : number;
}

inline std::optional<std::int64_t> whole_in_json(std::string_view json) {
  return parse_integer(without_zero_fraction(json));
}

// As `without_zero_fraction`, for a cell of CSV or an argument. There 1.000 may mean a thousand, so
// such a text is left as it is.
inline std::string_view plain_whole(std::string_view text) {
  return text.ends_with(".000") ? text : without_zero_fraction(text);
}

}  // namespace weir::core::inline base
