#include "tools/fronts/base/prometheus.h"

#include <fmt/core.h>

#include <utility>

#include "tools/fronts/base/plane_warnings.h"

namespace weir::fronts {
namespace {

// Writes one unlabelled series after another. Prometheus wants every time in seconds.
class Exposition {
 public:
  void gauge(std::string_view name, std::string_view help, std::uint64_t count) {
    add(name, "gauge", help, static_cast<double>(count));
  }
  void gauge(std::string_view name, std::string_view help, core::Duration time) {
    add(name, "gauge", help, static_cast<double>(time.count()) / 1e3);
  }
  void micros(std::string_view name, std::string_view help, std::uint64_t time) {
    add(name, "gauge", help, static_cast<double>(time) / 1e6);
  }
  void counter(std::string_view name, std::string_view help, double total) {
    add(fmt::format("{}_total", name), "counter", help, total);
  }

  std::string take() { return std::move(text_); }

 private:
  void add(std::string_view name, std::string_view type, std::string_view help, double value) {
    text_ += fmt::format("# HELP weir_{0} {1}\n# TYPE weir_{0} {2}\nweir_{0} {3}\n", name, help,
                         type, value);
  }

  std::string text_;
};

void expose_health(Exposition& out, const PlaneStatus& status) {
  out.gauge("trouble", "1 while commits fail or the daemon is stalled.",
            status.trouble.empty() ? 0U : 1U);
  out.gauge("warnings", "Warnings in the status.", warnings_for(status).size());
  out.gauge("published_sequence", "The last published sequence number.", status.published);
  out.gauge("unpublished_changes", "Changes accepted and not yet published.", status.lag);
  out.gauge("clients", "Attached clients.", status.clients.size());
  out.micros("commit_median_seconds", "Median of the last 256 commits.", status.commit_p50_micros);
  out.micros("commit_p99_seconds", "99th percentile of the last 256 commits.",
             status.commit_p99_micros);
}

void expose_systems(Exposition& out, const PlaneStatus& status) {
  out.gauge("live_buckets", "Buckets in shared memory.", status.buckets.used);
  out.gauge("live_buckets_max", "Buckets that fit in shared memory.", status.buckets.most);
  out.gauge("mail_cabinets", "Cabinets in the catalog.", status.cabinets.used);
  out.gauge("mail_cabinets_max", "Cabinets that fit in the catalog.", status.cabinets.most);
  out.gauge("mail_events", "Mail events not yet acknowledged.", status.mail_events);
  out.gauge("tx_queued", "Transactions waiting for a worker.", status.tx_queued);
  out.gauge("tx_running", "Transactions that a worker has claimed.", status.tx_running);
  out.gauge("tx_sleeping", "Transactions waiting for a time or a switch.", status.tx_sleeping);
  out.gauge("tx_groups", "Groups of workers that are in use.", status.tx_groups);
  out.gauge("tx_workers", "Workers that are running.", status.workers);
  out.gauge("webhooks_pending", "Webhooks still to be delivered.", status.webhooks_pending);
  out.gauge("parked_posts", "Posts that wait for an earlier request.", status.parked_posts);
  out.gauge("failed_posts", "Posts that are kept because they could not be applied.",
            status.failed_posts);
  out.gauge("quota_applications", "Applications in shared memory.", status.applications.used);
  out.gauge("quota_applications_max", "Applications that fit in shared memory.",
            status.applications.most);
  out.gauge("quota_unreported", "Units of usage that an upstream has yet to take.",
            status.unreported);
  out.gauge("throttled_buckets", "Buckets that a throttle limits.", status.throttled);
}

void expose_fleet(Exposition& out, const FleetStatus& fleet) {
  out.gauge("fleet_lag_seconds", "Age of the usage that waits to be shipped or collected.",
            fleet.lag);
  out.gauge("fleet_sync_age_seconds", "Time since the shared limits were synced.", fleet.sync_age);
  out.gauge("fleet_isolated", "1 while the fleet's failure policy is in force.",
            fleet.isolated ? 1U : 0U);
}

void expose_space(Exposition& out, const PlaneStatus& status, const DiskUse& disk) {
  out.gauge("lanes", "Lanes in use.", status.lanes.used);
  out.gauge("lanes_max", "Lanes that there can be.", status.lanes.most);
  out.gauge("shared_memory_bytes", "Shared memory reserved.", status.memory.used);
  out.gauge("shared_memory_max_bytes", "The most that shared memory may grow to.",
            status.memory.most);
  if (disk.store_bytes) {
    out.gauge("store_bytes", "Size of the store's file.", *disk.store_bytes);
  }
  if (disk.free_bytes) {
    out.gauge("disk_free_bytes", "Free space on the store's disk.", *disk.free_bytes);
  }
  out.gauge("store_room_bytes", "What the store can still take.", status.store_room_bytes);
}

void expose_times(Exposition& out, const PlaneStatus& status) {
  out.gauge("clock_skew_seconds", "The plane's time minus the host's.", status.clock.skew);
  out.gauge("upkeep_lag_seconds", "The greatest lag of any kind of upkeep.",
            status.greatest_upkeep_lag());
  out.gauge("journal_lag_seconds", "How overdue the journal's expiry is.",
            status.lag_of(ipc::Upkeep::journal));
  out.gauge("seen_ids_lag_seconds", "How overdue the expiry of seen ids is.",
            status.lag_of(ipc::Upkeep::seen_ids));
  out.gauge("mail_lag_seconds", "How overdue the expiry of mail is.",
            status.lag_of(ipc::Upkeep::mail));
  out.gauge("tx_lag_seconds", "How overdue the expiry of transactions is.",
            status.lag_of(ipc::Upkeep::transactions));
  out.gauge("webhooks_lag_seconds", "How overdue the expiry of webhooks is.",
            status.lag_of(ipc::Upkeep::webhooks));
  out.gauge("meters_lag_seconds", "How far the rollups are behind the usage.",
            status.lag_of(ipc::Upkeep::meters));
}

void expose_totals(Exposition& out, const core::Counts& totals) {
  for (std::size_t i = 0; i < totals.values.size(); ++i) {
    const auto [name, help] = core::metric_names[i];
    const auto total = static_cast<double>(totals.values[i]);
    if (i == core::raw(core::Metric::commit_micros)) {
      out.counter("commit_seconds", help, total / 1e6);
    } else {
      out.counter(name, help, total);
    }
  }
}

}  // namespace

std::string prometheus_metrics(const PlaneStatus& status, const DiskUse& disk) {
  Exposition out;
  expose_health(out, status);
  expose_systems(out, status);
  if (status.fleet) expose_fleet(out, *status.fleet);
  expose_space(out, status, disk);
  expose_times(out, status);
  expose_totals(out, status.totals);
  return out.take();
}

}  // namespace weir::fronts
