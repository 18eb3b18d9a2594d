#include "core/quota/fetch_rules.h"

#include <algorithm>

namespace weir::core::inline quota {
namespace {

// A reply lists all the children of each limited metric. So a child that an earlier reply listed,
// and this one does not, has left its parent. True if one has.
bool drop_lost_parents(QuotaService& service, const Fetched& fetched) {
  bool dropped = false;
  for (QuotaService::Metric& metric : service.metrics) {
    if (!metric.learned || metric.parent == MetricId::none) continue;
    const std::string& parent = service.metrics.at(raw(metric.parent)).name;
    if (std::ranges::count(fetched.counters, parent, &Fetched::Counter::metric) != 0 &&
        std::ranges::count(fetched.parents, std::pair(metric.name, parent)) == 0) {
      metric.parent = MetricId::none;
      dropped = true;
    }
  }
  return dropped;
}

}  // namespace

LearnedMetrics learn_metrics(QuotaService& service, const Wanted& wanted, const Fetched& fetched,
                             Minute now) {
  LearnedMetrics learned;
  const auto offer = [&](std::string_view name) {
    const bool may_offer = service.offers(name) || service.offered_metrics() < max_metrics;
    const auto metric = may_offer ? service.metric_named(name) : std::nullopt;
    learned.fit &= metric.has_value();
    if (!metric) return MetricId::none;
    learned.changed |= !std::exchange(service.metrics[raw(*metric)].offered, true);
    service.metrics[raw(*metric)].used = now;
    return *metric;
  };
  if (fetched.metrics_known) std::ranges::for_each(wanted.metrics, offer);
  for (const Fetched::Counter& counter : fetched.counters) {
    offer(counter.metric);
  }
  learned.changed |= drop_lost_parents(service, fetched);
  for (const auto& [child_name, parent_name] : fetched.parents) {
    const MetricId child = offer(child_name);
    const MetricId parent = offer(parent_name);
    if (learned.fit && service.metrics[raw(child)].parent != parent) {
      learned.changed |= service.set_parent(child, parent);
      service.metrics[raw(child)].learned = true;
    }
  }
  return learned;
}

QuotaPlan plan_in(const QuotaService& service, const Fetched& fetched) {
  QuotaPlan plan{.name = fetched.terms.plan, .limits = {}, .fetched = true};
  for (const Fetched::Counter& counter : fetched.counters) {
    plan.limits.push_back({.max = counter.max,
                           .metric = service.find_metric(counter.metric).value_or(MetricId{}),
                           .period = counter.period});
  }
  return plan;
}

AppTerms with_proven_keys(AppTerms fetched, std::span<const std::string> proven) {
  if (fetched.all_keys || proven.size() >= most_proven_keys) return fetched;
  for (const std::string& key : proven) {
    if (std::ranges::count(fetched.keys, key) == 0) fetched.keys.push_back(key);
  }
  return fetched;
}

std::optional<Units> counter_after_fetch(const Application& application,
                                         const QuotaService& service, const Fetched& fetched,
                                         const Fetched::Counter& counter, Minute now) {
  const MetricId metric = service.find_metric(counter.metric).value_or(MetricId{});
  const Instant ours = window_start(counter.period, now);
  // With clocks that differ, the upstream's present window stands for the plane's. The backlog is
  // then reported without its times, so all of it will count in that window.
  const Instant theirs = fetched.clock_differs ? ours : counter.start.value_or(ours);
  const Period span = fetched.clock_differs ? Period::eternity : counter.period;
  if (theirs < ours) return std::nullopt;
  Units value = counter.value;
  for (const Backlog* backlog : {&application.pending, &application.sent}) {
    value = sum_of(value, backlog->within(service, metric, span, now));
  }
  if (theirs == ours) return value;
  return std::max(value, application.tallies.value(metric, counter.period, now));
}

ClockMatch match_clocks(Fetched::Clock theirs, Instant asked, Instant now) {
  constexpr std::chrono::seconds tolerance{30};
  if (now + tolerance < theirs.earliest || asked - tolerance > theirs.latest) {
    return ClockMatch::differs;
  }
  return theirs.latest - theirs.earliest <= std::chrono::minutes{1} ? ClockMatch::agrees
                                                                    : ClockMatch::unknown;
}

}  // namespace weir::core::inline quota
