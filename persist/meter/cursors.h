#pragma once

// Each reader of the usage events has a *cursor*: a row in `meter.cursors` with the sequence number
// at which it goes on. Retention removes no event that some cursor has not passed.

#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "core/base/ids.h"
#include "persist/store/draft.h"

namespace weir::persist::inline meter {

// The rollups always read the events, so their cursor counts as 0 while it has no row.
inline constexpr std::string_view rollup_cursor = "rollups";
inline constexpr std::string_view export_cursor = "export";
inline constexpr std::string_view fleet_cursor = "fleet";

// 0 if it has no row.
core::Sequence load_event_cursor(const Snapshot& snapshot, std::string_view name);
std::optional<core::Sequence> find_event_cursor(Draft& draft, std::string_view name);

void save_event_cursor(Draft& draft, std::string_view name, core::Sequence next);
// The same, unless the cursor has been removed. Returns whether it is there.
bool move_event_cursor(Draft& draft, std::string_view name, core::Sequence next);

// Removes every cursor but these and the rollups'. Those that are new start at 0.
void keep_event_cursors(Draft& draft, std::set<std::string> wanted);

inline constexpr std::size_t bytes_per_unique_value = 16;

struct UnreadEvents {
  core::Sequence last{};  // the last event
  // The last event when the meters were configured. A new meter reads all that is retained, and the
  // distance to its cursor says nothing about how much that is.
  core::Sequence configured{};
  std::uint64_t series = 0;  // how many there are
};

// About how many bytes the rollups and the unique values will grow by in catching up.
std::uint64_t room_to_read(Draft& draft, const UnreadEvents& events);

}  // namespace weir::persist::inline meter
