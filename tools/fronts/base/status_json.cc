#include "tools/fronts/base/status_json.h"

#include <boost/json/value.hpp>

#include "tools/formats/json_writer.h"
#include "tools/fronts/base/plane_warnings.h"

namespace weir::fronts {
namespace {

namespace json = boost::json;

// In the order of ipc::Upkeep.
constexpr std::array<std::string_view, ipc::upkeep_kinds> upkeep_lag_keys{
    "journal_lag_ms", "seen_ids_lag_ms", "mail_lag_ms",
    "tx_lag_ms",      "webhooks_lag_ms", "meters_lag_ms"};

void add_fleet_members(json::object& object, const std::optional<FleetStatus>& status) {
  const FleetStatus fleet = status.value_or(FleetStatus{});
  const auto add = [&](std::string_view key, const json::value& value) {
    object[key] = status ? value : nullptr;
  };
  add("fleet", fleet.collector ? "collector" : "gateway");
  add("fleet_lag_ms", fleet.lag.count());
  add("fleet_sync_age_ms", fleet.sync_age.count());
  add("fleet_isolated", fleet.isolated);
  add("fleet_trouble", formats::text_or_null(fleet.trouble));
}

json::value size_or_null(std::optional<std::uint64_t> size) {
  return size ? json::value(*size) : json::value();
}

}  // namespace

json::object to_json(const PlaneStatus& status) {
  json::object object{{"published", status.published},
                      {"accepted", status.published + status.lag},
                      {"lag", status.lag},
                      {"clients", status.clients.size()},
                      {"commit_p50_us", status.commit_p50_micros},
                      {"commit_p99_us", status.commit_p99_micros},
                      {"trouble", formats::text_or_null(status.trouble)},
                      {"buckets", status.buckets.used},
                      {"buckets_max", status.buckets.most},
                      {"cabinets", status.cabinets.used},
                      {"cabinets_max", status.cabinets.most},
                      {"mail_events", status.mail_events},
                      {"tx_queued", status.tx_queued},
                      {"tx_running", status.tx_running},
                      {"tx_sleeping", status.tx_sleeping},
                      {"tx_groups", status.tx_groups},
                      {"workers", status.workers},
                      {"webhooks_pending", status.webhooks_pending},
                      {"parked_posts", status.parked_posts},
                      {"failed_posts", status.failed_posts},
                      {"applications", status.applications.used},
                      {"applications_max", status.applications.most},
                      {"unreported", status.unreported},
                      {"usage_refused", status.usage_refused},
                      {"throttled", status.throttled},
                      {"lanes", status.lanes.used},
                      {"lanes_max", status.lanes.most},
                      {"memory_bytes", status.memory.used},
                      {"now", core::format_instant(status.clock.now)},
                      {"clock", status.clock.manual ? "manual" : "real"},
                      {"policies", json::array(status.policies.begin(), status.policies.end())},
                      {"attached", to_json(status.clients)}};
  add_fleet_members(object, status.fleet);
  object["clock_skew_ms"] = status.clock.skew.count();
  for (std::size_t kind = 0; kind < ipc::upkeep_kinds; ++kind) {
    object[upkeep_lag_keys[kind]] = status.upkeep_lags[kind].count();
  }
  object["upkeep_lag_ms"] = status.greatest_upkeep_lag().count();
  object["store_room_bytes"] = status.store_room_bytes;
  object["memory_max_bytes"] = status.memory.most;
  object["workers_max"] = status.most_workers;
  object["refused"] = status.refused();
  object["usage_unusable"] = status.totals[core::Metric::meter_unusable];
  const std::vector<std::string> warnings = warnings_for(status);
  object["warnings"] = json::array(warnings.begin(), warnings.end());
  return object;
}

json::array to_json(const std::vector<ClientStatus>& clients) {
  json::array rows;
  for (const ClientStatus& client : clients) {
    rows.push_back(json::object{{"pid", client.pid},
                                {"name", client.name},
                                {"lanes", client.lanes},
                                {"lane_fill_percent", client.lane_fill_percent},
                                {"unpublished", client.unpublished}});
  }
  return rows;
}

json::array to_json(const std::vector<ipc::IntervalReading>& intervals) {
  json::array rows;
  for (const ipc::IntervalReading& interval : intervals) {
    json::object row{{"start", core::format_instant(interval.start)},
                     {"seconds", interval.width.count()}};
    for (std::size_t i = 0; i < interval.counts.values.size(); ++i) {
      row[core::metric_names[i].name] = interval.counts.values[i];
    }
    rows.push_back(std::move(row));
  }
  return rows;
}

void add_members(json::object& object, const DiskUse& disk) {
  object["data"] = core::printable(disk.store.native());
  object["store_bytes"] = size_or_null(disk.store_bytes);
  object["disk_free_bytes"] = size_or_null(disk.free_bytes);
}

}  // namespace weir::fronts
