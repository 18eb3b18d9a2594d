#include "tools/systems/quota/sink.h"

#include <spdlog/spdlog.h>

#include "core/base/text.h"

namespace weir::quota {

Sink::Sink(const ipc::Segments& segments, Books& books, Counters& counters)
    : segments_(segments), books_(books), counters_(counters), clock_(segments.board()) {}

core::Counter Sink::last_link(core::CellId id) const {
  const std::uint32_t cell = number_of(id);
  if (cell >= counters_.cells()) return {};
  // An empty cell has no records to come, so whatever is in it is its last link.
  const core::Application* const application = counters_.application_in(cell);
  return application != nullptr ? core::Counter(0, application->version, {}, core::Mode::live)
                                : ipc::link_of(segments_.quota_counters()[cell].load());
}

void Sink::prefetch(const ipc::Slot& first) const {
  const std::uint32_t cell = number_of(first.cell());
  if (cell >= counters_.cells()) return;
  __builtin_prefetch(counters_.application_in(cell), 1);
  // An application that was asked for some records ago has arrived, and says where its tallies are.
  const std::uint32_t earlier = std::exchange(fetching_[fetches_++ % fetching_.size()], cell);
  if (const core::Application* const application = counters_.application_in(earlier)) {
    const auto bytes = std::as_bytes(application->tallies.all());
    for (std::size_t at = 0; at < std::min<std::size_t>(bytes.size() + 63, 256); at += 64) {
      if (!bytes.empty()) __builtin_prefetch(&bytes[std::min(at, bytes.size() - 1)], 1);
    }
  }
}

inline bool Sink::apply_call(const ipc::Record& record) try {
  const std::uint32_t cell = number_of(record.slots[0].cell());
  if (record.legs() != 1 || cell >= counters_.cells() || counters_.application_in(cell) == nullptr)
    return false;
  core::ByteReader in(record.body());
  use_.read(in);
  if (!books_.plan_issued(use_.plan) || use_.age > core::minute_of(record.time())) return false;
  core::Application& application = *counters_.application_in(cell);
  auto& metrics = books_.services().at(application.service).metrics;
  for (const core::MetricCharge& charge : use_.charges()) {
    if (core::raw(charge.metric) >= metrics.size()) return false;
    if (application.has_upstream())
      metrics[core::raw(charge.metric)].used = core::minute_of(record.time());
  }
  const std::string_view bytes = record.body().substr(0, record.body().size() - in.rest().size());
  const std::string_view rest = in.text();
  books_.count(
      application,
      record.kind() == ipc::RecordKind::report ? core::QuotaKind::report : core::QuotaKind::authrep,
      use_, bytes, record.time());
  // Its caller read the clock before that was set back, and has moved the cell's windows ahead.
  if (record.time() > counters_.last_turn() + std::chrono::minutes{1}) [[unlikely]] {
    if (record.time() > clock_.now()) counters_.enqueue(application);
  }
  if (!rest.empty()) apply_miss(ipc::RecordKind::quota_unchecked, rest, record.time());
  return true;
} catch (const core::Failure&) {
  return false;
}

bool Sink::apply(core::LaneId /*lane*/, const ipc::Record& record) {
  using ipc::RecordKind;
  if (record.kind() <= RecordKind::report) [[likely]] {
    return apply_call(record);
  }
  return record.legs() == 0 && record.kind() <= RecordKind::quota_unchecked &&
         apply_miss(record.kind(), record.body(), record.time());
}

bool Sink::apply_miss(ipc::RecordKind kind, std::string_view body, core::Instant time) {
  const auto miss = ipc::QuotaMiss::decode(body);
  if (!miss || miss->age > core::minute_of(time)) return false;
  const auto service = books_.services().find(miss->service);
  if (service == books_.services().end()) return true;  // removed, with all its usage
  if (kind == ipc::RecordKind::quota_unchecked) {
    apply_unchecked(*miss, service->second, time);
  } else if (listener_ && !can_answer(*miss, service->second)) {
    listener_(*miss);
  }
  return true;
}

void Sink::apply_unchecked(const ipc::QuotaMiss& miss, core::QuotaService& service,
                           core::Instant time) {
  const std::size_t unverified = service.unverified_metrics();
  const auto parent_of = [&](core::MetricId metric) {
    return miss.flat ? core::MetricId::none : service.metrics[core::raw(metric)].parent;
  };
  use_.clear();
  use_.plan = {};
  use_.age = miss.age;
  use_.flat = miss.flat;
  for (const auto& [name, amount] : miss.usage) {
    const core::QuotaUse before = use_;
    const auto metric = unverified < core::max_unverified_metrics ? service.metric_named(name)
                                                                  : service.find_metric(name);
    if (metric && use_.add(*metric, amount, false, parent_of)) continue;
    use_ = before;
    books_.counts()[core::Metric::quota_dropped] += static_cast<std::uint64_t>(amount);
  }
  if (service.unverified_metrics() != unverified) books_.save(service);
  core::Application* application = books_.find(service.id, true, miss.app);
  if (application == nullptr)
    application = &books_.enrol(service.id, miss.app, core::Author::unverified, time);
  books_.count(*application, core::QuotaKind::unchecked, use_,
               core::encoded(core::QuotaUse::max_size, [&](auto& out) { use_.write(out); }), time);
  if (application->cell != 0 && !counters_.is_queued(*application)) counters_.enqueue(*application);
}

// Whether what the caller missed was fetched while its record was in the lane.
bool Sink::can_answer(const ipc::QuotaMiss& miss, const core::QuotaService& service) {
  const core::Application* const application = books_.find(service.id, true, miss.app);
  const auto offered = [&](const auto& usage) { return service.offers(usage.first); };
  return application != nullptr && application->cell != 0 &&
         std::ranges::all_of(miss.usage, offered) &&
         (application->terms.all_keys ||
          std::ranges::count(application->terms.keys, miss.app_key) != 0);
}

bool Sink::repair(core::CellId id, core::Counter link) {
  const std::uint32_t cell = number_of(id);
  if (cell >= counters_.cells()) return false;
  core::Application* const application = counters_.application_in(cell);
  if (application == nullptr) return true;
  books_.mend(*application, link.version(), clock_.now());
  counters_.enqueue(*application);
  spdlog::error("a change to application {} had no sound record; see `weir check`",
                core::quote(application->label()));
  return true;
}

}  // namespace weir::quota
