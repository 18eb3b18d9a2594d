#include "tools/meter/report.h"

#include <boost/json/value.hpp>

#include "core/hash.h"
#include "core/text.h"
#include "tools/meter/calendar.h"
#include "tools/meter/money.h"
#include "tools/meter/usage_scan.h"

namespace weir::tools {
namespace {

using core::Decimal;
using core::Dimension;
using core::Instant;
using GroupKey = std::vector<std::string>;

// These bound the daemon's memory.
constexpr std::size_t most_groups = 1'000'000;
constexpr std::size_t most_unique_values = 30'000'000;

std::optional<Dimension> dimension_named(std::string_view name) {
  const auto* const found = std::ranges::find(core::dimension_names, name);
  if (found == core::dimension_names.end() || name == "type") return std::nullopt;
  return static_cast<Dimension>(found - core::dimension_names.begin());
}

// Gives each distinct key a number.
class KeyNumbers {
 public:
  std::uint32_t number_of(GroupKey key) {
    const auto [entry, added] =
        numbers_.try_emplace(std::move(key), static_cast<std::uint32_t>(keys_.size()));
    if (added) keys_.push_back(&entry->first);
    return entry->second;
  }
  [[nodiscard]] const GroupKey& key(std::uint32_t number) const { return *keys_[number]; }

 private:
  std::map<GroupKey, std::uint32_t> numbers_;
  std::vector<const GroupKey*> keys_;
};

// Sums usage up by a list of dimensions, `day` and `month`.
class Grouping {
 public:
  Grouping(const persist::Snapshot& snapshot, const Meter& meter, const Calendar& calendar,
           std::vector<std::string> by, std::string_view tenant)
      : events_(snapshot),
        meter_(meter),
        calendar_(calendar),
        by_(std::move(by)),
        tenant_(tenant) {}

  std::map<GroupKey, Decimal> scan(const persist::Snapshot& snapshot, Instant from, Instant to) {
    if (from == to) return {};
    const auto in_one_group = [&](Instant start, Instant end) {
      return period_of(start) == period_of(end - core::Duration{1});
    };
    UsageScan{meter_,
              from,
              to,
              in_one_group,
              std::bind_front(&Grouping::add, this),
              std::bind_front(&Grouping::add_value, this)}
        .run(snapshot);
    return values();
  }

 private:
  std::uint32_t period_of(Instant time) {
    if (std::exchange(last_time_, time) == time) return last_period_;
    const std::string day = calendar_.day_of(time);
    GroupKey key;
    for (const std::string& name : by_) {
      key.push_back(name == "day" ? day : day.substr(0, name == "month" ? 7 : 0));
    }
    return last_period_ = periods_.number_of(std::move(key));
  }

  void add(core::SeriesId series, Instant time, const core::Stats& stats) {
    if (const auto dimension = meter_.unique_dimension()) {
      const std::string_view text = events_.series(series)[*dimension];
      if (!text.empty()) add_value(series, time, core::hash(text, 0));
    } else if (const auto group = group_of(series, time)) {
      stats_of(*group) += stats;
    }
  }

  void add_value(core::SeriesId series, Instant time, std::uint64_t value) {
    const auto group = group_of(series, time);
    if (!group || !values_.emplace(*group, value).second) return;
    if (values_.size() > most_unique_values) throw too_large("unique values", most_unique_values);
    ++stats_of(*group).count;
  }

  [[nodiscard]] std::map<GroupKey, Decimal> values() const {
    std::map<GroupKey, Decimal> values;
    for (const auto& [group, stats] : groups_) {
      GroupKey key = owners_.key(static_cast<std::uint32_t>(group >> 32U));
      for (std::size_t i = 0; i < key.size(); ++i) {
        key[i] += periods_.key(static_cast<std::uint32_t>(group))[i];
      }
      values.emplace(std::move(key), value_of(stats));
    }
    return values;
  }

  static core::Failure too_large(std::string_view what, std::size_t most) {
    return core::bad_input(core::concat("the report has over ", most, " ", what,
                                        "; narrow its range, or give a tenant"));
  }

  // Empty if the series is not wanted.
  std::optional<std::uint64_t> group_of(core::SeriesId id, Instant time) {
    const auto [entry, added] = owner_of_.try_emplace(id);
    if (added) entry->second = find_owner(events_.series(id));
    const std::optional<std::uint32_t> owner = entry->second;
    return owner ? std::optional((std::uint64_t{*owner} << 32U) | period_of(time)) : std::nullopt;
  }

  std::optional<std::uint32_t> find_owner(const core::Series& series) {
    if (series[Dimension::type] != meter_.type ||
        (!tenant_.empty() && series[Dimension::tenant] != tenant_)) {
      return std::nullopt;
    }
    GroupKey key;
    for (const std::string& name : by_) {
      const auto dimension = dimension_named(name);
      key.emplace_back(dimension ? series[*dimension] : "");
    }
    return owners_.number_of(std::move(key));
  }

  core::Stats& stats_of(std::uint64_t group) {
    if (groups_.size() > most_groups) throw too_large("rows", most_groups);
    return groups_[group];
  }

  [[nodiscard]] Decimal value_of(const core::Stats& stats) const {
    switch (meter_.aggregate) {
      case Aggregate::sum:
        return stats.sum;
      case Aggregate::avg:
        return stats.sum.divided_by(stats.count);
      case Aggregate::min:
        return stats.min;
      case Aggregate::max:
        return stats.max;
      case Aggregate::latest:
        return stats.latest;
      default:
        return Decimal(static_cast<std::int64_t>(stats.count));
    }
  }

