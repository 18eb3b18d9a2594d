#include "core/quota/metric_rules.h"

#include <algorithm>

namespace weir::core::inline quota {
namespace {

// Adds to `ids` the metrics that are `wanted`, and then the ancestors of them all.
MetricIds with_ancestors(const QuotaService& service, MetricIds ids, const auto& wanted) {
  for (MetricId id{}; raw(id) < service.metrics.size(); id = next(id)) {
    if (!wanted(service.metrics[raw(id)]) && !ids.contains(id)) continue;
    ids.insert(id);
    MetricId above = service.metrics[raw(id)].parent;
    while (above != MetricId::none && ids.insert(above).second) {
      above = service.metrics.at(raw(above)).parent;
    }
  }
  return ids;
}

bool is_offered(const QuotaService::Metric& metric) { return metric.offered; }

}  // namespace

std::size_t named_metrics(const QuotaService& service) {
  return service.offered_metrics() + service.unverified_metrics();
}

bool mark_leaving(QuotaService& service, MetricIds kept, std::uint64_t review) {
  kept = with_ancestors(service, std::move(kept), is_offered);
  bool marked = false;
  for (MetricId id{}; raw(id) < service.metrics.size(); id = next(id)) {
    QuotaService::Metric& metric = service.metrics[raw(id)];
    if (metric.name.empty() || metric.leaving != 0 || kept.contains(id)) continue;
    metric.leaving = review;
    marked = true;
  }
  return marked;
}

void keep_offered(QuotaService& service) {
  const auto stays = [](const QuotaService::Metric& metric) { return metric.leaving == 0; };
  if (std::ranges::all_of(service.metrics, stays)) return;
  for (const MetricId id : with_ancestors(service, {}, is_offered)) {
    service.metrics[raw(id)].leaving = 0;
  }
}

std::vector<MetricId> take_leavers(QuotaService& service, MetricIds held, std::uint64_t review) {
  held = with_ancestors(service, std::move(held), [&](const QuotaService::Metric& metric) {
    return metric.leaving != review;
  });
  std::vector<MetricId> leavers;
  for (MetricId id{}; raw(id) < service.metrics.size(); id = next(id)) {
    QuotaService::Metric& metric = service.metrics[raw(id)];
    if (metric.leaving != review) continue;
    metric.leaving = 0;
    if (!held.contains(id)) leavers.push_back(id);
  }
  return leavers;
}

void withdraw_idle_metrics(QuotaService& service, MetricIds kept, std::size_t count) {
  kept = with_ancestors(service, std::move(kept), [](const QuotaService::Metric& metric) {
    return metric.parent != MetricId::none && !metric.learned;
  });
  std::vector<QuotaService::Metric*> idle;
  for (MetricId id{}; raw(id) < service.metrics.size(); id = next(id)) {
    MetricId above = id;
    while (above != MetricId::none && !kept.contains(above)) {
      above = service.metrics.at(raw(above)).parent;
    }
    QuotaService::Metric& metric = service.metrics[raw(id)];
    if (metric.offered && above == MetricId::none) idle.push_back(&metric);
  }
  std::ranges::sort(
      idle, {}, [](const QuotaService::Metric* metric) { return std::pair(metric->used, metric); });
  for (QuotaService::Metric* const metric : std::span(idle).first(std::min(count, idle.size()))) {
    metric->offered = false;
  }
}

}  // namespace weir::core::inline quota
