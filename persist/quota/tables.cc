#include "persist/quota/tables.h"

#include "core/quota/entry.h"
#include "persist/store/journal.h"
#include "persist/store/pieces.h"
#include "persist/store/progress.h"

namespace weir::persist::inline quota {
namespace {

constexpr std::string_view last_ids_key = "quota.ids";
constexpr std::string_view last_plan_key = "quota.last_plan";
constexpr std::string_view former_metric_prefix = "quota.metric.";

std::string former_metric_key(FormerMetric former) {
  return std::string(former_metric_prefix) + key_of(former.service) + key_of(former.metric) +
         key_of(former.until);
}

// Empty if it is another kind of row, or none.
std::optional<FormerMetric> former_metric_in(const std::optional<Row>& row) {
  if (!row || !row->key.starts_with(former_metric_prefix)) return std::nullopt;
  const std::string_view numbers = row->key.substr(former_metric_prefix.size());
  if (numbers.size() != 24) throw core::damaged("the key of a removed metric has the wrong size");
  return FormerMetric{static_cast<core::ServiceId>(core::from_sortable(numbers)),
                      static_cast<core::MetricId>(core::from_sortable(numbers.substr(8))),
                      static_cast<core::Sequence>(core::from_sortable(numbers.substr(16)))};
}

template <typename Id, typename Value>
std::map<Id, Value> load_numbered(const Snapshot& snapshot, Table table, std::string_view what) {
  std::map<Id, Value> values;
  visit_pieces(snapshot, table, what, [&](std::uint64_t id, std::string_view bytes) {
    values.emplace(static_cast<Id>(id), Value::decode(bytes));
  });
  return values;
}

}  // namespace

std::map<core::ServiceId, core::QuotaService> load_services(const Snapshot& snapshot) {
  return load_numbered<core::ServiceId, core::QuotaService>(snapshot, Table::quota_services,
                                                            "a service");
}

void save_service(Draft& draft, const core::QuotaService& service) {
  put_pieces(draft, Table::quota_services, key_of(service.id), service.encode());
}

void erase_service(Draft& draft, core::ServiceId id) {
  erase_pieces(draft, Table::quota_services, key_of(id));
}

std::map<core::PlanId, core::QuotaPlan> load_plans(const Snapshot& snapshot) {
  auto plans = load_numbered<core::PlanId, core::QuotaPlan>(snapshot, Table::quota_plans, "a plan");
  plans.try_emplace({});
  return plans;
}

void save_plan(Draft& draft, core::PlanId id, const core::QuotaPlan& plan) {
  put_pieces(draft, Table::quota_plans, key_of(id), plan.encode());
}

void erase_plan(Draft& draft, core::PlanId id, core::PlanId last) {
  erase_pieces(draft, Table::quota_plans, key_of(id));
  draft.put(Table::meta, last_plan_key, core::packed(last));
}

core::PlanId load_last_plan_id(Draft& draft) {
  const auto bytes = draft.get(Table::meta, last_plan_key);
  return bytes ? core::ByteReader(*bytes).number<core::PlanId>() : core::PlanId{};
}

std::map<core::AppId, core::Application> recover_applications(const Snapshot& snapshot) {
  auto applications = load_numbered<core::AppId, core::Application>(snapshot, Table::quota_accounts,
                                                                    "an application");
  if (applications.empty()) return applications;
  core::QuotaEntry entry;
  JournalReader(snapshot).visit(
      core::next(load_progress(snapshot).checkpoint), core::SystemId::quota,
      [&](const core::Frame& frame) {
        entry.read(frame);
        const auto found = applications.find(entry.app);
        if (found == applications.end() || frame.sequence <= found->second.last) return;
        core::Application& application = found->second;
        application.count(entry.use, frame.time);
        application.advance(frame.sequence);
        application.dirty = true;
      });
  return applications;
}

void save_application(Draft& draft, const core::Application& application) {
  put_pieces(draft, Table::quota_accounts, key_of(application.id), application.encode());
}

void erase_application(Draft& draft, core::AppId id) {
  erase_pieces(draft, Table::quota_accounts, key_of(id));
}

LastQuotaIds load_last_quota_ids(Draft& draft) {
  const auto bytes = draft.get(Table::meta, last_ids_key);
  if (!bytes) return {};
  core::ByteReader in(*bytes);
  return {.service = in.number<core::ServiceId>(), .app = in.number<core::AppId>()};
}

void save_last_quota_ids(Draft& draft, LastQuotaIds ids) {
  draft.put(Table::meta, last_ids_key, core::packed(ids.service, ids.app));
}

std::optional<AppLabel> load_app_label(const Snapshot& snapshot, core::AppId id) {
  const auto bytes = get_pieces(snapshot, Table::quota_labels, key_of(id), "an application's name");
  if (!bytes) return std::nullopt;
  core::ByteReader in(*bytes);
  return AppLabel{.service = in.number<core::ServiceId>(),
                  .service_name = std::string(in.text()),
                  .app = std::string(in.text())};
}

void save_app_label(Draft& draft, core::AppId id, const AppLabel& label) {
  put_pieces(draft, Table::quota_labels, key_of(id),
             core::packed(label.service, label.service_name, label.app));
}

std::vector<FormerMetric> load_former_metrics(const Snapshot& snapshot) {
  std::vector<FormerMetric> all;
  Cursor rows = snapshot.cursor(Table::meta);
  for (auto former = former_metric_in(rows.at_or_after(former_metric_prefix)); former;
       former = former_metric_in(rows.next())) {
    all.push_back(*former);
  }
  return all;
}

bool add_former_metric(Draft& draft, FormerMetric former, std::string_view name) {
  const std::string key = former_metric_key(former);
  if (draft.get(Table::meta, key)) return false;
  draft.put(Table::meta, key, std::string(name));
  return true;
}

void erase_former_metric(Draft& draft, FormerMetric former) {
  draft.erase(Table::meta, former_metric_key(former));
}

std::optional<std::string> former_metric_name(const Snapshot& snapshot, core::ServiceId service,
                                              core::MetricId metric, core::Sequence entry) {
  const auto row =
      snapshot.cursor(Table::meta).at_or_after(former_metric_key({service, metric, entry}));
  const auto former = former_metric_in(row);
  if (!row || !former || former->service != service || former->metric != metric)
    return std::nullopt;
  return std::string(row->value);
}

std::uint64_t fingerprint(const core::Application& application) {
  std::string bytes = core::packed(application.id, application.version, application.pending.units(),
                                   application.sent.units());
  application.tallies.write(bytes);
  return core::hash(bytes, 0);
}

}  // namespace weir::persist::inline quota
