#include "core/quota/terms.h"

#include <algorithm>

#include "core/base/text.h"

namespace weir::core::inline quota {
namespace {

bool is_plain(std::string_view text, std::size_t most) {
  const auto control = [](char byte) { return static_cast<unsigned char>(byte) < ' '; };
  return !text.empty() && text.size() <= most && is_utf8(text) &&
         std::ranges::none_of(text, control);
}

}  // namespace

std::string_view name_of(Author author) {
  constexpr std::array names{"configuration", "command", "retired", "upstream", "unverified"};
  return names.at(raw(author));
}

bool is_credential(std::string_view text) noexcept { return is_plain(text, max_credential_size); }

bool is_metric_name(std::string_view text) noexcept {
  return is_plain(text, max_key_size) && text.find_first_of(" []") == std::string_view::npos;
}

bool QuotaPlan::limits_counter(MetricId metric, Period period) const {
  return std::ranges::any_of(limits, [&](const QuotaLimit& limit) {
    return limit.metric == metric && limit.period == period;
  });
}

std::string QuotaPlan::encode() const {
  std::string out = packed(name, fetched);
  for (const QuotaLimit& limit : limits) {
    pack(out, limit.max, limit.metric, limit.period);
  }
  return out;
}

QuotaPlan QuotaPlan::decode(std::string_view bytes) {
  ByteReader in(bytes);
  QuotaPlan plan{.name = std::string(in.text()), .limits = {}, .fetched = in.number<bool>()};
  while (!in.done()) {
    plan.limits.push_back({.max = in.number<Units>(),
                           .metric = in.number<MetricId>(),
                           .period = in.number<Period>()});
  }
  return plan;
}

std::optional<MetricId> QuotaService::find_metric(std::string_view metric) const {
  const auto found = std::ranges::find(metrics, metric, &Metric::name);
  if (found == metrics.end()) return std::nullopt;
  return static_cast<MetricId>(found - metrics.begin());
}

bool QuotaService::offers(std::string_view metric) const {
  const auto found = find_metric(metric);
  return found && metrics[raw(*found)].offered;
}

std::size_t QuotaService::offered_metrics() const {
  return static_cast<std::size_t>(std::ranges::count(metrics, true, &Metric::offered));
}

std::size_t QuotaService::unverified_metrics() const {
  const auto unverified = [](const Metric& metric) {
    return !metric.offered && !metric.name.empty();
  };
  return static_cast<std::size_t>(std::ranges::count_if(metrics, unverified));
}

std::optional<MetricId> QuotaService::metric_named(std::string_view metric) {
  if (const auto known = find_metric(metric)) return known;
  if (const auto free = find_metric("")) {
    metrics[raw(*free)] = {std::string(metric)};
    return free;
  }
  if (metrics.size() == max_metric_places) return std::nullopt;
  metrics.push_back({std::string(metric)});
  return static_cast<MetricId>(metrics.size() - 1);
}

bool QuotaService::feeds(MetricId metric, MetricId other) const {
  while (metric != other && raw(metric) < metrics.size()) {
    metric = metrics[raw(metric)].parent;
  }
  return metric == other;
}

bool QuotaService::set_parent(MetricId child, MetricId parent) {
  if (feeds(parent, child)) return false;
  metrics[raw(child)].parent = parent;
  return true;
}

std::string QuotaService::encode() const {
  std::string out =
      packed(id, name, author, token, suspended, upstream, lets_through, shared, metrics.size());
  for (const Metric& metric : metrics) {
    pack(out, metric.name, metric.parent, metric.offered, metric.learned);
  }
  for (const auto& [plan_name, plan] : plans) {
    pack(out, plan_name, plan.id, plan.author);
  }
  return out;
}

QuotaService QuotaService::decode(std::string_view bytes) {
  ByteReader in(bytes);
  QuotaService service{.id = in.number<ServiceId>(),
                       .name = std::string(in.text()),
                       .author = in.number<Author>(),
                       .token = std::string(in.text()),
                       .suspended = in.number<bool>(),
                       .upstream = in.number<bool>(),
                       .lets_through = in.number<bool>(),
                       .shared = in.number<bool>()};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    service.metrics.push_back({.name = std::string(in.text()),
                               .parent = in.number<MetricId>(),
                               .offered = in.number<bool>(),
                               .learned = in.number<bool>()});
  }
  while (!in.done()) {
    const std::string name(in.text());
    service.plans[name] = {.id = in.number<PlanId>(), .author = in.number<Author>()};
  }
  return service;
}

}  // namespace weir::core::inline quota
