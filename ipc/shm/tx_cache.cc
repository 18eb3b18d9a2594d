#include "ipc/shm/tx_cache.h"

#include "ipc/shm/futex.h"
#include "ipc/shm/ring_cache.h"

namespace weir::ipc::inline shm {

std::optional<CachedState> read_cached(const Board& board, core::TxId id, core::Instant now) {
  auto entry = RingCache(board.states).read(raw(id), now);
  if (!entry) return std::nullopt;
  return CachedState{entry->tag, std::move(entry->bytes)};
}

void cache_state(Board& board, core::TxId id, std::uint32_t offer, std::string_view bytes,
                 core::Instant expiry) {
  if (bytes.size() > largest_cached_state) {
    evict_state(board, id);
    return;
  }
  RingCache(board.states).write(raw(id), offer, bytes, expiry);
}

void evict_state(Board& board, core::TxId id) { RingCache(board.states).evict(raw(id)); }

void clear_states(Board& board) {
  RingCache(board.states).clear();
  std::ranges::for_each(board.states.stripes, futex_signal);
}

}  // namespace weir::ipc::inline shm
