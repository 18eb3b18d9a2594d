#include "persist/meter/cursors.h"

#include "core/base/bytes.h"
#include "core/base/less.h"

namespace weir::persist::inline meter {

core::Sequence load_event_cursor(const Snapshot& snapshot, std::string_view name) {
  const auto row = snapshot.get(Table::meter_cursors, name);
  return core::Sequence{row ? core::from_sortable(*row) : 0};
}

std::optional<core::Sequence> find_event_cursor(Draft& draft, std::string_view name) {
  const auto row = draft.get(Table::meter_cursors, name);
  return row ? std::optional(core::Sequence{core::from_sortable(*row)}) : std::nullopt;
}

void save_event_cursor(Draft& draft, std::string_view name, core::Sequence next) {
  draft.put(Table::meter_cursors, name, core::sortable(core::raw(next)));
}

bool move_event_cursor(Draft& draft, std::string_view name, core::Sequence next) {
  if (!draft.get(Table::meter_cursors, name)) return false;
  save_event_cursor(draft, name, next);
  return true;
}

void keep_event_cursors(Draft& draft, std::set<std::string> wanted) {
  for (auto row = draft.at_or_after(Table::meter_cursors, {}); row;) {
    const std::string name(row->key);
    if (wanted.erase(name) == 0 && name != rollup_cursor) draft.erase(Table::meter_cursors, name);
    row = draft.at_or_after(Table::meter_cursors, name + '\0');
  }
  for (const std::string& name : wanted) {
    save_event_cursor(draft, name, {});
  }
}

std::uint64_t room_to_read(Draft& draft, const UnreadEvents& events) {
  constexpr std::uint64_t bytes_per_series = 144;  // a few numbers, in each of the three grains
  const auto most_from = [&](core::Sequence next) {
    return core::less(core::raw(events.last) + 1, core::raw(next));
  };
  const core::Sequence rolled_up =
      find_event_cursor(draft, rollup_cursor).value_or(core::Sequence{});
  std::uint64_t bytes = std::min(most_from(rolled_up), events.series) * bytes_per_series;
  for (auto row = draft.at_or_after(Table::meter_cursors, {}); row;) {
    const std::string name(row->key);
    if (name != rollup_cursor && name != export_cursor && name != fleet_cursor) {
      const core::Sequence next{core::from_sortable(row->value)};
      bytes += most_from(std::max(next, core::next(events.configured))) * bytes_per_unique_value;
    }
    row = draft.at_or_after(Table::meter_cursors, name + '\0');
  }
  return bytes;
}

}  // namespace weir::persist::inline meter
