#include "tools/systems/quota/describer.h"

#include "core/quota/entry.h"
#include "persist/quota/tables.h"

namespace weir::quota {

Describer::Describer(const persist::Snapshot& snapshot)
    : snapshot_(snapshot), services_(persist::load_services(snapshot)) {}

std::string_view Describer::kind_of(const core::Frame& frame) const {
  return engine::name_of_kind(frame, core::raw(core::QuotaKind::authrep), core::quota_kind_names);
}

// The names of metrics are removed with their service. After that a metric is shown by its number.
std::string Describer::metric_name(core::ServiceId service, core::MetricId metric,
                                   core::Sequence entry) const {
  if (auto former = persist::former_metric_name(snapshot_, service, metric, entry))
    return *std::move(former);
  const auto found = services_.find(service);
  const auto number = core::raw(metric);
  const bool known = found != services_.end() && number < found->second.metrics.size();
  return known ? found->second.metrics[number].name : std::to_string(number);
}

void Describer::add_fields(const core::Frame& frame, Change& change) {
  core::QuotaEntry entry;
  entry.read(frame);
  const auto label = persist::load_app_label(snapshot_, entry.app);
  if (!label) throw core::damaged("a record's application is missing; run `weir check`");
  change.fields = {{"service", label->service_name}, {"app", label->app}};
  const auto name_of = [&](core::MetricId metric) {
    return metric_name(label->service, metric, frame.sequence);
  };
  for (const core::MetricCharge& charge : entry.use.charges()) {
    change.fields.emplace_back((charge.set ? "set." : "usage.") + name_of(charge.metric),
                               charge.total);
  }
  if (entry.kind == core::QuotaKind::adjust) {
    change.fields.emplace_back("metric", name_of(entry.counter.metric));
    change.fields.emplace_back("period", std::string(core::name_of(entry.counter.period)));
  } else if (entry.kind == core::QuotaKind::clear) {
    change.fields.emplace_back("metric", name_of(entry.counter.metric));
    change.fields.emplace_back("units", entry.units);
  } else if (entry.kind == core::QuotaKind::flush) {
    change.fields.emplace_back("outcome",
                               std::string(core::flush_outcome_names.at(core::raw(entry.outcome))));
  }
  if (entry.kind >= core::QuotaKind::remove && entry.kind <= core::QuotaKind::flush) {
    change.fields.emplace_back("units", entry.units);
  }
}

}  // namespace weir::quota
