#include "persist/meter/rollups.h"

#include <fmt/core.h>

#include "persist/meter/sweep.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline meter {
namespace {

using core::Grain;
using core::Interval;
using core::RollupRow;
using core::SeriesId;
using core::Stats;

// These bound a step's memory, and the commit that carries it.
constexpr std::size_t events_per_step = 8'000'000;
constexpr std::size_t values_per_step = 200'000;
constexpr std::size_t days_per_step = 2048;

constexpr std::size_t rollup_key_size = 13;  // grain:1 interval:4 run of series:8

// Calls `visit` with the key and the whole value of each row from `first` and before `end`.
void visit_between(const Snapshot& snapshot, Table table, const std::string& first,
                   const std::string& end, std::size_t key_size, const auto& visit) {
  Cursor rows = snapshot.cursor(table);
  for (auto row = rows.at_or_after(first); row && row->key < end; row = rows.next()) {
    if (row->key.size() != key_size) continue;  // a later piece
    if (row->value.size() < page_value_size) {
      visit(row->key, core::verified(row->key, row->value, "a rollup"));
    } else {
      visit(row->key, get_pieces(snapshot, table, std::string(row->key), "a rollup").value_or(""));
    }
  }
}

}  // namespace

std::string rollup_key_prefix(Grain grain, Interval interval) {
  return core::sortable((std::uint64_t{core::raw(grain)} << 32U) | interval).substr(3);
}

std::optional<Interval> next_rollup(const Snapshot& snapshot, Grain grain, Interval interval) {
  const auto row =
      snapshot.cursor(Table::meter_rollups).at_or_after(rollup_key_prefix(grain, interval));
  if (!row || row->key.front() != static_cast<char>(grain)) return std::nullopt;
  return static_cast<Interval>(core::from_sortable(row->key) >> 24U);
}

void visit_rollup(const Snapshot& snapshot, Grain grain, Interval interval, std::string_view field,
                  const std::function<void(SeriesId, const Stats&)>& visit) {
  const core::Instant start = core::interval_start(grain, interval);
  visit_between(snapshot, Table::meter_rollups, rollup_key_prefix(grain, interval),
                rollup_key_prefix(grain, interval + 1), rollup_key_size,
                [&](std::string_view key, std::string_view bytes) {
                  const std::uint64_t first =
                      core::from_sortable(key.substr(5)) * RollupRow::series_per_row;
                  const auto each = [&](std::uint64_t place, const Stats& stats) {
                    visit(SeriesId{first + place}, stats);
                  };
                  if (RollupRow::visit(bytes, start, field, each)) return;
                  throw core::not_found(fmt::format(
                      "the events from {} on have over {} numeric attributes, so {} may be missing "
                      "from their rollup",
                      core::format_instant(start), RollupRow::most_fields, core::quote(field)));
                });
}

std::string UniqueIndex::prefix_for(std::string_view cursor) {
  return core::sortable(core::hash(cursor, 0));
}

std::string UniqueIndex::day_key(Interval day) const {
  return prefix_for(cursor()) + rollup_key_prefix(Grain::day, day);
}

std::optional<std::uint64_t> UniqueIndex::value_in(const core::MeterEntry& event) const {
  std::optional<std::uint64_t> value;
  event.visit_fields([&](const core::Attribute& attribute) {
    const bool null = attribute.form == core::Attribute::Form::json && attribute.text == "null";
    if (attribute.name == field_ && !null) value = core::hash(attribute.shown(), 0);
  });
  return value;
}

// A row is one step's values for one day: each with its quarter and its series.
std::optional<IndexWrites> UniqueIndex::step(const Snapshot& snapshot, std::size_t most_bytes) {
  IndexWrites writes;
  writes.cursor = cursor();
  writes.from = load_event_cursor(snapshot, writes.cursor);
  writes.needs_cursor = true;  // a reload may just have removed the meter
  if (!snapshot.get(Table::meter_cursors, writes.cursor) ||
      !EventReader::next_span(snapshot, writes.from))
    return std::nullopt;
  if (std::exchange(written_to_, {}) != writes.from || written_.size() > 4 * values_per_step)
    written_.clear();
  const std::size_t most_written =
      written_.size() + std::min(values_per_step, most_bytes / bytes_per_unique_value);
  std::size_t read = 0;
  std::map<Interval, std::string> days;
  EventReader events(snapshot);
  written_to_ = writes.next = events.visit(writes.from, [&](const core::MeterEntry& event) {
    if (++read > events_per_step || written_.size() == most_written || days.size() == days_per_step)
      return false;
    const auto value = value_in(event);
    if (!value || events.series(event.series)[core::Dimension::type] != type_) return true;
    const std::string item =
        core::packed(core::interval_at(Grain::quarter, event.time), event.series, *value);
    if (written_.insert(core::hash(item, 0)).second)
      days[core::interval_at(Grain::day, event.time)] += item;
    return true;
  });
  writes.more = writes.next <= events.journal().last();
  for (auto& [day, items] : days) {
    writes.values.push_back(
        {Table::meter_uniques, day_key(day) + key_of(writes.next), std::move(items)});
  }
  return writes;
}

void UniqueIndex::visit(
    const Snapshot& snapshot, core::Instant from, core::Instant to,
    const std::function<void(SeriesId, Interval, std::uint64_t)>& visitor) const {
  const std::string first = day_key(core::interval_at(Grain::day, from));
  visit_between(snapshot, Table::meter_uniques, first,
                day_key(core::interval_at(Grain::day, to - core::Duration{1}) + 1),
                first.size() + sizeof(Sequence), [&](std::string_view, std::string_view bytes) {
                  for (core::ByteReader in(bytes); !in.done();) {
                    const auto quarter = in.number<Interval>();
                    const auto series = in.number<SeriesId>();
                    visitor(series, quarter, in.number());
                  }
                });
}

void audit_meters(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat) {
  const MeterTotals totals = MeterTotals::load(snapshot);
  const RollupProgress progress = RollupProgress::load(snapshot);
  std::uint64_t waiting = 0;
  std::uint64_t read = 0;
  EventReader events(snapshot);
  events.visit({}, [&](const core::MeterEntry& event) {
    if (core::raw(event.series) >= totals.series)
      throw core::damaged("an event's series is missing");
    core::visit_attributes(event.attributes, [](const core::Attribute&) {});
    waiting += !progress.covers(event) && core::counts_as_call(event.phase) ? 1U : 0U;
    if (heartbeat && ++read % 262'144 == 0) heartbeat(read);
    return true;
  });
  for (std::uint64_t series = 0; series < totals.series; ++series) {
    load_series(snapshot, SeriesId{series});
  }
  for (const Grain grain : core::grains) {
    std::uint64_t calls = waiting;
    for (auto interval = next_rollup(snapshot, grain, 0); interval;
         interval = next_rollup(snapshot, grain, *interval + 1)) {
      visit_rollup(snapshot, grain, *interval, core::calls_field,
                   [&](SeriesId, const Stats& stats) { calls += stats.count; });
      if (heartbeat && *interval % 64 == 0) heartbeat(read);
    }
    if (calls == totals.calls) continue;
    audit.report(fmt::format("the rollups by {} account for {} calls, and {} were metered",
                             core::format_duration(width_of(grain)), calls, totals.calls));
  }
  Cursor values = snapshot.cursor(Table::meter_uniques);
  for (auto row = values.first(); row; row = values.next()) {
    core::verified(row->key, row->value, "a row of unique values");
  }
  audit.calls = totals.calls;
}

}  // namespace weir::persist::inline meter
