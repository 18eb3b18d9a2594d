#include "core/tx/cron.h"

#include <algorithm>
#include <array>
#include <vector>

#include "core/base/failure.h"
#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

struct CronField {
  std::string_view name;
  std::int64_t least;
  std::int64_t most;
  std::string_view words;  // of three letters each, from `least` on
};
constexpr std::array<CronField, 5> cron_fields{
    {{"minute", 0, 59, ""},
     {"hour", 0, 23, ""},
     {"day of the month", 1, 31, ""},
     {"month", 1, 12, "janfebmaraprmayjunjulaugsepoctnovdec"},
     {"day of the week", 0, 7, "sunmontuewedthufrisat"}}};

constexpr std::array<std::pair<std::string_view, std::string_view>, 7> cron_words{
    {{"@hourly", "0 * * * *"},
     {"@daily", "0 0 * * *"},
     {"@midnight", "0 0 * * *"},
     {"@weekly", "0 0 * * 0"},
     {"@monthly", "0 0 1 * *"},
     {"@yearly", "0 0 1 1 *"},
     {"@annually", "0 0 1 1 *"}}};

std::int64_t read_cron_value(const CronField& field, std::string_view text) {
  for (std::size_t at = 0; at < field.words.size(); at += 3) {
    if (equal_ignoring_case(text, field.words.substr(at, 3)))
      return field.least + static_cast<std::int64_t>(at / 3);
  }
  const std::int64_t value = parse_integer(text).value_or(-1);
  if (value >= field.least && value <= field.most) return value;
  throw bad_input(concat("the ", field.name, " must be from ", field.least, " to ", field.most,
                         ", and is ", quote(text)));
}

// One of `*`, `N` and `N-M`, with or without `/STEP`.
void read_cron_range(const CronField& field, std::string_view text, std::bitset<64>& values) {
  const std::size_t slash = text.find('/');
  const bool has_step = slash != std::string_view::npos;
  const std::int64_t step = has_step ? parse_integer(text.substr(slash + 1)).value_or(0) : 1;
  if (step < 1 || step > field.most) {
    throw bad_input(concat("the step in ", quote(text), " must be from 1 to ", field.most));
  }
  const std::string_view range = text.substr(0, slash);
  const std::size_t dash = range.find('-');
  const std::int64_t first =
      range == "*" ? field.least : read_cron_value(field, range.substr(0, dash));
  std::int64_t last = range == "*" || has_step ? field.most : first;
  if (dash != std::string_view::npos) last = read_cron_value(field, range.substr(dash + 1));
  if (last == 0 && first > 0 && field.most == 7) last = 7;  // as in "fri-sun"
  if (last < first) throw bad_input(concat("the range ", quote(range), " runs backwards"));
  for (std::int64_t value = first; value <= last; value += step) {
    values.set(static_cast<std::size_t>(value));
  }
}

std::bitset<64> read_cron_field(const CronField& field, std::string_view text) {
  std::bitset<64> values;
  for (auto ranges = std::ranges::count(text, ',') + 1; ranges > 0; --ranges) {
    read_cron_range(field, take_until(text, ','), values);
  }
  return values;
}

std::vector<std::string_view> cron_words_of(std::string_view line) {
  line = trim(line);
  for (const auto& [word, meaning] : cron_words) {
    if (equal_ignoring_case(line, word)) line = meaning;
  }
  std::vector<std::string_view> words;
  while (!line.empty()) {
    words.push_back(line.substr(0, line.find_first_of(" \t")));
    line = trim(line.substr(words.back().size()));
  }
  return words;
}

}  // namespace

Cron::Cron(std::string_view line) {
  const std::vector<std::string_view> words = cron_words_of(line);
  if (words.size() != cron_fields.size()) {
    throw bad_input(concat(quote(line), " must have five fields: minute, hour, day of the month, ",
                           "month and day of the week, as in \"30 2 * * mon-fri\""));
  }
  const std::array values{&minutes_, &hours_, &days_, &months_, &weekdays_};
  for (std::size_t i = 0; i < values.size(); ++i) {
    *values[i] = read_cron_field(cron_fields[i], words[i]);
  }
  if (weekdays_[7]) weekdays_.set(0);
  either_day_ = !words[2].starts_with('*') && !words[4].starts_with('*');
  if (!at_or_after(WallMinute{})) throw bad_input(concat(quote(line), " names no day that exists"));
}

bool Cron::matches(std::chrono::local_days day) const {
  const std::chrono::year_month_day date{day};
  const bool by_date = days_[unsigned{date.day()}];
  const bool by_week = weekdays_[std::chrono::weekday{day}.c_encoding()];
  return months_[unsigned{date.month()}] && (either_day_ ? by_date || by_week : by_date && by_week);
}

std::optional<WallMinute> Cron::at_or_after(WallMinute from) const {
  using std::chrono::days;
  constexpr days longest_gap{41 * 366};  // between two 29ths of February on one day of the week
  const auto first = std::chrono::floor<days>(from);
  auto minute = static_cast<std::size_t>((from - first).count());
  for (auto day = first; day < first + longest_gap; ++day, minute = 0) {
    if (!matches(day)) continue;
    for (; minute < std::size_t{24} * 60; ++minute) {
      if (hours_[minute / 60] && minutes_[minute % 60]) return day + std::chrono::minutes{minute};
    }
  }
  return std::nullopt;
}

}  // namespace weir::core::inline tx
