#pragma once

// The state cache: recent states in a ring, found through a small index. The sequencer writes it,
// and any process reads it without a lock.
//
//  1. A state enters only once it is published. So the store has all of them, and any can be
//     dropped. The oldest goes when the ring comes round, and each goes at its expiry.
//  2. The writer moves `reserved` before it overwrites anything, and points the index at an entry
//     only once that is whole. A reader copies an entry, and then checks that the ring has not
//     reached it.
//  3. So a daemon's death leaves nothing half written in view. The next daemon empties the index.

#include <optional>
#include <string>

#include "core/tx/state.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

inline constexpr std::size_t largest_cached_state = StateCache::size / 16;

struct CachedState {
  std::uint32_t offer = 0;  // the number of its offer plus 1, or 0 if it has none
  std::string bytes;
};

std::optional<CachedState> read_cached(const Board& board, core::TxId id, core::Instant now);

// The index of the futex that is signalled when this transaction changes. Others share it.
inline std::size_t stripe_of(core::TxId id) {
  return raw(id) % std::tuple_size_v<decltype(StateCache::stripes)>;
}

// ---- The daemon's part ----

// A state that is too large only takes its older copy out.
void cache_state(Board& board, core::TxId id, std::uint32_t offer, std::string_view bytes,
                 core::Instant expiry);
void evict_state(Board& board, core::TxId id);
void clear_states(Board& board);

}  // namespace weir::ipc::inline shm
