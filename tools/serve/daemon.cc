#include "tools/serve/daemon.h"

#include <algorithm>
#include <array>
#include <iterator>

#include "tools/links/threescale/threescale.h"

namespace weir::serve {
namespace {

persist::Retention retention_of(const Config& config) {
  return {.journal = config.journal_retention, .mail = config.mail.retention};
}

}  // namespace

std::unique_ptr<Daemon> Daemon::recover(const ipc::PlaneDirectory& directory,
                                        const ipc::DaemonLock& lock, const persist::Store& store,
                                        const Config& config,
                                        std::optional<core::Instant> manual_time) {
  auto stored_buckets = std::make_unique<bucket::Stored>();
  engine::Recovered recovered =
      engine::recover_segments(directory, lock, store, config.caps, manual_time,
                               std::array<engine::StoredState*, 1>{stored_buckets.get()});
  auto daemon =
      std::make_unique<Daemon>(std::move(recovered), std::move(stored_buckets), store, config);
  daemon->sequencer_.recover(daemon->recovered_);
  daemon->meters_.recover();
  daemon->sequencer_.start();
  return daemon;
}

Daemon::Daemon(engine::Recovered recovered, std::unique_ptr<bucket::Stored> stored_buckets,
               const persist::Store& store, const Config& config)
    : stored_buckets_(std::move(stored_buckets)),
      recovered_(std::move(recovered)),
      context_(*recovered_.growth, *recovered_.segments, store, recovered_.progress,
               recovered_.cursors),
      systems_(context_, *stored_buckets_, config),
      sequencer_(recovered_, context_, systems_.in_order()),
      transactions_(plane_, {sequencer_, systems_.transactions}, config.tx),
      quotas_(plane_, {sequencer_, systems_.quotas}, std::bind_front(&Daemon::upstream_for, this)) {
}

// The sequencer calls into the services, so it stops before they are destroyed.
Daemon::~Daemon() {
  stop_threads(false);
  sequencer_.stop();
}

fronts::Services Daemon::services(std::function<fronts::Reload()> reload) {
  reload_ = std::move(reload);
  return {.plane = plane_,
          .operations = *this,
          .buckets = buckets_,
          .quotas = quotas_,
          .meters = meters_,
          .mail = mail_,
          .transactions = transactions_};
}

std::unique_ptr<quota::Upstream> Daemon::upstream_for(const std::string& name,
                                                      const quota::ServiceConfig& service) {
  if (!service.upstream) core::broken_invariant("only a service with an upstream is given one");
  return service.shared() ? fleet_.upstream_for(name, service)
                          : threescale::threescale_upstream(*service.upstream);
}

fronts::Reload Daemon::open(const Config& config) {
  const auto lock = lifecycle_.begin_change();
  lifecycle_.publish_recovered();
  buckets_.finish_policy_change();
  if (recovered_.progress.rewinding && !context_.clock.manual()) finish_reset({});
  quotas_.post();
  lifecycle_.admit_clients();
  return apply(config, true);
}

void Daemon::configure_early(const Config& config) {
  quotas_.check(config.quotas, config.caps);
  transactions_.check(config.tx);
  buckets_.check(config.buckets);
  lifecycle_.set_retention_early(retention_of(config));
  meters_.configure_early(config.metering);
}

fronts::Reload Daemon::configure(const Config& config) {
  const auto lock = lifecycle_.begin_change();
  return apply(config, false);
}

fronts::Reload Daemon::apply(const Config& config, bool at_start) {
  const engine::Lifecycle::Reloading reloading(lifecycle_);
  fronts::Reload result;
  quotas_.check(config.quotas, config.caps);
  const bucket::Config buckets =
      buckets_.policies_that_fit(config.buckets, at_start, result.warnings);
  fleet_.join(config.fleet);

  // All else that can be refused is refused in this one task, before it changes anything. The order
  // is that in which the changes are named.
  const std::array parts{
      buckets_.reconfiguration(buckets, result.changed),
      engine::Reconfiguration{.apply = [&] { applied_.replace(config, result.changed); }},
      quotas_.reconfiguration(config.quotas, result.changed),
      meters_.reconfiguration(config.metering),
      mail_.reconfiguration(config.mail, result.changed),
      transactions_.reconfiguration(config.tx, result.changed, result.warnings)};
  lifecycle_.reconfigure(parts, config.caps, retention_of(config), at_start);

  quotas_.configure(config.quotas, result.changed);
  buckets_.finish_policy_change();
  quotas_.post();
  std::ranges::move(quotas_.configure_upstreams(config.quotas),
                    std::back_inserter(result.warnings));
  // The fleet comes before the throttles, which would otherwise lift the collector's limits.
  fleet_.configure(config.buckets, config.quotas);
  meters_.configure(config.metering, result.changed);
  const std::uint64_t most_buckets =
      context_.segments.board().ceilings[core::raw(ipc::Ceiling::buckets)].load();
  if (config.caps.buckets != ipc::Caps::max_cells && config.caps.buckets > most_buckets) {
    result.warnings.push_back(core::concat("plane.buckets is ", config.caps.buckets,
                                           ", and there is memory for only ", most_buckets,
                                           "; raise plane.max_memory, or enlarge the tmpfs"));
  }
  if (config.caps.memory != 0 && config.caps.memory < plane_.segments().bytes()) {
    result.warnings.emplace_back(
        "the plane has more shared memory than plane.max_memory; it grows no further, and a start "
        "with no client attached is refused if the live buckets do not fit");
  }
  return result;
}

std::uint64_t Daemon::remove_policy(std::string_view name, const persist::Heartbeat& heartbeat) {
  const auto lock = lifecycle_.begin_change();
  return buckets_.remove_policy(name, heartbeat);
}

core::Instant Daemon::advance_clock(core::Duration step, const persist::Heartbeat& heartbeat) {
  const auto lock = lifecycle_.begin_change();
  const core::Instant time = lifecycle_.advance_clock(step, heartbeat);
  quotas_.flush_due(heartbeat);
  meters_.catch_up(heartbeat);
  buckets_.evict_idle(time, heartbeat);
  lifecycle_.remove_expired(heartbeat);
  return time;
}

core::Duration Daemon::reset_clock(const persist::Heartbeat& heartbeat) {
  const auto lock = lifecycle_.begin_change();
  if (context_.clock.manual()) {
    throw core::bad_input("the plane has a manual clock; start it without `--clock` first");
  }
  buckets_.check_room_to_migrate("a reset of the clock", 2);
  lifecycle_.begin_reset();
  return finish_reset(heartbeat);
}

core::Duration Daemon::finish_reset(const persist::Heartbeat& heartbeat) {
  transactions_.finish_rewind();
  buckets_.pause(true);
  const core::Duration step = lifecycle_.step_clock();
  buckets_.pause(false);
  lifecycle_.rewind_systems(heartbeat);
  quotas_.post();
  lifecycle_.end_reset();
  return step;
}

void Daemon::stop_threads(bool reporting) {
  fleet_.stop(reporting);
  meters_.stop();
  quotas_.shut_down(reporting);
}

void Daemon::shut_down() {
  stop_waiting();
  stop_threads(true);
  lifecycle_.close();
}

}  // namespace weir::serve
