#pragma once

// Quotas in the store. The row of a service, a plan or an application is written in the commit that
// changes it. Counted calls are the exception: they reach an application's row with the next index
// flush, and until then a recovery replays them from the journal.

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/quota/application.h"
#include "persist/store/audit.h"
#include "persist/store/draft.h"

namespace weir::persist::inline quota {

std::map<core::ServiceId, core::QuotaService> load_services(const Snapshot& snapshot);
void save_service(Draft& draft, const core::QuotaService& service);
void erase_service(Draft& draft, core::ServiceId id);

// They include plan 0, which has no limits and no row.
std::map<core::PlanId, core::QuotaPlan> load_plans(const Snapshot& snapshot);
void save_plan(Draft& draft, core::PlanId id, const core::QuotaPlan& plan);
// It also stores `last`, the highest id ever given to a plan, which the rows may no longer show.
void erase_plan(Draft& draft, core::PlanId id, core::PlanId last);
// What the last erasure stored, or 0.
core::PlanId load_last_plan_id(Draft& draft);

// As of the last commit. Those that are ahead of their rows are marked `dirty`.
std::map<core::AppId, core::Application> recover_applications(const Snapshot& snapshot);
void save_application(Draft& draft, const core::Application& application);
void erase_application(Draft& draft, core::AppId id);

// The highest ids that have ever been given out.
struct LastQuotaIds {
  core::ServiceId service{};
  core::AppId app{};
};
LastQuotaIds load_last_quota_ids(Draft& draft);
void save_last_quota_ids(Draft& draft, LastQuotaIds ids);

// What the feed calls an application. It is kept until the application's last entry expires.
struct AppLabel {
  core::ServiceId service{};
  std::string service_name;
  std::string app;
};
std::optional<AppLabel> load_app_label(const Snapshot& snapshot, core::AppId id);
void save_app_label(Draft& draft, core::AppId id, const AppLabel& label);

// A metric whose place in its service was freed after the entry `until`.
struct FormerMetric {
  core::ServiceId service{};
  core::MetricId metric{};
  core::Sequence until{};
};
std::vector<FormerMetric> load_former_metrics(const Snapshot& snapshot);
// False, with nothing changed, if it has a name already.
bool add_former_metric(Draft& draft, FormerMetric former, std::string_view name);
void erase_former_metric(Draft& draft, FormerMetric former);
// The name that the place had when `entry` was written. Empty unless it has been freed since.
std::optional<std::string> former_metric_name(const Snapshot& snapshot, core::ServiceId service,
                                              core::MetricId metric, core::Sequence entry);

// Equal for applications with the same figures.
std::uint64_t fingerprint(const core::Application& application);

// Replays the journal: no AuthRep passed its limits, and each application is the sum of its
// entries.
void audit_quotas(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist::inline quota
