#pragma once

// Raw usage events, which are journal entries. For each commit with events, `meter.spans` has the
// sequence numbers of the first and the last, so that readers can skip other systems' entries.

#include <boost/unordered/unordered_flat_map.hpp>

#include "core/base/checksum.h"
#include "core/meter/event.h"
#include "persist/meter/cursors.h"
#include "persist/store/draft.h"
#include "persist/store/journal.h"

namespace weir::persist::inline meter {

// Call it once for each commit that has events.
void save_event_span(Draft& draft, Sequence first, Sequence last);
// For an event whose attributes are too large for its journal entry.
void save_attributes_apart(Draft& draft, Sequence event, std::string_view attributes);

// `rows` is a Snapshot or a Draft, and the result points into it.
std::string_view load_series(auto& rows, core::SeriesId id) {
  const std::string key = key_of(id);
  return core::verified(key, rows.get(Table::meter_series, key).value_or(""), "a series of usage");
}

class EventReader {
 public:
  explicit EventReader(const Snapshot& snapshot) : snapshot_(snapshot), journal_(snapshot) {}

  [[nodiscard]] JournalReader& journal() { return journal_; }

  // Its views last until the next event is read.
  [[gnu::flatten]] core::MeterEntry entry(const core::Frame& frame) {
    core::MeterEntry event = core::MeterEntry::of(frame);
    if (event.apart) event.attributes = load_apart(event.sequence);
    return event;
  }
  // Its views last as long as the snapshot.
  core::Series series(core::SeriesId id);

  // Calls `visitor` with each retained event from `from` on, until that returns false. Returns
  // where to go on, which is the event that it turned down, or else the journal's end.
  Sequence visit(Sequence from, const auto& visitor) {
    for (from = std::max(from, journal_.first()); const auto span = next_span(snapshot_, from);) {
      for (from = span->first; from <= span->last;) {
        const std::span<const core::Frame> frames = journal_.block_with(from);
        for (const core::Frame& frame : frames.subspan(raw(from) - raw(frames.front().sequence))) {
          if (core::is_usage(frame) && !visitor(entry(frame))) return frame.sequence;
        }
        from = core::next(frames.back().sequence);
      }
    }
    return core::next(journal_.last());
  }

  struct Span {
    Sequence first;
    Sequence last;
  };
  // The first span that has an event at `from` or later, cut to start no earlier.
  static std::optional<Span> next_span(const Snapshot& snapshot, Sequence from);

 private:
  std::string_view load_apart(Sequence sequence);

  const Snapshot& snapshot_;
  JournalReader journal_;
  boost::unordered_flat_map<core::SeriesId, std::string_view> series_;
  std::string apart_;
};

// The last event that is retained, or 0 if there is none.
Sequence last_event(const Snapshot& snapshot);
// The first event that some reader still needs. Retention stops before it.
Sequence first_unread_event(const Snapshot& snapshot);
// The last event that retention has removed, or 0 if it has removed none.
Sequence last_expired_event(const Snapshot& snapshot);
// Removes the spans, attributes and trace filters of the journal entries before `end`.
void forget_events(Update& update, Sequence end);

struct MeterTotals {
  static MeterTotals load(const Snapshot& snapshot);
  void save(Draft& draft) const;

  std::uint64_t series = 0;
  std::uint64_t calls = 0;
};

// What a reader has worked out from a snapshot, to be written in one commit with its new cursor.
struct IndexWrites {
  void save(Draft& draft) const;

  struct Value {
    Table table;
    std::string key;
    std::string bytes;  // it is stored in pieces
  };
  std::vector<Value> values;
  Table cursor_table = Table::meter_cursors;
  std::string cursor;
  Sequence from{};  // if the cursor has moved from here meanwhile, nothing is written
  Sequence next{};
  bool more = false;
  bool needs_cursor = false;  // if false, a cursor without a row is taken for 0
  // What the cursor's row has after the sequence number, before and after this write.
  std::string from_detail{};
  std::string next_detail{};
};

}  // namespace weir::persist::inline meter
