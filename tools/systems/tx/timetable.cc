#include "tools/systems/tx/timetable.h"

#include <algorithm>
#include <deque>

#include "core/base/failure.h"
#include "core/base/text.h"
#include "tools/formats/time_zone.h"

namespace weir::tx {
namespace {

auto at_key(std::string_view key, const auto& read) try {
  return read();
} catch (const core::Failure& failure) {
  throw core::bad_input(core::concat(key, ": ", failure.what()));
}

}  // namespace

Timetable::Timetable(std::string_view cron, const std::string& zone)
    : cron_(at_key("cron", [&] { return core::Cron(cron); })),
      zone_(at_key("time_zone", [&] { return formats::time_zone_named(zone); })) {}

// If the clocks are about to go back, a time of day that has passed comes again, so the search
// starts that much earlier. The first instants of the times of day are in order.
core::Instant Timetable::after(core::Instant time) const {
  using std::chrono::minutes;
  using Lookup = cctz::time_zone::civil_lookup;
  constexpr std::chrono::hours largest_change{3};
  const auto wall_at = [&](core::Instant instant) {
    const cctz::civil_minute civil(
        cctz::convert(std::chrono::floor<std::chrono::seconds>(instant), zone_));
    return core::WallMinute{minutes{civil - cctz::civil_minute()}};
  };
  core::Instant best = core::end_of_time;
  for (auto wall = cron_.at_or_after(
           std::min(wall_at(time), wall_at(time + largest_change) - largest_change));
       wall; wall = cron_.at_or_after(*wall + minutes{1})) {
    const Lookup found = zone_.lookup(cctz::civil_minute() + wall->time_since_epoch().count());
    const bool skipped = found.kind == Lookup::SKIPPED;
    const core::Instant first = skipped ? found.trans : found.pre;
    if (first >= best) break;
    if (skipped && cron_.is_hourly()) continue;
    if (first > time) return first;
    if (found.kind == Lookup::REPEATED && cron_.is_hourly() && found.post > time)
      best = std::min<core::Instant>(best, found.post);
  }
  return best;
}

// It looks at ever longer spans before `until`, so the work does not grow with the time since
// `from`.
core::Instant Timetable::before_last(std::size_t count, core::Instant from,
                                     core::Instant until) const {
  for (core::Duration span = std::chrono::minutes{1};; span *= 2) {
    const core::Instant start = std::max(from, until - span);
    std::deque<core::Instant> last;
    for (core::Instant time = after(start); time <= until && time < core::end_of_time;
         time = after(time)) {
      last.push_back(time);
      if (last.size() > count + 1) last.pop_front();
    }
    if (last.size() > count) return last.front();
    if (start == from) return from;
  }
}

}  // namespace weir::tx
