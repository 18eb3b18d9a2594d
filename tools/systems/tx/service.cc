#include "tools/systems/tx/service.h"

#include <algorithm>
#include <iterator>

#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_nodes.h"
#include "ipc/wire/tx.h"
#include "tools/systems/tx/listing.h"
#include "tools/systems/tx/system.h"

namespace weir::tx {
namespace {

PipelineRow pipeline_row(const core::Pipeline& pipeline) {
  PipelineRow row{.name = pipeline.name,
                  .version = pipeline.version,
                  .group = pipeline.group,
                  .configured = pipeline.configured,
                  .compensate_on = pipeline.compensate_on,
                  .warnings = warnings_about(pipeline)};
  for (const core::PipelineStep& step : pipeline.steps) {
    row.step_types.push_back(step.action.type);
  }
  return row;
}

}  // namespace

Service::Service(engine::Service& plane, engine::Tasks<System> tasks, const Config& config)
    : plane_(plane),
      tasks_(tasks),
      webhook_config_(std::make_shared<const WebhookConfig>(config.webhook)) {}

void Service::check(const Config& config) const {
  tasks_.look([&](const System& system) { system.check_room(config); });
}

engine::Reconfiguration Service::reconfiguration(const Config& config,
                                                 std::vector<std::string>& changed,
                                                 std::vector<std::string>& warnings) {
  const auto check = [&config](const System& system) { system.check_room(config); };
  const auto apply = [this, &config, &changed, &warnings](System& system) {
    webhook_config_ = std::make_shared<const WebhookConfig>(config.webhook);
    std::ranges::move(system.configure(config, warnings), std::back_inserter(changed));
  };
  return {.check = tasks_.in_reload(check), .apply = tasks_.in_reload(apply)};
}

ipc::ChangeWatch Service::watch(std::uint64_t id) const {
  return ipc::ChangeWatch(plane_.segments().board().states.stripes[ipc::stripe_of(core::TxId{id})]);
}

void Service::finish_rewind() const {
  tasks_.repeat_until([](const System& system) { return system.rewound(); });
}

// Each part has a snapshot of its own, so a long search does not keep pages from being reused.
engine::Page<TransactionRow> Service::transactions(
    persist::TxQuery query, const std::function<void()>& check_wanted) const {
  engine::Page<TransactionRow> page;
  const auto add = [&](core::TxState state, const RunningTx* claim) {
    TransactionRow& row =
        page.rows.emplace_back(ipc::to_details(std::move(state), claim != nullptr));
    if (claim == nullptr) return;
    // The clock may have been set back since the step began.
    row.running = {.age = std::max(plane_.now() - claim->step_began, core::Duration{}),
                   .worker_pid = claim->pid};
  };
  for (const std::size_t limit = query.limit; query.limit > 0;
       query.limit = limit - page.rows.size()) {
    query.after = list_some(persist::Snapshot(plane_.store()), plane_.segments(), query, add);
    if (query.after.empty()) return page;
    check_wanted();
  }
  page.next = query.after;
  return page;
}

std::vector<GroupRow> Service::groups() const {
  const ipc::Segments& segments = plane_.segments();
  std::map<core::GroupId, std::uint64_t> held;
  for (const auto& [id, claim] : survey_claims(segments)) {
    ++held[claim.group];
  }
  std::map<std::string, std::int64_t> workers;
  for (const ipc::Node& node : ipc::live_nodes(segments)) {
    ++workers[node.group];
  }
  std::vector<GroupRow> rows;
  const persist::Snapshot snapshot(plane_.store());
  for (const auto& [id, group] : persist::load_groups(snapshot)) {
    const std::uint64_t running = std::min(held[id], group.queued);
    const bool needed = segments.board().groups[core::raw(id)].needed.load() != 0;
    rows.push_back({.name = group.name,
                    .in_use = needed || workers[group.name] > 0,
                    .paused = group.paused,
                    .queued = group.queued - running + group.held,
                    .running = running,
                    .workers = workers[group.name],
                    .limits = group.limits.over(core::default_run_limits),
                    .held = group.held,
                    .rules = persist::load_group_rules(snapshot, id)});
  }
  return rows;
}

std::vector<WorkerRow> Service::workers() const { return survey_workers(plane_.segments()); }

std::vector<PipelineRow> Service::pipelines() const {
  return tasks_.look([&](const System& system) {
    const core::Sequence published{plane_.segments().board().published.load()};
    std::vector<PipelineRow> rows;
    for (const core::Pipeline* pipeline : system.definitions().versions().current_at(published)) {
      rows.push_back(pipeline_row(*pipeline));
    }
    return rows;
  });
}

std::vector<std::string> Service::warnings_about(std::string_view pipeline) const {
  return tasks_.look([&](const System& system) {
    const core::Pipeline* const found =
        system.definitions().find(pipeline, core::Sequence{UINT64_MAX});
    return found != nullptr ? tx::warnings_about(*found) : std::vector<std::string>{};
  });
}

std::vector<ScheduleRow> Service::schedules() const {
  std::vector<ScheduleRow> rows;
  persist::visit_schedules(persist::Snapshot(plane_.store()), [&](core::Schedule schedule) {
    std::optional<core::Instant> next;
    try {
      next = Timetable(schedule.terms.cron, schedule.terms.time_zone).after(schedule.done_until);
    } catch (const core::Failure& failure) {
      schedule.error = failure.what();  // its time zone has gone from the host
    }
    rows.push_back({std::move(schedule), next});
  });
  return rows;
}

engine::Page<core::Delivery, std::uint64_t> Service::webhooks(std::uint64_t before,
                                                              std::size_t limit) const {
  engine::Page<core::Delivery, std::uint64_t> page{
      .rows = persist::list_deliveries(persist::Snapshot(plane_.store()), before, limit + 1)};
  if (page.rows.size() > limit) {
    page.rows.pop_back();
    page.next = page.rows.empty() ? before : page.rows.back().id;
  }
  return page;
}

std::vector<persist::FailingUrl> Service::failing_urls() const {
  return persist::list_failing_urls(persist::Snapshot(plane_.store()), 1000);
}

void Service::redeliver(std::uint64_t id) const {
  tasks_.change([&](System& system) { system.outbox().redeliver(id, plane_.now()); });
}

std::string Service::webhook_secret() const { return read_outbox().secrets().front(); }

bool Service::requeue_webhooks() const {
  if (persist::deliveries_are_queued(persist::Snapshot(plane_.store()))) return true;
  return tasks_.upkeep([](System& system) { return system.outbox().requeue(); });
}

void Service::record_attempts(std::span<const core::DeliveryAttempt> attempts) const {
  tasks_.follow_through([&](System& system) { system.outbox().record(attempts, plane_.now()); });
}

}  // namespace weir::tx
