#pragma once

#include <functional>

#include "core/decimal.h"
#include "tools/input/text_input.h"

namespace weir::tools {

struct BillFormat {
  std::string column = "cost";
  bool decimal_comma = false;
};

// The sum of a column of a CSV file. Each line that cannot be read goes to `reject`.
core::Decimal read_bill(
    TextInput& input, const BillFormat& format,
    const std::function<void(std::uint64_t line, std::string_view why)>& reject);

}  // namespace weir::tools
