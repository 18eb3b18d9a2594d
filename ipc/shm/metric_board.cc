#include "ipc/shm/metric_board.h"

#include "ipc/shm/refusals.h"

namespace weir::ipc::inline shm {
namespace {

// Numbers the intervals since 1970 from 1, so that 0 can mean that an entry is empty.
std::uint64_t interval_number(core::Resolution resolution, core::Instant time) {
  return static_cast<std::uint64_t>(time.time_since_epoch() / resolution.width) + 1;
}

void add_to(SharedCounts& shared, const core::Counts& counts) {
  core::Counts sum = shared.load();
  shared.store(sum += counts);
}

}  // namespace

void add_metrics(Board& board, core::Instant time, const core::Counts& counts) {
  add_to(board.totals, counts);
  for (std::size_t i = 0; i < core::resolutions.size(); ++i) {
    const std::uint64_t number = interval_number(core::resolutions[i], time);
    MetricInterval& interval = board.metric_intervals[i][number % core::resolutions[i].intervals()];
    if (interval.number.load() > number) continue;
    if (interval.number.load() < number) {
      interval.number.store(0);
      // This pairs with the fence in `read_intervals`.
      std::atomic_thread_fence(std::memory_order_release);
      interval.counts.store({});
      interval.number.store(number);
    }
    add_to(interval.counts, counts);
  }
}

void clear_intervals_after(Board& board, core::Instant now) {
  for (std::size_t i = 0; i < core::resolutions.size(); ++i) {
    for (MetricInterval& interval : board.metric_intervals[i]) {
      if (interval.number.load() > interval_number(core::resolutions[i], now))
        interval.number.store(0);
    }
  }
}

core::Counts counted_by_clients(const Segments& segments) {
  using core::Metric;
  core::Counts counted;
  counted[Metric::meter_refusals] = segments.roster().refused_events.load();
  counted[Metric::unavailable] = segments.roster().waits.load();
  counted[Metric::mail_cached_reads] = segments.roster().cached_bundle_reads.load();
  counted[Metric::mail_fetched_pages] = segments.roster().fetched_bundle_pages.load();
  for (std::size_t cause = 0; cause < refusal_kinds; ++cause) {
    counted[metric_for(static_cast<Refusal>(cause))] = segments.roster().refusals[cause].load();
  }
  for (const LaneId lane : segments.client_lanes()) {
    const LaneControl& control = segments.control(lane);
    counted[Metric::bucket_denials] += control.denials.load();
    counted[Metric::quota_denials] += control.quota_denials.load();
  }
  return counted;
}

std::vector<IntervalReading> read_intervals(const Board& board, std::size_t resolution,
                                            core::Instant now) {
  const core::Resolution scale = core::resolutions.at(resolution);
  const std::uint64_t last = interval_number(scale, now);
  std::vector<IntervalReading> readings;
  for (std::uint64_t number = last - std::min(last, scale.intervals()) + 1; number <= last;
       ++number) {
    const MetricInterval& interval = board.metric_intervals[resolution][number % scale.intervals()];
    const bool current = interval.number.load() == number;
    const core::Counts counts = interval.counts.load();
    std::atomic_thread_fence(std::memory_order_acquire);
    readings.push_back(
        {.start = core::Instant{scale.width * static_cast<std::int64_t>(number - 1)},
         .width = scale.width,
         .counts = current && interval.number.load() == number ? counts : core::Counts{}});
  }
  return readings;
}

}  // namespace weir::ipc::inline shm
