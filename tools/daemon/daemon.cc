#include "tools/daemon/daemon.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <future>

#include "core/crash_point.h"
#include "tools/daemon/quota_definitions.h"

namespace weir::tools {

Daemon::Daemon(Recovered from, const persist::Store& store, const Config& config)
    : from_(std::move(from)), store_(store), sequencer_(from_, store, config) {
  from_.accounts = decltype(from_.accounts)();
  from_.unindexed = decltype(from_.unindexed)();
  // New segments open only once the store knows their id and where each account is.
  if (segments().board().state.load() == ipc::PlaneState::building) checkpoint();
  WEIR_CRASH_POINT("create.checkpointed");
  publish_accepted();
  finish_policy_change();
  sequencer_.run([&](Engine& engine) {
    engine.quotas.listen([this](const ipc::QuotaMiss& miss) { upstreams_.wish(miss); });
  });
  WEIR_CRASH_POINT("start.published");
  post_quotas();
  segments().board().state.store(ipc::PlaneState::ready);
  WEIR_CRASH_POINT("start.ready");
}

Daemon::~Daemon() {
  fleet_.stop(false);
  metering_.stop();
  upstreams_.shut_down(false);
}

void Daemon::post_quotas() {
  const std::uint64_t mark = sequencer_.run([](Engine& engine) { return engine.quotas.mark(); });
  repeat_until([&](Engine& engine) { return engine.quotas.has_posted(mark); });
}

void Daemon::repeat_until(const std::function<bool(Engine&)>& done) {
  while (!sequencer_.run(done)) {
  }
}

bool Daemon::checkpoint() {
  const auto round = read([](Engine& engine) { return engine.checkpoint.request(); });
  for (std::optional<bool> finished = false; round && finished;) {
    finished = read([&](Engine& engine) { return engine.checkpoint.finished(*round); });
    if (finished.value_or(false)) return true;
  }
  return false;
}

bool Daemon::publish_accepted() {
  return read([](Engine& engine) { engine.merge.tend(); }).has_value();
}

void Daemon::finish_policy_change() {
  if (!migrating_) return;
  sequencer_.run([](Engine&) {});  // the terms are in the store before any client sees them
  WEIR_CRASH_POINT("policy.stored");
  sequencer_.run([](Engine& engine) { engine.keeper.post_policies(); });
  WEIR_CRASH_POINT("policy.posted");
  repeat_until([](Engine& engine) { return engine.keeper.migrate(); });
  migrating_ = false;
}

// Adds to `changed` the policies that became shared, or ceased to be.
void Daemon::note_sharing(const std::set<std::string>& policies,
                          std::vector<std::string>& changed) {
  std::vector<std::string> switched;
  std::ranges::set_symmetric_difference(shared_policies_, policies, std::back_inserter(switched));
  for (const std::string& name : switched) {
    if (std::ranges::find(changed, name) == changed.end()) changed.push_back(name);
  }
  shared_policies_ = policies;
}

Daemon::Reload Daemon::configure(const Config& config) {
  const std::lock_guard lock(changing_);
  finish_policy_change();
  fleet_.join(config.fleet);
  Reload reload;
  sequencer_.run([&](Engine& engine) {
    QuotaDefinitions quotas(engine.quota_books, engine.quotas, engine.clock.now());
    quotas.check(config.services);
    engine.tx.definitions().check_room(config.tx);
    reload.changed = engine.keeper.stage_policies(config.policies);
    migrating_ = !reload.changed.empty();
    note_sharing(config.shared_policies, reload.changed);
    engine.retention = config.retention;
    Metering::keep_cursors(engine.draft, config.metering);
    engine.meters.configure(config.metering);
    engine.mail.configure(config.mail);
    engine.webhooks.configure(config.webhook);
    webhook_config_ = std::make_shared<const WebhookConfig>(config.webhook);
    std::ranges::move(engine.tx.configure(config.tx, engine.clock.now()),
                      std::back_inserter(reload.changed));
    std::ranges::move(quotas.configure(config.services), std::back_inserter(reload.changed));
    engine.sweeper.set_idle_time(config.evict_after);
  });
  finish_policy_change();
  post_quotas();
  reload.warnings = upstreams_.configure(config);
  fleet_.configure(config);  // before the throttles, which would lift the collector's limits
  metering_.configure(config.metering);
  if (config.geometry != segments().geometry()) {
    reload.warnings.emplace_back(
        "the plane's sizes take effect when the daemon starts with no client attached and nothing "
        "unpublished");
  }
  return reload;
}

core::Instant Daemon::advance(core::Duration step, const persist::Heartbeat& heartbeat) {
  const std::lock_guard lock(changing_);
  const ipc::PlaneClock clock(segments().board());
  if (!clock.manual()) {
    throw core::bad_input("the plane runs on real time; start it with `weir serve --clock TIME`");
  }
  const core::Instant time = clock.now() + step;
  if (time >= core::end_of_time) throw core::bad_input("the plane's clock ends with the year 2399");
  publish_accepted();
  sequencer_.run([&](Engine& engine) {
    engine.gauges.sample(
        clock.now());  // so that what has happened is counted in the old time's slots
    clock.set_manual(time);
  });
  repeat_until([&](Engine& engine) { return engine.keeper.raise_recoveries(time); });
  repeat_until([&](Engine& engine) {
    engine.tx.tend(time);
    engine.tx.wake_due(time);
    return engine.tx.caught_up(time);
  });
  ipc::futex_signal(segments().board().outbox_bell);
  upstreams_.flush_due(heartbeat);
  metering_.catch_up(heartbeat);
  sequencer_.run([](Engine& engine) { engine.sweeper.start_pass(); });
  repeat_until([&](Engine& engine) {
    engine.sweeper.sweep(time);
    return !engine.sweeper.passing();
  });
  checkpoint();
  const persist::Expiry expiry{time, sequencer_.run([](Engine& engine) {
                                 return engine.retention.value_or(persist::Retention{});
                               })};
  for (std::uint64_t rounds = 0; persist::has_expired(persist::Snapshot(store_), expiry);) {
    sequencer_.run([](Engine& engine) { engine.expiring = true; });
    heartbeat(++rounds);
  }
  return time;
}

void Daemon::back_up(const ipc::Descriptor& file, const persist::Heartbeat& heartbeat) {
  struct stat status{};
  // A pipe that nobody reads would pin the snapshot for ever.
  if (::fstat(file.number(), &status) != 0 || !S_ISREG(status.st_mode)) {
    throw core::bad_input("a backup needs a regular file to write to");
  }
  publish_accepted();
  std::future<void> copy = std::async(std::launch::async, [&] { store_.copy_to(file.number()); });
  while (copy.wait_for(std::chrono::milliseconds{250}) != std::future_status::ready) {
    heartbeat(static_cast<std::uint64_t>(::lseek(file.number(), 0, SEEK_CUR)));
  }
  copy.get();
}

std::vector<CabinetSummary> Daemon::cabinets(std::string_view prefix, std::string_view after,
                                             std::size_t limit) {
  return sequencer_.run(
      [&](Engine& engine) { return list_cabinets(engine.mail.cabinets(), prefix, after, limit); });
}

void Daemon::shut_down() {
  fleet_.stop(true);
  metering_.stop();
  upstreams_.shut_down(true);
  std::atomic<ipc::PlaneState>& state = segments().board().state;
  state.store(ipc::PlaneState::closing);
  WEIR_CRASH_POINT("stop.closing");
  const bool unused = segments().live_clients().empty();
  if (!unused) state.store(ipc::PlaneState::ready);
  publish_accepted();
  WEIR_CRASH_POINT("stop.published");
  // Commands can outnumber the room in the daemon's lane, so go on while they make progress.
  const auto deadline = ipc::deadline_after(std::chrono::seconds{5});
  bool settled = false;
  repeat_until([&](Engine& engine) {
    settled = !engine.merge.has_commands();
    return settled || !unused || ipc::Deadline::clock::now() >= deadline;
  });
  repeat_until([](Engine& engine) { return engine.mail.cabinets().catch_up(); });
  checkpoint();
  WEIR_CRASH_POINT("stop.checkpointed");
  if (unused && settled) {
    segments().retire();
  } else if (segments().removed()) {
    // No later daemon can find these, so their clients must stop deciding on them.
    segments().retire();
    publish_accepted();
  } else {
    state.store(ipc::PlaneState::ready);
  }
}

}  // namespace weir::tools
