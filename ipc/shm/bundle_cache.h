#pragma once

// The bundle cache: the events of recent small bundles, so that a consumer needs no request to read
// them. ring_cache.h has the protocol.
//
//  1. An entry is a run of one cabinet's events, in the form of a page (see ipc/wire/mail.h). Its
//     key is the sequence number of the first. A bundle holds only published events, so the entry
//     may be written as soon as the bundle is made, and it stays true if that bundle is never
//     committed. The run may thus be longer or shorter than the bundle that a reader has.
//  2. Segments are kept only for a store that has all that they have published. So within one set
//     of segments a sequence number never changes its meaning. A store that is restored gets new
//     segments, and a reader says which ones its number belongs to.
//  3. An entry expires no later than its events can, so the cache never outlasts the store.

#include <string>
#include <string_view>

#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

inline constexpr std::size_t largest_cached_bundle = BundleCache::size / 8;

// Empty if the cache does not have the run, or if the board's id is not `plane_id`.
std::string read_cached_events(const Board& board, std::uint64_t plane_id, core::Sequence first,
                               core::Instant now);

// ---- The daemon's part ----

// It ignores a page that is too large.
void cache_events(Board& board, core::Sequence first, std::string_view page, core::Instant expiry);
void clear_cached_events(Board& board);

}  // namespace weir::ipc::inline shm
