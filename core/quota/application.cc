#include "core/quota/application.h"

#include <map>

#include "core/base/text.h"

namespace weir::core::inline quota {
namespace {

constexpr Minute minutes_a_day = 24 * 60;
constexpr Minute least_doubtful_gap = 60;

[[gnu::noinline]] void keep_lapsed(const Tallies::Tally& tally, Lapsed over,
                                   std::vector<LapsedCount>& kept) {
  for (Period period = Period::hour; period != Period::eternity; period = next(period)) {
    const Units value = tally.values.at(raw(period));
    if (!over.has(period) || value == 0) continue;
    std::erase_if(kept, [&](const LapsedCount& old) {
      return old.metric == tally.metric && old.period == period;
    });
    kept.push_back({tally.metric, period, tally.minute, value});
  }
}

}  // namespace

Units Tallies::value(MetricId metric, Period period, Minute now) const {
  const auto found = std::ranges::find(tallies_, metric, &Tally::metric);
  if (found == tallies_.end()) return 0;
  const bool over = Lapsed(found->minute, std::max(now, found->minute)).has(period);
  return over ? 0 : found->values.at(raw(period));
}

bool Tallies::is_ahead(MetricId metric, Minute now) const {
  const auto found = std::ranges::find(tallies_, metric, &Tally::metric);
  return found != tallies_.end() && found->minute > now;
}

inline Tallies::Tally& Tallies::at(MetricId metric, Minute now, std::vector<LapsedCount>* lapsed) {
  const auto found = std::ranges::find(tallies_, metric, &Tally::metric);
  if (found == tallies_.end()) return tallies_.emplace_back(Tally{metric, now});
  if (now > found->minute) {
    const Lapsed over(found->minute, now);
    if (lapsed != nullptr && now - found->minute >= least_doubtful_gap)
      keep_lapsed(*found, over, *lapsed);
    for (Period period{}; period != Period::eternity; period = next(period)) {
      if (over.has(period)) found->values[raw(period)] = 0;
    }
    found->minute = now;
  }
  return *found;
}

void Tallies::add(const QuotaUse& use, Minute now, std::vector<LapsedCount>* lapsed) {
  for (const MetricCharge& charge : use.charges()) {
    Tally& tally = at(charge.metric, now, lapsed);
    if (use.age == 0 && !charge.set) [[likely]] {
      for (Units& value : tally.values) {
        value = sum_of(value, charge.total);
      }
      continue;
    }
    const Lapsed over(use.age == 0 ? tally.minute : now - use.age, tally.minute);
    for (std::size_t i = 0; i < tally.values.size(); ++i) {
      if (!over.has(static_cast<Period>(i))) tally.values[i] = charge.applied_to(tally.values[i]);
    }
  }
}

void Tallies::set(MetricId metric, Period period, Units value, Minute now) {
  at(metric, now).values.at(raw(period)) = value;
}

void Tallies::erase(MetricId metric) {
  std::erase_if(tallies_, [&](const Tally& tally) { return tally.metric == metric; });
}

bool Tallies::rewind(Minute now) {
  bool moved = false;
  for (Tally& tally : tallies_) {
    moved |= tally.minute > now;
    tally.minute = std::min(tally.minute, now);
  }
  return moved;
}

void Tallies::write(std::string& out) const {
  pack(out, tallies_.size());
  for (const Tally& tally : tallies_) {
    pack(out, tally.metric, tally.minute);
    for (const Units value : tally.values) {
      pack(out, value);
    }
  }
}

void Tallies::read(ByteReader& in) {
  for (std::uint64_t left = in.number(); left > 0; --left) {
    Tally& tally = tallies_.emplace_back(
        Tally{.metric = in.number<MetricId>(), .minute = in.number<Minute>()});
    for (Units& value : tally.values) {
      value = in.number<Units>();
    }
  }
}

Units Backlog::units() const {
  Units sum = 0;
  for (const Unreported& item : items_) {
    sum = sum_of(sum, item.units);
  }
  return sum;
}

bool Backlog::has(MetricId metric) const {
  return std::ranges::find(items_, metric, &Unreported::metric) != items_.end();
}

Units Backlog::within(const QuotaService& service, MetricId metric, Period period,
                      Minute now) const {
  const Instant start = window_start(period, now);
  Units sum = 0;
  for (const Unreported& item : items_) {
    const bool feeds = item.flat ? item.metric == metric : service.feeds(item.metric, metric);
    if (feeds && start_of(item.minute) >= start) sum = sum_of(sum, item.units);
  }
  return sum;
}

void Backlog::add(const Unreported& item, Minute now) {
  auto place = items_.end();
  for (; place != items_.begin() && (place - 1)->minute >= item.minute; --place) {
    Unreported& other = *(place - 1);
    if (other.minute != item.minute || other.metric != item.metric || other.flat != item.flat)
      continue;
    other.units = sum_of(other.units, item.units);
    return;
  }
  items_.insert(place, item);
  if (items_.size() > std::max<std::size_t>(2 * roomy_, 128)) coarsen(now);
}

bool Backlog::rewind(Minute now) {
  if (items_.empty() || items_.back().minute <= now) return false;
  for (Unreported& item : items_) {
    item.minute = std::min(item.minute, now);
  }
  return true;
}

// A merged item takes the time of its last part.
void Backlog::coarsen(Minute now) {
  std::map<std::tuple<Minute, MetricId, bool>, Unreported> merged;
  for (const Unreported& item : items_) {
    Minute group = item.minute >= now ? item.minute + 60 : item.minute / 60 * 60;
    if (item.minute + minutes_a_day < now) group = 0;
    Unreported& sum = merged[{group, item.metric, item.flat}];
    sum = {item.minute, item.metric, item.flat, sum_of(sum.units, item.units)};
  }
  items_.clear();
  for (const auto& [group, item] : merged) {
    items_.push_back(item);
  }
  std::ranges::sort(items_, {}, &Unreported::minute);
  roomy_ = items_.size();
}

void Backlog::write(std::string& out) const {
  pack(out, items_.size());
  for (const Unreported& item : items_) {
    pack(out, item.minute, item.metric, item.flat, item.units);
  }
}

void Backlog::read(ByteReader& in) {
  for (std::uint64_t left = in.number(); left > 0; --left) {
    items_.push_back({.minute = in.number<Minute>(),
                      .metric = in.number<MetricId>(),
                      .flat = in.number<bool>(),
                      .units = in.number<Units>()});
  }
}

std::string Application::label() const {
  return name.by_user_key ? concat("user-key-", raw(id)) : name.text;
}

Units Application::rewound_value(MetricId metric, Period period, Minute now) const {
  const Units value = tallies.value(metric, period, now);
  const auto earlier = std::ranges::find_if(lapsed, [&](const LapsedCount& count) {
    return count.metric == metric && count.period == period &&
           !Lapsed(count.minute, now).has(period);
  });
  return earlier != lapsed.end() && tallies.is_ahead(metric, now) ? sum_of(value, earlier->value)
                                                                  : value;
}

void Application::count(const QuotaUse& use, Instant time) {
  const Minute now = minute_of(time);
  tallies.add(use, now, has_upstream() ? nullptr : &lapsed);
  if (!has_upstream()) return;
  for (const MetricCharge& charge : use.charges()) {
    if (charge.own != 0) pending.add({now - use.age, charge.metric, use.flat, charge.own}, now);
  }
}

std::string Application::encode() const {
  std::string out = packed(id, last, version, author, service, cell, name.by_user_key, name.text,
                           fetched_plan, vouched, trouble, terms.plan, terms.user_key, terms.state,
                           terms.all_keys, terms.keys.size());
  for (const std::string& key : terms.keys) {
    pack(out, key);
  }
  tallies.write(out);
  pending.write(out);
  sent.write(out);
  for (const LapsedCount& count : lapsed) {
    pack(out, count.metric, count.period, count.minute, count.value);
  }
  return out;
}

Application Application::decode(std::string_view bytes) {
  ByteReader in(bytes);
  Application application{
      .id = in.number<AppId>(),
      .last = in.number<Sequence>(),
      .version = in.number(),
      .author = in.number<Author>(),
      .service = in.number<ServiceId>(),
      .cell = in.number<std::uint32_t>(),
      .name = {.by_user_key = in.number<bool>(), .text = std::string(in.text())},
      .fetched_plan = in.number<PlanId>(),
      .vouched = in.number<bool>(),
      .trouble = std::string(in.text())};
  application.terms = {.plan = std::string(in.text()),
                       .user_key = std::string(in.text()),
                       .state = in.number<AppState>(),
                       .all_keys = in.number<bool>()};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    application.terms.keys.emplace_back(in.text());
  }
  application.tallies.read(in);
  application.pending.read(in);
  application.sent.read(in);
  while (!in.done()) {
    application.lapsed.push_back({.metric = in.number<MetricId>(),
                                  .period = in.number<Period>(),
                                  .minute = in.number<Minute>(),
                                  .value = in.number<Units>()});
  }
  return application;
}

}  // namespace weir::core::inline quota
