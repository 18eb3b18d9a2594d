#include "persist/meter/events.h"

#include "persist/store/pieces.h"

namespace weir::persist::inline meter {
namespace {

constexpr std::string_view meter_totals_key = "meter.totals";
constexpr std::string_view expired_event_key = "meter.expired";
constexpr std::size_t most_series_at_hand = 100'000;

}  // namespace

void save_event_span(Draft& draft, Sequence first, Sequence last) {
  draft.append(Table::meter_spans, key_of(last), key_of(first));
}

void save_attributes_apart(Draft& draft, Sequence event, std::string_view attributes) {
  put_pieces(draft, Table::meter_attributes, key_of(event), attributes);
}

core::Series EventReader::series(core::SeriesId id) {
  auto found = series_.find(id);
  if (found == series_.end()) {
    if (series_.size() >= most_series_at_hand) series_.clear();
    found = series_.emplace(id, load_series(snapshot_, id)).first;
  }
  return core::Series::of(found->second);
}

std::string_view EventReader::load_apart(Sequence sequence) {
  auto bytes = get_pieces(snapshot_, Table::meter_attributes, key_of(sequence), "an event");
  if (!bytes)
    throw core::damaged("an event's attributes are missing; restore the store from a copy");
  return apart_ = *std::move(bytes);
}

std::optional<EventReader::Span> EventReader::next_span(const Snapshot& snapshot, Sequence from) {
  const auto row = snapshot.cursor(Table::meter_spans).at_or_after(key_of(from));
  if (!row) return std::nullopt;
  return Span{.first = std::max(from, Sequence{core::from_sortable(row->value)}),
              .last = Sequence{core::from_sortable(row->key)}};
}

Sequence last_event(const Snapshot& snapshot) {
  const auto row = snapshot.cursor(Table::meter_spans).last();
  return Sequence{row ? core::from_sortable(row->key) : 0};
}

Sequence first_unread_event(const Snapshot& snapshot) {
  Sequence least = load_event_cursor(snapshot, rollup_cursor);
  Cursor cursors = snapshot.cursor(Table::meter_cursors);
  for (auto row = cursors.first(); row; row = cursors.next()) {
    least = std::min(least, Sequence{core::from_sortable(row->value)});
  }
  const auto span = EventReader::next_span(snapshot, least);
  return span ? span->first : Sequence{UINT64_MAX};
}

Sequence last_expired_event(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::meta, expired_event_key);
  return Sequence{row ? core::from_sortable(*row) : 0};
}

void forget_events(Update& update, Sequence end) {
  const Sequence last{core::raw(end) - 1};
  if (const auto span = EventReader::next_span(update, last); span && span->first == last) {
    update.put(Table::meta, expired_event_key, key_of(last));
  } else if (const auto row = update.cursor(Table::meter_spans).at_or_before(key_of(last))) {
    update.put(Table::meta, expired_event_key, std::string(row->key));
  }
  for (const Table table : {Table::meter_spans, Table::meter_attributes, Table::meter_traces}) {
    update.erase_before(table, key_of(end));
  }
}

MeterTotals MeterTotals::load(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::meta, meter_totals_key);
  if (!row) return {};
  core::ByteReader in(*row);
  return {.series = in.number(), .calls = in.number()};
}

void MeterTotals::save(Draft& draft) const {
  draft.put(Table::meta, std::string(meter_totals_key), core::packed(series, calls));
}

void IndexWrites::save(Draft& draft) const {
  const auto stored = draft.get(cursor_table, cursor);
  if (stored ? *stored != key_of(from) + from_detail : needs_cursor || from != Sequence{}) return;
  for (const Value& value : values) {
    put_pieces(draft, value.table, value.key, value.bytes);
  }
  draft.put(cursor_table, cursor, key_of(next) + next_detail);
}

}  // namespace weir::persist::inline meter
