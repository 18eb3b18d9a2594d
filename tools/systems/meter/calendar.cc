#include "tools/systems/meter/calendar.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/failure.h"
#include "core/base/text.h"
#include "tools/formats/time_zone.h"

namespace weir::meter {

Calendar::Calendar(const std::string& zone) : zone_(formats::time_zone_named(zone)) {}

std::string Calendar::day_of(core::Instant time) const {
  const cctz::civil_second civil =
      cctz::convert(std::chrono::floor<std::chrono::seconds>(time), zone_);
  return fmt::format("{}-{:02}-{:02}", civil.year(), civil.month(), civil.day());
}

core::Instant Calendar::parse(std::string_view text) const {
  const bool local = text.size() <= 10;
  const auto time = core::parse_instant(
      core::concat(text, text.size() == 7 ? "-01" : "", local ? "T00:00:00Z" : ""));
  if (!time) {
    throw core::bad_input(core::quote(text) +
                          " is not a time such as 2026-01, 2026-01-31 or 2026-01-31T12:00:00Z");
  }
  if (!local) return *time;
  const auto seconds = std::chrono::floor<std::chrono::seconds>(*time).time_since_epoch().count();
  return std::max<core::Instant>(cctz::convert(cctz::civil_second() + seconds, zone_), {});
}

}  // namespace weir::meter
