#pragma once

// A *tally* tells one thread how many of its notifications were dropped as redeliveries. The thread
// claims one before it sends its first such command, and names it in each.
//
// Both words of a tally have a generation, which each claim raises. So a command of an earlier
// holder that is carried out late does not count for the next.

#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

// A generation, and 1 + the tally's index in the low bits; or 0 for no tally.
enum class TallyId : std::uint64_t {};

// None if there is no memory for another.
TallyId claim_tally(const Segments& segments, Owner owner);
void free_tally(const Segments& segments, TallyId id);
std::uint64_t read_tally(const Segments& segments, TallyId id);

// ---- The daemon's part ----

// False if the id is garbage, or its thread has given the tally up.
bool is_current(const Segments& segments, TallyId id);
void post_tally(const Segments& segments, TallyId id, std::uint64_t count);

}  // namespace weir::ipc::inline shm
