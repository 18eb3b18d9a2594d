#pragma once

// The instants that a cron line names in a time zone.
//
// Where the zone's clocks change, a line that runs in every hour follows the time that really
// passes. Any other runs once for each time of day that it names: one that the clocks skip runs at
// the moment of the change, and one that they repeat runs the first time.

#include <cctz/time_zone.h>

#include "core/base/instant.h"
#include "core/tx/cron.h"

namespace weir::tx {

class Timetable {
 public:
  // Throws `bad_input`, naming the one at fault.
  Timetable(std::string_view cron, const std::string& zone);

  // The first that is later than `time`.
  [[nodiscard]] core::Instant after(core::Instant time) const;
  // Of those in (from, until], the one before the last `count`. It is `from` if there are no more.
  [[nodiscard]] core::Instant before_last(std::size_t count, core::Instant from,
                                          core::Instant until) const;

 private:
  core::Cron cron_;
  cctz::time_zone zone_;
};

}  // namespace weir::tx
