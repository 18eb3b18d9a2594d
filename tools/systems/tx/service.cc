#include "tools/systems/tx/service.h"

#include <algorithm>
#include <iterator>

#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_nodes.h"
#include "ipc/wire/tx.h"
#include "tools/systems/tx/system.h"

namespace weir::tx {
namespace {

PipelineRow pipeline_row(const core::Pipeline& pipeline) {
  PipelineRow row{.name = pipeline.name,
                  .version = pipeline.version,
                  .group = pipeline.group,
                  .configured = pipeline.configured};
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
  tasks_.look([&](const System& system) { system.definitions().check_room(config); });
}

engine::Reconfiguration Service::reconfiguration(const Config& config,
                                                 std::vector<std::string>& changed) {
  const auto check = [&config](const System& system) { system.definitions().check_room(config); };
  const auto apply = [this, &config, &changed](System& system) {
    webhook_config_ = std::make_shared<const WebhookConfig>(config.webhook);
    std::ranges::move(system.configure(config), std::back_inserter(changed));
  };
  return {.check = tasks_.in_reload(check), .apply = tasks_.in_reload(apply)};
}

ipc::ChangeWatch Service::watch(std::uint64_t id) const {
  return ipc::ChangeWatch(plane_.segments().board().states.stripes[ipc::stripe_of(core::TxId{id})]);
}

void Service::finish_rewind() const {
  tasks_.repeat_until([](const System& system) { return system.rewound(); });
}

engine::Page<TransactionRow> Service::transactions(const persist::TxQuery& query) const {
  using core::TxStatus;
  const std::map<core::TxId, RunningTx> claims = survey_claims(plane_.segments());
  const persist::Snapshot snapshot(plane_.store());
  engine::Page<TransactionRow> page;
  const auto add = [&](core::TxState state) {
    const auto claim = claims.find(state.id);
    const bool runs = claim != claims.end() && state.is_on(claim->second.run);
    if (query.status && runs != (query.status == TxStatus::running)) return;
    // Swapping frees their memory, which clearing would keep.
    std::string().swap(state.data);
    std::string().swap(state.progress);
    state.switches.clear();
    TransactionRow& row = page.rows.emplace_back(ipc::to_public(std::move(state), runs));
    if (!runs) return;
    // The clock may have been set back since the step began.
    row.running = {.age = std::max(plane_.now() - claim->second.step_began, core::Duration{}),
                   .worker_pid = claim->second.pid};
  };
  if (query.status == TxStatus::running) {
    for (const auto& [id, claim] : claims) {
      if (const auto bytes = persist::load_tx_bytes(snapshot, id))
        add(core::TxState::decode(*bytes));
    }
  } else if (std::string next = persist::list_transactions(snapshot, query, add); !next.empty()) {
    page.next = std::move(next);
  }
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
  for (const auto& [id, group] : persist::load_groups(persist::Snapshot(plane_.store()))) {
    const std::uint64_t running = std::min(held[id], group.queued);
    const bool needed = segments.board().groups[core::raw(id)].needed.load() != 0;
    rows.push_back({.name = group.name,
                    .in_use = needed || workers[group.name] > 0,
                    .paused = group.paused,
                    .queued = group.queued - running,
                    .running = running,
                    .workers = workers[group.name],
                    .limits = group.limits.over(core::default_run_limits)});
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
