#include "tools/daemon/daemon.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <future>

#include "core/crash_point.h"
#include "persist/mail_audit.h"
#include "persist/meter_rollups.h"
#include "persist/quota_tables.h"
#include "tools/daemon/quota_definitions.h"

namespace weir::tools {
namespace {

constexpr std::size_t page_size = 1024;

core::Failure no_bucket(const persist::EntityView& view) {
  return core::not_found(fmt::format("{} has no bucket under policy {}; it gets one on first use",
                                     core::quote(view.entity), view.policy.name));
}

// Damage in one system's tables does not hide the problems of the others.
persist::Audit audit_store(const persist::Snapshot& snapshot, const persist::Heartbeat& heartbeat) {
  persist::Audit audit;
  const auto look = [&](const auto& part) {
    if (const auto damage = core::damage_in(part)) audit.report(*damage);
  };
  look([&] { audit = persist::audit_buckets(snapshot, heartbeat); });
  look([&] { persist::audit_mail(snapshot, audit, heartbeat); });
  look([&] { persist::audit_transactions(snapshot, audit, heartbeat); });
  look([&] { persist::audit_quotas(snapshot, audit, heartbeat); });
  look([&] { persist::audit_meters(snapshot, audit, heartbeat); });
  look([&] { persist::verify_seen_runs(snapshot); });
  return audit;
}

}  // namespace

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

void Daemon::checkpoint() {
  const auto round = sequencer_.run([](Engine& engine) { return engine.checkpoint.request(); });
  repeat_until([&](Engine& engine) { return engine.checkpoint.finished(round); });
}

void Daemon::publish_accepted() {
  sequencer_.run([](Engine& engine) { engine.merge.tend(); });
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

persist::Audit Daemon::check(const persist::Heartbeat& heartbeat) {
  const auto audit_memory = [](Engine& engine) {
    // Both of these take in records, so the accounts are summed up after them.
    persist::Audit audit;
    engine.quotas.audit(audit);
    engine.keeper.audit(audit);
    for (const auto& [id, account] : engine.quota_books.accounts()) {
      audit.quota_fingerprint += persist::fingerprint(account);
    }
    engine.mail_alerts();
    for (const auto& [recipient, cabinets] : engine.mail.cabinets().by_recipient()) {
      for (const Cabinet* cabinet : cabinets) {
        persist::count_cabinet(*cabinet, audit);
      }
    }
    return audit;
  };
  std::unique_ptr<persist::Snapshot> snapshot;
  persist::Audit live =
      sequencer_.run(audit_memory, [&] { snapshot = std::make_unique<persist::Snapshot>(store_); });
  persist::Audit audit = audit_store(*snapshot, heartbeat);
  if (audit.accounts != live.accounts || audit.fingerprint != live.fingerprint) {
    audit.report(fmt::format("the store's {} live buckets differ from the {} in memory",
                             audit.accounts, live.accounts));
  }
  if (audit.events != live.events || audit.cabinet_fingerprint != live.cabinet_fingerprint) {
    audit.report(
        fmt::format("the store's cabinets, with {} events, differ from those in memory, with {}",
                    audit.events, live.events));
  }
  if (audit.quota_fingerprint != live.quota_fingerprint) {
    audit.report("the store's applications differ from those in memory");
  }
  for (std::string& problem : live.problems) {
    audit.report(std::move(problem));
  }
  return audit;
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

persist::EntityView Daemon::view(std::string_view policy, std::string_view entity) {
  if (!ipc::is_key_size(entity) || !core::is_storable(entity)) {
    throw core::bad_input(core::quote(entity) + " is not an entity: 1 to 128 bytes of UTF-8");
  }
  return sequencer_.run([&](Engine& engine) { return engine.keeper.view(policy, entity); });
}

persist::BucketSummary Daemon::bucket(std::string_view policy, std::string_view entity) {
  const persist::EntityView seen = view(policy, entity);
  const auto summary = persist::find_bucket(store_, seen);
  if (!summary) throw no_bucket(seen);
  return *summary;
}

void Daemon::ledger(std::string_view policy, std::string_view entity,
                    const std::function<void(const persist::LedgerLine&)>& emit,
                    const persist::Heartbeat& heartbeat) {
  const persist::EntityView seen = view(policy, entity);
  if (!persist::read_ledger(store_, seen, emit, heartbeat)) throw no_bucket(seen);
}

core::Sequence Daemon::ledger_page(std::string_view policy, std::string_view entity,
                                   core::Sequence before, std::size_t limit,
                                   const std::function<void(const persist::LedgerLine&)>& emit) {
  const persist::EntityView seen = view(policy, entity);
  const auto older = persist::read_ledger_page(store_, seen, before, limit, emit);
  if (!older) throw no_bucket(seen);
  return *older;
}

persist::BucketRange Daemon::index_buckets(std::string_view policy) {
  const core::PolicyId id =
      sequencer_.run([&](Engine& engine) { return engine.keeper.policy_named(policy).id; });
  checkpoint();
  return {id, {}, {}};
}

void Daemon::buckets(std::string_view policy,
                     const std::function<void(const persist::BucketSummary&)>& emit) {
  persist::BucketRange range = index_buckets(policy);
  while (true) {
    const auto page = persist::list_buckets(store_, range, page_size, now());
    if (page.empty()) return;
    std::ranges::for_each(page, emit);
    range.after = page.back().entity;
  }
}

void Daemon::alerts(std::string_view policy, core::Sequence after,
                    const std::function<void(const persist::Alert&)>& emit) {
  const core::Instant time = now();
  core::Sequence end{};
  repeat_until([&](Engine& engine) {
    if (!policy.empty()) std::ignore = engine.keeper.policy_named(policy);
    const bool done = engine.keeper.raise_recoveries(time);
    end = engine.journal.last();
    return done;
  });
  while (true) {
    const auto page = persist::list_alerts(store_, after, page_size);
    for (const persist::Alert& alert : page) {
      if (alert.sequence > end) return;
      if (policy.empty() || policy == alert.policy) emit(alert);
    }
    if (page.empty()) return;
    after = page.back().sequence;
  }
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
