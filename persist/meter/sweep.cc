#include "persist/meter/sweep.h"

#include "persist/meter/rollup_cells.h"
#include "persist/meter/rollups.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline meter {
namespace {

using RollupCell = RollupCells::Cells::value_type;

constexpr std::size_t events_per_sweep = 8'000'000;
constexpr std::size_t bytes_per_step = 1U << 20U;
// It bounds the cells and the rows of one run of series, which cannot be split.
constexpr std::size_t columns_per_sweep = 2048;
constexpr std::uint64_t run_size = core::RollupRow::series_per_row;
constexpr std::uint64_t every_series = UINT64_MAX;

// `cells` are those of one run of series, in the order of time. Returns the rows' bytes.
std::size_t write_run(const Snapshot& snapshot, core::Grain grain, const RollupCells& names,
                      std::span<const RollupCell* const> cells,
                      std::span<const std::string> metered_fields, IndexWrites& writes) {
  const auto interval_of = [&](const RollupCell* cell) {
    return core::interval_at(grain,
                             core::interval_start(core::Grain::quarter, cell->first.interval));
  };
  std::size_t bytes = 0;
  for (auto at = cells.begin(); at != cells.end();) {
    const core::Interval interval = interval_of(*at);
    std::string key =
        rollup_key_prefix(grain, interval) + core::sortable((*at)->first.series / run_size);
    const std::string stored =
        get_pieces(snapshot, Table::meter_rollups, key, "a rollup").value_or("");
    core::RollupRow row(stored, core::interval_start(grain, interval), metered_fields);
    for (; at != cells.end() && interval_of(*at) == interval; ++at) {
      const auto& [cell, stats] = **at;
      row.add(names.field(cell.field), cell.series % run_size, stats);
    }
    writes.values.push_back({Table::meter_rollups, std::move(key), row.encode()});
    // A row costs the sequencer and the disk something, however short it is.
    bytes += writes.values.back().bytes.size() + 256;
  }
  return bytes;
}

// Adds the events from `from` on to `cells`, for as long as one sweep may have them.
Sequence fill_sweep(const Snapshot& snapshot, Sequence from, RollupCells& cells,
                    const auto& admit) {
  std::size_t read = 0;
  return EventReader(snapshot).visit(from, [&](core::MeterEntry event) {
    if (++read > events_per_sweep || cells.columns() >= columns_per_sweep || !admit(event))
      return false;
    cells.add(event);
    return true;
  });
}

}  // namespace

RollupProgress RollupProgress::load(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::meter_cursors, rollup_cursor);
  if (!row) return {};
  const Sequence from{core::from_sortable(*row)};
  core::ByteReader in(row->substr(sizeof from));
  if (in.done()) return {from, from, 0};
  return {.from = from, .next = in.number<Sequence>(), .series = in.number()};
}

std::string RollupProgress::detail() const { return series != 0 ? core::packed(next, series) : ""; }

// What a sweep's events add to the series from `progress.series`, and below `end`.
struct RollupSweep::Part {
  Part(const Snapshot& snapshot, RollupProgress start)
      : progress(start), cells(MeterTotals::load(snapshot).series) {}

  [[nodiscard]] bool goes_on_from(const RollupProgress& stored) const {
    return stored.from == progress.from && stored.series >= progress.series &&
           stored.series < end && (stored.series == 0 || stored.next == progress.next);
  }

  void sort() {
    for (const RollupCell& cell : cells.finish()) {
      sorted.push_back(&cell);
    }
    std::ranges::sort(sorted, {}, [](const RollupCell* cell) {
      return std::pair(cell->first.series / run_size, cell->first.interval);
    });
  }

  RollupProgress progress;
  std::uint64_t end = every_series;
  RollupCells cells;
  std::vector<const RollupCell*> sorted;
};

RollupSweep::RollupSweep(std::size_t most_cells) : most_cells_(most_cells) {}

RollupSweep::~RollupSweep() = default;

// As a rule the cells of all that waits fit in memory, and the events are read only once.
std::unique_ptr<RollupSweep::Part> RollupSweep::begin(const Snapshot& snapshot, Sequence from) {
  auto part = std::make_unique<Part>(snapshot, RollupProgress{from, from, 0});
  const auto fits = [&](const core::MeterEntry&) { return part->cells.size() < most_cells_; };
  part->progress.next = fill_sweep(snapshot, from, part->cells, fits);
  if (part->cells.size() < most_cells_) return part;
  part.reset();
  RollupCells as_one_series(1);
  const Sequence next = fill_sweep(snapshot, from, as_one_series, [](core::MeterEntry& event) {
    event.series = {};
    return true;
  });
  return resume(snapshot, {from, next, 0});
}

// Reads the sweep's events again, for as many series as fit in memory.
std::unique_ptr<RollupSweep::Part> RollupSweep::resume(const Snapshot& snapshot,
                                                       RollupProgress progress) {
  const std::uint64_t series = MeterTotals::load(snapshot).series;
  for (;; runs_per_part_ /= 2) {
    auto part = std::make_unique<Part>(snapshot, progress);
    if (const std::uint64_t end = progress.series + (runs_per_part_ * run_size); end < series)
      part->end = end;
    bool fits = true;
    EventReader(snapshot).visit(progress.from, [&](const core::MeterEntry& event) {
      if (event.sequence >= progress.next) return false;
      if (core::raw(event.series) < progress.series || core::raw(event.series) >= part->end)
        return true;
      part->cells.add(event);
      return fits = part->cells.size() <= most_cells_ || runs_per_part_ == 1;
    });
    if (!fits) continue;
    if (part->end != every_series && part->cells.size() < most_cells_ / 4) runs_per_part_ *= 2;
    return part;
  }
}

std::optional<IndexWrites> RollupSweep::step(const Snapshot& snapshot,
                                             std::span<const std::string> metered_fields,
                                             std::size_t most_bytes) {
  const RollupProgress stored = RollupProgress::load(snapshot);
  if (!part_ || !part_->goes_on_from(stored)) {
    part_.reset();
    if (stored.series == 0 && !EventReader::next_span(snapshot, stored.from)) return std::nullopt;
    part_ = stored.series == 0 ? begin(snapshot, stored.from) : resume(snapshot, stored);
    part_->sort();
  }
  IndexWrites writes;
  const auto run_of = [](const RollupCell* cell) { return cell->first.series / run_size; };
  const auto end = part_->sorted.end();
  auto at = std::ranges::lower_bound(part_->sorted, stored.series / run_size, {}, run_of);
  for (std::size_t bytes = 0; at != end && bytes < std::min(most_bytes, bytes_per_step);) {
    const auto first =
        std::exchange(at, std::ranges::upper_bound(at, end, run_of(*at), {}, run_of));
    for (const core::Grain grain : core::grains) {
      bytes += write_run(snapshot, grain, part_->cells, {first, at}, metered_fields, writes);
    }
  }
  RollupProgress reached{stored.from, part_->progress.next,
                         at != end ? run_of(*at) * run_size : part_->end};
  if (reached.series == every_series) reached = {reached.next, reached.next, 0};
  if (at == end) part_.reset();
  writes.cursor = rollup_cursor;
  writes.from = stored.from;
  writes.from_detail = stored.detail();
  writes.next = reached.from;
  writes.next_detail = reached.detail();
  writes.more = reached.from <= JournalReader(snapshot).last();
  return writes;
}

}  // namespace weir::persist::inline meter
