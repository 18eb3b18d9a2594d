#pragma once

// A plane's state, read from its shared memory alone. Nothing here asks or delays the daemon.
// `weir status`, `weir top`, the warnings and the Prometheus metrics are all made from it.

#include <array>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "ipc/shm/metric_board.h"
#include "ipc/shm/segments.h"

namespace weir::fronts {

// How many of something there are, and how many fit.
struct Occupancy {
  std::uint64_t used = 0;
  std::uint64_t most = 0;
};

// A lane counts for the client that holds it, or else for the one that last wrote to it.
struct ClientStatus {
  std::uint32_t pid = 0;
  std::string name{};
  std::uint64_t lanes = 0;
  std::uint64_t lane_fill_percent = 0;  // of its fullest lane
  std::uint64_t unpublished = 0;        // changes that wait in its lanes
};

struct ClockStatus {
  core::Instant now{};
  bool manual = false;
  core::Duration skew{};           // the plane's time minus the host's
  core::Duration jump{};           // forward steps that do not count for expiry yet
  core::Instant jump_counts_at{};  // when they begin to count
};

struct FleetStatus {
  bool collector = false;  // otherwise it is a gateway
  core::Duration lag{};    // the age of the oldest usage that waits to be shipped or collected
  core::Duration sync_age{};
  bool isolated = false;
  std::string trouble{};
};

// docs/commands.md describes the figures. Control characters in its texts are escaped.
struct PlaneStatus {
  [[nodiscard]] core::Duration lag_of(ipc::Upkeep upkeep) const {
    return upkeep_lags.at(core::raw(upkeep));
  }
  [[nodiscard]] core::Duration greatest_upkeep_lag() const;
  // For lack of room, whatever the cause.
  [[nodiscard]] std::uint64_t refused() const;

  std::uint64_t published = 0;
  std::uint64_t lag = 0;  // changes that are accepted and not yet published
  std::uint64_t commit_p50_micros = 0;
  std::uint64_t commit_p99_micros = 0;
  core::Duration slow_commit{};  // how long the commit under way has lasted, once that is seconds
  std::string trouble{};         // see `trouble_with`

  Occupancy buckets{};
  std::vector<std::string> policies{};
  Occupancy applications{};
  std::uint64_t unreported = 0;
  std::uint64_t usage_refused = 0;
  std::uint64_t throttled = 0;
  Occupancy cabinets{};
  std::uint64_t mail_events = 0;
  std::uint64_t tx_queued = 0;
  std::uint64_t tx_running = 0;
  std::uint64_t tx_sleeping = 0;
  std::uint64_t tx_groups = 0;  // in use
  std::uint64_t workers = 0;
  std::uint64_t most_workers = 0;
  std::uint64_t webhooks_pending = 0;
  std::uint64_t parked_posts = 0;
  std::uint64_t failed_posts = 0;

  std::vector<ClientStatus> clients{};
  Occupancy lanes{};    // those that are held, or have unpublished changes
  Occupancy backlog{};  // bytes in the lanes
  Occupancy memory{};   // bytes
  std::uint64_t store_room_bytes = 0;
  bool store_room_low = false;
  std::array<core::Duration, ipc::upkeep_kinds> upkeep_lags{};
  ClockStatus clock{};
  std::optional<FleetStatus> fleet{};
  core::Counts totals{};  // since the shared memory was created
};

PlaneStatus read_status(const ipc::Segments& segments);

// Why a daemon that holds its lock is not publishing; empty if all is well.
std::string trouble_with(const ipc::Board& board);

// A size is empty if this process cannot see it.
struct DiskUse {
  std::filesystem::path store;
  std::optional<std::uint64_t> store_bytes{};
  std::optional<std::uint64_t> free_bytes{};
};

DiskUse read_disk_use(const std::filesystem::path& store);

// The index in `core::resolutions` of the intervals that are as wide as `width` says, such as "5s".
// Throws `bad_input` if there are none.
std::size_t parse_resolution(std::string_view width);

// The counts in each interval of that resolution, from the oldest to the present one.
std::vector<ipc::IntervalReading> read_intervals(const ipc::Segments& segments,
                                                 std::size_t resolution);

}  // namespace weir::fronts
