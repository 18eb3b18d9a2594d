#pragma once

// What the plane counts, and the intervals of time that it counts them in.

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "core/base/ids.h"
#include "core/base/instant.h"

namespace weir::core::inline base {

// A metric's number is its place on the board, where older programs read it. Add only at the end.
enum class Metric : std::uint8_t {
  entries,
  commits,
  commit_micros,
  unavailable,
  bucket_takes,
  bucket_denials,
  bucket_gives,
  bucket_notifications,
  bucket_alerts,
  bucket_evictions,
  mail_saves,
  mail_duplicates,
  mail_bundles,
  mail_acknowledged,
  tx_starts,
  tx_successes,
  tx_failures,
  tx_requeues,
  tx_refusals,
  webhook_deliveries,
  webhook_failures,
  quota_calls,
  quota_denials,
  quota_unchecked,
  quota_fetches,
  quota_fetch_failures,
  quota_reported,
  quota_report_failures,
  quota_clamped,
  quota_in_doubt,
  quota_dropped,
  meter_events,
  meter_duplicates,
  meter_refusals,
  meter_unpaired,
  meter_throttles,
  fleet_shipped,
  fleet_collected,
  fleet_resends,
  fleet_gaps,
  meter_unusable,
  readers_cut_off,
  requests_shed,
  clock_corrections,
  // In the order of ipc::Refusal.
  refused_no_lane,
  refused_lane_full,
  refused_buckets,
  refused_cabinets,
  refused_applications,
  refused_workers,
  refused_groups,
  refused_clients,
  bucket_forgotten,
  posts_applied,
  posts_duplicate,
  posts_failed,
  posts_discarded,
  mail_cached_reads,
  mail_fetched_pages,
};

struct MetricName {
  std::string_view name;
  std::string_view help;
};

// In the order of `Metric`.
inline constexpr std::array<MetricName, 59> metric_names{{
    {"entries", "Journal entries published."},
    {"commits", "Synced commits to the store."},
    {"commit_us", "Time spent committing."},
    {"unavailable", "Attempts that found no lane, a full lane or a full table."},
    {"bucket_takes", "Takes allowed, one for each bucket."},
    {"bucket_denials", "Takes denied."},
    {"bucket_gives", "Gives."},
    {"bucket_notifications", "Notifications applied."},
    {"bucket_alerts", "Changes of severity."},
    {"bucket_evictions", "Full buckets evicted."},
    {"mail_saves", "Events saved."},
    {"mail_duplicates", "Events dropped as duplicates."},
    {"mail_bundles", "Bundles made."},
    {"mail_acknowledged", "Events acknowledged."},
    {"tx_starts", "Transactions started."},
    {"tx_successes", "Transactions that ended in success."},
    {"tx_failures", "Transactions that ended otherwise."},
    {"tx_requeues", "Claims taken from dead or stalled workers."},
    {"tx_refusals", "Workers' results that came too late."},
    {"webhook_deliveries", "Webhooks delivered."},
    {"webhook_failures", "Attempts at a webhook that failed."},
    {"quota_calls", "AuthReps and reports counted."},
    {"quota_denials", "Quota calls denied."},
    {"quota_unchecked", "Calls counted without the upstream's word."},
    {"quota_fetches", "Applications asked of an upstream."},
    {"quota_fetch_failures", "Fetches that had no answer."},
    {"quota_reported", "Units of usage that an upstream took."},
    {"quota_report_failures", "Reports that an upstream did not take."},
    {"quota_clamped", "Units reported under a later time than their own."},
    {"quota_in_doubt", "Units in reports whose reply was lost."},
    {"quota_dropped", "Units that will never be reported."},
    {"meter_events", "Usage events published."},
    {"meter_duplicates", "Usage events dropped as duplicates."},
    {"meter_refusals", "Usage events that found no room in a lane."},
    {"meter_unpaired", "Requests and responses whose other half did not come in time."},
    {"meter_throttles", "Limits that the throttles set or lifted."},
    {"fleet_shipped", "Usage events that the fleet's stream took."},
    {"fleet_collected", "Usage events entered from other hosts."},
    {"fleet_resends", "Times that the collector had this host send usage again."},
    {"fleet_gaps", "Times that a host's usage expired before it was collected."},
    {"meter_unusable", "Values that a meter should have summed, and could not read as a number."},
    {"readers_cut_off", "Readers that were disconnected because they had stopped reading."},
    {"requests_shed", "Requests that were refused because the daemon's budget for them was spent."},
    {"clock_corrections", "Times that the plane's clock was moved to the host's time."},
    {"refused_no_lane", "Calls refused because every lane was in another call."},
    {"refused_lane_full", "Calls refused because the lanes were full of unpublished changes."},
    {"refused_buckets", "Calls refused because there was no room for a new bucket."},
    {"refused_cabinets", "Saves refused because there was no room for a new cabinet."},
    {"refused_applications", "Calls refused because there was no room for an application."},
    {"refused_workers", "Workers refused because there was no room for another."},
    {"refused_groups", "Times that a new group was refused, or one had to wait for queues."},
    {"refused_clients", "Attachments refused because there was no room for another."},
    {"bucket_forgotten", "Buckets forgotten before they were full, to make room for new ones."},
    {"posts_applied", "Posted events, starts and acknowledgements that took effect."},
    {"posts_duplicate", "Posts that repeated an earlier change, and so changed nothing."},
    {"posts_failed", "Posts that could not be applied, and were kept for an operator."},
    {"posts_discarded", "Failed posts that were removed to make room for later ones."},
    {"mail_cached_reads", "Bundles whose events a consumer read from shared memory."},
    {"mail_fetched_pages", "Pages of bundles' events that a consumer fetched from the daemon."},
}};

struct Counts {
  std::array<std::uint64_t, metric_names.size()> values{};

  std::uint64_t& operator[](Metric metric) { return values[raw(metric)]; }
  std::uint64_t operator[](Metric metric) const { return values[raw(metric)]; }

  Counts& operator+=(const Counts& other) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] += other.values[i];
    }
    return *this;
  }
  bool operator==(const Counts&) const = default;
};

// Counts are kept for intervals of this `width`, as far back as `span`. An interval starts at a
// multiple of its width.
struct Resolution {
  std::chrono::seconds width;
  std::chrono::seconds span;

  [[nodiscard]] constexpr std::size_t intervals() const {
    return static_cast<std::size_t>((span + width - std::chrono::seconds{1}) / width);
  }
};

inline constexpr std::array<Resolution, 3> resolutions{
    {{std::chrono::seconds{5}, std::chrono::minutes{5}},
     {std::chrono::seconds{100}, std::chrono::hours{2}},
     {std::chrono::seconds{1000}, std::chrono::hours{24}}}};

}  // namespace weir::core::inline base
