#include "tools/formats/time_zone.h"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <ranges>

#include "core/base/failure.h"
#include "core/base/text.h"

namespace weir::formats {

cctz::time_zone time_zone_named(const std::string& zone) {
  cctz::time_zone loaded;
  if (zone == "UTC") return loaded;
  // The library would open any path, and remember every name that it is asked for.
  const auto is_part = [](auto part) {
    std::string name(part.begin(), part.end());
    std::ranges::replace(name, '+', '-');
    return core::is_name(name);
  };
  const char* const database =
      std::getenv("TZDIR");  // NOLINT(concurrency-mt-unsafe): nothing sets it
  std::error_code ignored;
  if (zone.empty() || !std::ranges::all_of(std::views::split(zone, '/'), is_part) ||
      !is_regular_file(
          std::filesystem::path(database != nullptr ? database : "/usr/share/zoneinfo") / zone,
          ignored) ||
      !cctz::load_time_zone(zone, &loaded)) {
    throw core::bad_input(core::quote(zone) + " is not a time zone, such as UTC or Europe/Berlin");
  }
  return loaded;
}

}  // namespace weir::formats
