#pragma once

// What outlives the raw events: rollups, and the values that `unique` meters count. Each is written
// behind by a reader of the events, a bounded step at a time, so its backlog is on disk.

#include <boost/unordered/unordered_flat_set.hpp>
#include <functional>

#include "core/meter/rollup.h"
#include "persist/meter/events.h"

namespace weir::persist::inline meter {

// The start of the keys of an interval's rows.
std::string rollup_key_prefix(core::Grain grain, core::Interval interval);

// The first interval with any usage, from `interval` on.
std::optional<core::Interval> next_rollup(const Snapshot& snapshot, core::Grain grain,
                                          core::Interval interval);
void visit_rollup(const Snapshot& snapshot, core::Grain grain, core::Interval interval,
                  std::string_view field,
                  const std::function<void(core::SeriesId, const core::Stats&)>& visit);

// The values of one field of one type of event, as 64-bit hashes.
class UniqueIndex {
 public:
  UniqueIndex(std::string type, std::string field)
      : type_(std::move(type)), field_(std::move(field)) {}

  // The start of the keys of the index that has that cursor.
  static std::string prefix_for(std::string_view cursor);

  [[nodiscard]] std::string cursor() const { return core::packed("unique", type_, field_); }
  [[nodiscard]] std::optional<std::uint64_t> value_in(const core::MeterEntry& event) const;

  // Reads a bounded number of events from its cursor on. Empty if there is nothing to do.
  std::optional<IndexWrites> step(const Snapshot& snapshot, std::size_t most_bytes);
  // Visits all the values of the UTC days that the range touches. A value may come more than once.
  void visit(const Snapshot& snapshot, core::Instant from, core::Instant to,
             const std::function<void(core::SeriesId, core::Interval quarter, std::uint64_t)>&
                 visitor) const;

 private:
  [[nodiscard]] std::string day_key(core::Interval day) const;

  std::string type_;
  std::string field_;
  // Hashes of the (quarter, series, value) that recent steps wrote, so that they are not written
  // again. The last of those steps ended at `written_to_`.
  boost::unordered_flat_set<std::uint64_t> written_;
  Sequence written_to_{};
};

// Checks that the three grains agree, and that they hold every call that has been rolled up.
void audit_meters(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist::inline meter
