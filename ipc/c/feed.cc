#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

struct weir_feed {  // NOLINT(readability-identifier-naming): C's name
  Feed feed;
  Change change{};
  std::vector<weir_field> fields{};
  weir_change current{};
};

weir_status weir_feed_open(const weir_plane* plane, uint64_t from, const weir_text* kinds,
                           size_t kind_count, int64_t timeout_ms, weir_feed** feed,
                           weir_error* error) {
  return guarded(error, [&] {
    *feed = new weir_feed{
        plane->plane.feed(from, view(texts_from_c(kinds, kind_count)), Timeout{timeout_ms})};
  });
}

weir_status weir_feed_next(weir_feed* feed, int64_t timeout_ms, const weir_change** change,
                           weir_error* error) {
  return guarded(error, [&] {
    std::optional<Change> next = feed->feed.next(Timeout{timeout_ms});
    if (!next) {
      *change = nullptr;
      return;
    }
    const Change& kept = feed->change = *std::move(next);
    feed->fields.clear();
    for (const auto& [name, value] : kept.fields) {
      const auto* const text = std::get_if<std::string>(&value);
      feed->fields.push_back(
          text != nullptr ? weir_field{to_c(name), to_c(*text), 0, true}
                          : weir_field{to_c(name), {}, std::get<std::int64_t>(value), false});
    }
    feed->current = {kept.sequence,   to_c(kept.time),     to_c(kept.system),
                     to_c(kept.kind), feed->fields.data(), feed->fields.size()};
    *change = &feed->current;
  });
}

uint64_t weir_feed_position(const weir_feed* feed) { return feed->feed.position(); }

void weir_feed_close(weir_feed* feed) { delete feed; }
