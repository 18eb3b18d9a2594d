#pragma once

// The state cache: the recent states of transactions, by their ids. A state enters only once it is
// published. ring_cache.h has the protocol.

#include <optional>
#include <string>

#include "core/tx/state.h"
#include "ipc/shm/futex.h"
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

// For those who wait for nothing but a transaction's end. Other changes do not wake them.
inline constexpr Tones end_tone = 1;

// ---- The daemon's part ----

// A state that is too large only takes its older copy out.
void cache_state(Board& board, core::TxId id, std::uint32_t offer, std::string_view bytes,
                 core::Instant expiry);
void evict_state(Board& board, core::TxId id);
void clear_states(Board& board);

}  // namespace weir::ipc::inline shm
