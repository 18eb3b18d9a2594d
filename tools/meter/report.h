#pragma once

// A meter's usage and its cost, by group.

#include <boost/json/object.hpp>
#include <functional>

#include "persist/store.h"
#include "tools/meter/terms.h"

namespace weir::tools {

struct ReportQuery {
  std::string meter;
  std::string by{};  // names, parted by commas
  std::string from{};
  std::string to{};
  std::string time_zone{};
  std::string tenant{};  // only this one
};

// The names in `by`. Throws `bad_input`.
std::vector<std::string> report_groups(std::string_view by);

// Rows in the order of their groups, each with `value` and `cost`. A value that is not a 64-bit
// integer is text, so that it stays exact; see report_text.h.
std::vector<boost::json::object> make_report(const persist::Snapshot& snapshot,
                                             const MeteringConfig& config,
                                             const ReportQuery& query);

}  // namespace weir::tools
