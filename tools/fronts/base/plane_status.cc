#include "tools/fronts/base/plane_status.h"

#include <algorithm>
#include <cstring>
#include <map>
#include <span>

#include "ipc/shm/bucket_board.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/record.h"
#include "ipc/shm/refusals.h"
#include "ipc/shm/tx_nodes.h"
#include "tools/systems/tx/survey.h"

namespace weir::fronts {
namespace {

struct Backlog {
  std::uint64_t bytes = 0;
  std::uint64_t changes = 0;
};

// What the lane has accepted and the daemon has not published. Under load it is an estimate.
Backlog backlog_of(const ipc::Segments& segments, core::LaneId lane) {
  const std::uint64_t size = segments.lane_size();
  const ipc::Position head = segments.control(lane).head.load();
  const ipc::Position released = segments.receipt(lane).released.load();
  Backlog backlog{head > released ? std::min(head - released, size) : 0, 0};
  ipc::Record record;
  for (ipc::Position at = released; at < released + backlog.bytes; at += record.extent()) {
    std::memcpy(record.slots.data(), segments.ring(lane) + (at & (size - 1)), sizeof(ipc::Slot));
    if (!record.well_formed() && !record.is_long()) break;
    backlog.changes += std::max<std::size_t>(record.legs(), 1);
  }
  return backlog;
}

std::uint64_t ceiling_of(const ipc::Segments& segments, ipc::Ceiling kind) {
  return segments.board().ceilings[core::raw(kind)].load();
}

ClientStatus read_client(const ipc::AttachedClient& client) {
  const auto name = client.name;
  return {.pid = client.pid.load(),
          .name = core::printable({name.data(), ::strnlen(name.data(), name.size())})};
}

void read_lanes(const ipc::Segments& segments, PlaneStatus& status) {
  std::map<std::uint32_t, ClientStatus> clients;
  for (const std::uint32_t index : segments.live_clients()) {
    clients[index] = read_client(segments.roster().clients[index]);
  }
  segments.learn(ipc::Area::lanes);
  std::uint64_t waiting = 0;
  for (const core::LaneId lane : segments.client_lanes()) {
    const Backlog backlog = backlog_of(segments, lane);
    const ipc::Owner owner = segments.control(lane).owner.load();
    if (owner == ipc::Owner::nobody && backlog.bytes == 0) continue;
    waiting += backlog.bytes;
    status.lag += backlog.changes;
    ++status.lanes.used;
    const auto found = clients.find(ipc::client_of(
        owner != ipc::Owner::nobody ? owner : segments.control(lane).last_writer.load()));
    if (found == clients.end()) continue;
    ClientStatus& client = found->second;
    ++client.lanes;
    client.unpublished += backlog.changes;
    client.lane_fill_percent =
        std::max(client.lane_fill_percent, backlog.bytes * 100 / segments.lane_size());
  }
  status.lanes.most = ceiling_of(segments, ipc::Ceiling::lanes);
  status.backlog = {
      .used = waiting,
      .most = std::uint64_t{segments.board().backlog_lanes.load()} * segments.lane_size()};
  for (auto& [index, client] : clients) {
    status.clients.push_back(std::move(client));
  }
}

void read_systems(const ipc::Segments& segments, PlaneStatus& status) {
  const ipc::Board& board = segments.board();
  status.buckets = {.used = board.live_buckets.load(),
                    .most = ceiling_of(segments, ipc::Ceiling::buckets)};
  status.policies = ipc::configured_policies(board);
  status.applications = {.used = board.quota.live_applications.load(),
                         .most = ceiling_of(segments, ipc::Ceiling::applications)};
  status.unreported = board.quota.unreported.load();
  status.usage_refused = segments.roster().refused_events.load();
  status.throttled = board.throttled_buckets.load();
  status.cabinets = {.used = board.live_cabinets.load(),
                     .most = ceiling_of(segments, ipc::Ceiling::cabinets)};
  status.mail_events = board.waiting_events.load();

  std::uint64_t queued_or_running = 0;
  for (const ipc::PostedGroup& group : board.groups) {
    queued_or_running += group.queued.load() + group.held.load();
  }
  status.tx_running =
      std::min<std::uint64_t>(tx::survey_claims(segments).size(), queued_or_running);
  status.tx_queued = queued_or_running - status.tx_running;
  status.tx_sleeping = board.sleeping_transactions.load();
  status.tx_groups = tx::count_live_groups(segments);
  status.workers = ipc::live_nodes(segments).size();
  status.webhooks_pending = board.pending_webhooks.load();
  status.parked_posts = board.parked_posts.load();
  status.failed_posts = board.failed_posts.load();
}

core::Duration read_duration(const ipc::Shared64& millis) {
  return core::Duration{static_cast<core::Duration::rep>(millis.load())};
}

ClockStatus read_clock(ipc::Board& board) {
  const ipc::PlaneClock clock(board);
  const core::Instant now = clock.now();
  return {.now = now,
          .manual = clock.manual(),
          .skew = now - ipc::host_time(),
          .jump = read_duration(board.time.jump),
          .jump_counts_at = core::from_millis(board.time.jump_counts_at.load())};
}

std::optional<FleetStatus> read_fleet(const ipc::Board& board, core::Instant now) {
  const ipc::FleetBoard& fleet = board.fleet;
  const ipc::FleetRole role = fleet.role.load();
  if (role == ipc::FleetRole::none) return std::nullopt;
  const auto age = [&](std::uint64_t millis) {
    return millis == 0 ? core::Duration{} : now - std::min(core::from_millis(millis), now);
  };
  return FleetStatus{.collector = role == ipc::FleetRole::collector,
                     .lag = age(fleet.behind_since.load()),
                     .sync_age = age(fleet.synced_at.load()),
                     .isolated = ipc::is_isolated(board, now),
                     .trouble = core::printable(fleet.trouble.load().data())};
}

}  // namespace

std::string trouble_with(const ipc::Board& board) {
  using namespace std::chrono;
  const auto silent = floor<seconds>(ipc::silence_of(board));
  if (silent >= 3s) return core::concat("the daemon has not run for ", silent.count(), " s");
  return board.trouble.load().data();
}

core::Duration PlaneStatus::greatest_upkeep_lag() const { return std::ranges::max(upkeep_lags); }

std::uint64_t PlaneStatus::refused() const {
  std::uint64_t count = 0;
  for (std::size_t cause = 0; cause < ipc::refusal_kinds; ++cause) {
    count += totals[ipc::metric_for(static_cast<ipc::Refusal>(cause))];
  }
  return count;
}

PlaneStatus read_status(const ipc::Segments& segments) {
  ipc::Board& board = segments.board();
  PlaneStatus status;
  status.published = board.published.load();
  read_lanes(segments, status);
  read_systems(segments, status);
  const ipc::Gauges gauges = board.gauges.load();
  status.commit_p50_micros = gauges.commit_p50_micros;
  status.commit_p99_micros = gauges.commit_p99_micros;
  status.slow_commit = read_duration(board.slow_commit);
  status.trouble = core::printable(trouble_with(board));
  segments.learn(ipc::Area::cells);
  status.memory = {.used = segments.bytes(), .most = ceiling_of(segments, ipc::Ceiling::memory)};
  status.most_workers = ceiling_of(segments, ipc::Ceiling::workers);
  status.store_room_bytes = board.room_left.load();
  status.store_room_low = board.room_low.load() != 0;
  std::ranges::transform(std::span(board.upkeep_lag).first<ipc::upkeep_kinds>(),
                         status.upkeep_lags.begin(), read_duration);
  status.clock = read_clock(board);
  status.fleet = read_fleet(board, status.clock.now);
  status.totals = board.totals.load();
  return status;
}

DiskUse read_disk_use(const std::filesystem::path& store) {
  DiskUse disk{.store = store};
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(store / "data.mdb", error);
  if (!error) disk.store_bytes = size;
  const std::filesystem::space_info space = std::filesystem::space(store, error);
  if (!error) disk.free_bytes = space.available;
  return disk;
}

std::vector<ipc::IntervalReading> read_intervals(const ipc::Segments& segments,
                                                 std::size_t resolution) {
  return ipc::read_intervals(segments.board(), resolution, ipc::PlaneClock(segments.board()).now());
}

std::size_t parse_resolution(std::string_view width) {
  const core::Duration wanted = core::parse_duration(width).value_or(core::Duration{});
  for (std::size_t i = 0; i < core::resolutions.size(); ++i) {
    if (core::resolutions[i].width == wanted) return i;
  }
  throw core::bad_input(core::quote(width) + " is not a slot width; they are 5s, 100s and 1000s");
}

}  // namespace weir::fronts
