#include "tools/fronts/base/plane_warnings.h"

#include <fmt/core.h>

#include "ipc/shm/plane_clock.h"

namespace weir::fronts {
namespace {

// In the order of ipc::Upkeep.
constexpr std::array<std::string_view, ipc::upkeep_kinds> upkeep_work{
    "the expiry of the journal, which waits for any export or shipping that is failing,",
    "the expiry of seen ids",
    "the expiry of mail",
    "the expiry of transactions",
    "the expiry of webhooks",
    "the rolling up of usage",
};
constexpr std::chrono::minutes harmless_lag{1};

std::string whole_seconds(core::Duration time) {
  return core::format_duration(std::chrono::seconds{(time.count() + 500) / 1000});
}

void warn_of_clock(std::vector<std::string>& warnings, const ClockStatus& clock) {
  if (clock.manual) return;
  if (clock.skew > ipc::harmless_skew) {
    warnings.push_back(fmt::format(
        "the plane's clock is {} ahead of the host's; if the host's is right, run `weir clock "
        "reset`",
        whole_seconds(clock.skew)));
  } else if (clock.skew < -ipc::harmless_skew) {
    warnings.push_back(
        fmt::format("the plane's clock is {} behind the host's", whole_seconds(-clock.skew)));
  }
  if (clock.jump != core::Duration{}) {
    warnings.push_back(
        fmt::format("the plane's clock moved {} forward, which counts for expiry from {}",
                    whole_seconds(clock.jump), core::format_instant(clock.jump_counts_at)));
  }
}

// One policy can be refused once the buckets are at three quarters of their ceiling, since the rest
// may be kept for the others. So the warnings begin before that.
void warn_of_ceilings(std::vector<std::string>& warnings, const PlaneStatus& status) {
  const auto warn = [&](Occupancy room, std::string_view things, std::string_view advice) {
    if (room.used == 0 || room.used * 10 < room.most * 7) return;
    warnings.push_back(fmt::format("the plane is near its ceiling of {} {}, with {}; {}", room.most,
                                   things, room.used, advice));
  };
  warn(status.buckets, "buckets", "raise plane.buckets or plane.max_memory");
  warn(status.cabinets, "cabinets", "raise plane.cabinets or plane.max_memory");
  warn(status.applications, "applications", "raise plane.applications or plane.max_memory");
  warn({status.workers, status.most_workers}, "workers", "raise plane.workers or plane.max_memory");
  warn({status.tx_groups, core::max_groups}, "groups", "remove pipelines that are not needed");
  warn({status.clients.size(), ipc::max_clients}, "attachments", "share one in each process");
  warn(status.backlog, "unpublished bytes in its lanes", "the daemon or the disk is behind");
  if (status.memory.used >= status.memory.most - (status.memory.most / 20)) {
    warn(status.memory, "bytes of shared memory", "raise plane.max_memory, or enlarge the tmpfs");
  }
}

}  // namespace

std::vector<std::string> warnings_for(const PlaneStatus& status) {
  std::vector<std::string> warnings;
  warn_of_clock(warnings, status.clock);
  warn_of_ceilings(warnings, status);
  for (std::size_t kind = 0; kind < ipc::upkeep_kinds; ++kind) {
    const core::Duration lag = status.upkeep_lags[kind];
    if (lag <= harmless_lag) continue;
    warnings.push_back(fmt::format("{} is {} behind", upkeep_work[kind], whole_seconds(lag)));
  }
  if (status.store_room_low) {
    warnings.push_back(fmt::format(
        "the store's disk is nearly full, with room for {} MiB; free space, or shorten retention",
        status.store_room_bytes >> 20U));
  }
  if (status.slow_commit != core::Duration{}) {
    warnings.push_back(fmt::format(
        "a commit has lasted {}, so reads leave out what is accepted and not yet published",
        whole_seconds(status.slow_commit)));
  }
  if (const std::uint64_t unusable = status.totals[core::Metric::meter_unusable]; unusable != 0) {
    warnings.push_back(fmt::format(
        "meters could not use {} values, which are not billed; see `weir meter list`", unusable));
  }
  if (status.failed_posts != 0) {
    warnings.push_back(fmt::format(
        "{} could not be applied; see `weir post list`",
        status.failed_posts == 1 ? "a post" : fmt::format("{} posts", status.failed_posts)));
  }
  return warnings;
}

}  // namespace weir::fronts
