#pragma once

// The five fields of a cron line, as crontab(5) has them. Its times are on a wall clock, and know
// no time zone.

#include <bitset>
#include <chrono>
#include <optional>
#include <string_view>

namespace weir::core::inline tx {

using WallMinute = std::chrono::local_time<std::chrono::minutes>;

class Cron {
 public:
  // Throws `bad_input`, also for a line that no day can match.
  explicit Cron(std::string_view line);

  // The first minute that matches, from this one on. Empty if none ever does.
  [[nodiscard]] std::optional<WallMinute> at_or_after(WallMinute from) const;
  // Whether it runs in every hour of a day.
  [[nodiscard]] bool is_hourly() const { return hours_.count() == 24; }

 private:
  using Values = std::bitset<64>;

  [[nodiscard]] bool matches(std::chrono::local_days day) const;

  Values minutes_;
  Values hours_;
  Values days_;
  Values months_;
  Values weekdays_;          // from Sunday, which is 0
  bool either_day_ = false;  // both kinds of day are narrowed, so one of them is enough
};

}  // namespace weir::core::inline tx
