#pragma once

// Adds the events to the rollups, a small commit at a time.
//
// A *sweep* takes a stretch of the journal, and goes through the series in order. Each commit has
// the rows of some series, and says how far the sweep has come. A sweep rewrites each row at most
// once however many events its stretch has, so the further it is behind, the faster it catches up.

#include <memory>

#include "persist/meter/events.h"

namespace weir::persist::inline meter {

// What the rollups hold: all the events before `from`, and those before `next` of the series
// numbered below `series`. Between two sweeps, `series` is 0.
struct RollupProgress {
  static RollupProgress load(const Snapshot& snapshot);
  // The bytes that the cursor's row has after `from`, which hold `next` and `series`.
  [[nodiscard]] std::string detail() const;

  [[nodiscard]] bool covers(const core::MeterEntry& event) const {
    return event.sequence < (core::raw(event.series) < series ? next : from);
  }

  Sequence from{};
  Sequence next{};
  std::uint64_t series = 0;
};

// For one thread at a time. Each step starts from the RollupProgress that is stored, so no harm is
// done if a step's writes are never committed.
class RollupSweep {
 public:
  // It keeps about `most_cells` sums in memory.
  explicit RollupSweep(std::size_t most_cells = 200'000);
  RollupSweep(const RollupSweep&) = delete;
  RollupSweep& operator=(const RollupSweep&) = delete;
  ~RollupSweep();

  // Empty if there is nothing new. It gives about `most_bytes` of rows, or 1 MiB if that is less.
  std::optional<IndexWrites> step(const Snapshot& snapshot,
                                  std::span<const std::string> metered_fields,
                                  std::size_t most_bytes);

 private:
  struct Part;

  std::unique_ptr<Part> begin(const Snapshot& snapshot, Sequence from);
  std::unique_ptr<Part> resume(const Snapshot& snapshot, RollupProgress progress);

  std::size_t most_cells_;
  std::unique_ptr<Part> part_;
  std::uint64_t runs_per_part_ = 1024;
};

}  // namespace weir::persist::inline meter
