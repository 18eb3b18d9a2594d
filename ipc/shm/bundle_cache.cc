#include "ipc/shm/bundle_cache.h"

#include "ipc/shm/ring_cache.h"

namespace weir::ipc::inline shm {

std::string read_cached_events(const Board& board, std::uint64_t plane_id, core::Sequence first,
                               core::Instant now) {
  if (board.header.plane_id != plane_id) return {};
  auto entry = RingCache(board.bundles).read(raw(first), now);
  return entry ? std::move(entry->bytes) : std::string();
}

void cache_events(Board& board, core::Sequence first, std::string_view page, core::Instant expiry) {
  if (page.size() > largest_cached_bundle) return;
  RingCache(board.bundles).write(raw(first), 0, page, expiry);
  WEIR_CRASH_POINT("cache.bundle_uncommitted");
}

void clear_cached_events(Board& board) { RingCache(board.bundles).clear(); }

}  // namespace weir::ipc::inline shm