  persist::EventReader events_;
  const Meter& meter_;
  const Calendar& calendar_;
  std::vector<std::string> by_;
  std::string_view tenant_;
  // A group is an owner's number and a period's. Each one's key is empty where the other's is not.
  KeyNumbers owners_;
  KeyNumbers periods_;
  boost::unordered_flat_map<core::SeriesId, std::optional<std::uint32_t>> owner_of_;
  boost::unordered_flat_map<std::uint64_t, core::Stats> groups_;
  boost::unordered_flat_set<std::pair<std::uint64_t, std::uint64_t>> values_;
  Instant last_time_ = core::never;
  std::uint32_t last_period_ = 0;
};

struct Charged {
  Decimal value;
  Decimal cost;
};

// The keys start with the tenant and the month, which the tiers apply to, and then the day or the
// month again. Each of those costs what it adds to its month so far, and the rows within it share
// that by their usage. So every grouping, and every way to cut the range, has the same total.
// `so_far` is by tenant and month, and starts as the usage before the range.
std::map<GroupKey, Charged> charge_by_month(const Meter& meter,
                                            const std::map<GroupKey, Decimal>& values,
                                            std::map<GroupKey, Decimal> so_far) {
  std::map<GroupKey, Charged> rows;
  for (auto first = values.begin(); first != values.end();) {
    const auto key = first->first.begin();
    Decimal& usage = so_far[{key, key + 2}];
    const Decimal paid = cost_of(meter, usage);
    std::vector<Decimal> parts;
    for (auto at = first; at != values.end() && std::equal(key, key + 3, at->first.begin()); ++at) {
      usage += parts.emplace_back(at->second);
    }
    const Decimal added = Decimal::from_units(cost_of(meter, usage).units() - paid.units());
    for (const Decimal cost : apportion(added, parts)) {
      Charged& row = rows[{first->first.begin() + 3, first->first.end()}];
      row.value += first->second;
      row.cost += cost;
      ++first;
    }
  }
  return rows;
}

std::map<GroupKey, Charged> charge_each(const Meter& meter,
                                        const std::map<GroupKey, Decimal>& values) {
  std::map<GroupKey, Charged> rows;
  for (const auto& [key, value] : values) {
    rows.emplace_hint(rows.end(), key, Charged{value, cost_of(meter, value)});
  }
  return rows;
}

boost::json::value exact_json(Decimal number) {
  const std::string text = number.to_string();
  const auto whole = core::parse_integer(text);
  return whole ? boost::json::value(*whole) : boost::json::value(text);
}

}  // namespace

std::vector<std::string> report_groups(std::string_view by) {
  std::vector<std::string> names;
  while (!by.empty()) {
    const std::string name(core::trim(core::take_until(by, ',')));
    if (!dimension_named(name) && name != "day" && name != "month") {
      throw core::bad_input(
          "a report cannot be by " + core::quote(name) +
          "; it can by tenant, subtenant, app, app_id, account, gateway, day and month");
    }
    if (std::ranges::count(names, name) == 0) names.push_back(name);
  }
  return names;
}

std::vector<boost::json::object> make_report(const persist::Snapshot& snapshot,
                                             const MeteringConfig& config,
                                             const ReportQuery& query) {
  const Meter& meter = config.meter(query.meter);
  const Calendar calendar(query.time_zone.empty() ? config.time_zone : query.time_zone);
  const Instant from = query.from.empty() ? Instant{} : calendar.parse(query.from);
  const Instant to = query.to.empty() ? core::end_of_time : calendar.parse(query.to);
  if (from > to) throw core::bad_input("the range ends before it starts");
  const std::vector<std::string> by = report_groups(query.by);
  const auto usage = [&](const std::vector<std::string>& groups, Instant start, Instant end) {
    return Grouping(snapshot, meter, calendar, groups, query.tenant).scan(snapshot, start, end);
  };
  std::map<GroupKey, Charged> charged;
  if (meter.tiers.size() > 1 && meter.adds_up()) {
    std::vector<std::string> finer{"tenant", "month",
                                   std::ranges::count(by, "day") != 0 ? "day" : "month"};
    finer.insert(finer.end(), by.begin(), by.end());
    const std::string month = calendar.day_of(from).substr(0, 7);
    const Instant month_start = month > "1970-01" ? calendar.parse(month) : Instant{};
    charged = charge_by_month(meter, usage(finer, from, to),
                              usage({"tenant", "month"}, month_start, from));
  } else {
    charged = charge_each(meter, usage(by, from, to));
  }
  const bool undefined =
      charged.empty() && !meter.adds_up() && meter.aggregate != Aggregate::unique;
  if (by.empty()) charged.try_emplace({});

  std::vector<boost::json::object> rows;
  rows.reserve(charged.size());
  for (const auto& [key, figures] : charged) {
    boost::json::object& row = rows.emplace_back();
    for (std::size_t i = 0; i < by.size(); ++i) {
      row[by[i]] = key[i];
    }
    row["value"] = undefined ? nullptr : exact_json(figures.value);
    row["cost"] = meter.tiers.empty() ? nullptr : boost::json::value(figures.cost.to_string(2));
  }
  return rows;
}

}  // namespace weir::tools
