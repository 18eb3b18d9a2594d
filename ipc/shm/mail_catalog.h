#pragma once

// The catalog: an entry for each cabinet that holds published, unacknowledged events, chained by
// recipient. The sequencer writes it (see ipc/server/catalog_writer.h), and any process reads it
// without a lock.
//
//  1. It may say that there is mail when there is none, but never the opposite. So it holds hashes
//     of the names, and the daemon compares the names themselves when it is asked for a bundle.
//  2. A chain's version moves after an entry joins it, and between an entry's leaving and its
//     reuse. A walk that ends with the version unchanged saw every entry that was there
//     throughout.
//  3. Each single write leaves the chains whole, so they stay readable if the daemon dies. The next
//     daemon builds them afresh, and the board's `catalog_epoch` is odd while it does.
//  4. A commit's new entries come into view together, when the board's `catalogued` moves past
//     their first events. A large batch spans commits, so its entries are marked as held, and come
//     into view when `catalog_released` moves past them.
//  5. If the epoch is odd, or the chain changes during each of a few walks, a reader answers that
//     there may be mail. It never waits.
//  6. The chains grow one at a time, by a *split*. A chain is sorted so that the entries which
//     leave it are its tail. The daemon points the new chain at that tail, raises the board's
//     `catalog_chains`, wakes the old chain's sleepers, and only then cuts the tail off. So at each
//     step both chains have all their entries.
//  7. After a reader has read a chain's version, and again after its walk, it checks that this is
//     still the recipient's chain. So it believes no walk that the cut may have shortened, and
//     never goes to sleep on a chain whose wake-up for the split has gone by.
//  8. A wake-up is a system call, so the daemon makes one for new mail only if somebody may be
//     asleep. A reader notes in the roster until when it may be, and then sleeps if the version is
//     unchanged. The daemon moves the version, and then reads that note. So one of the two sees the
//     other. Recipients share the notes, which are only ever raised and lapse by themselves.

#include <bit>
#include <chrono>
#include <span>
#include <string_view>

#include "ipc/shm/segments.h"
#include "weir/mail.h"

namespace weir::ipc::inline shm {

inline constexpr std::uint64_t catalog_held_mark = 1ULL << 63U;  // in an entry's `first_event`

std::uint64_t catalog_hash(const Segments& segments, std::string_view name);

// The chain that is split to make chain number `added`, which is not 0.
constexpr std::uint32_t catalog_parent(std::uint32_t added) {
  return added - std::bit_floor(added);
}

// The recipient's chain while there are `chains`, which is not 0. The low bits of the hash pick it.
// For example, of 6 chains a hash that ends in 101 has chain 5, and one that ends in 110 has chain
// 2 until chain 6 is split off that.
constexpr std::uint32_t catalog_chain_of(std::uint64_t recipient, std::uint32_t chains) {
  const auto chain = static_cast<std::uint32_t>(recipient & (std::bit_ceil(0ULL + chains) - 1));
  return chain < chains ? chain : catalog_parent(chain);
}

// The order within a chain: the lowest bit in which two hashes differ is 0 in the earlier.
constexpr bool catalog_precedes(std::uint64_t recipient, std::uint64_t other) {
  const std::uint64_t difference = recipient ^ other;
  return (other & difference & (~difference + 1)) != 0;
}

// If `domains` is empty, it looks at all domains.
Waiting look_in_catalog(const Segments& segments, std::string_view recipient,
                        std::span<const std::string_view> domains) noexcept;

// A word to sleep on, and its present value. It changes, with a wake-up, when new mail for the
// recipient comes into view, or when the recipient's word becomes another one.
struct CatalogFutex {
  const Shared32* word = nullptr;
  std::uint32_t seen = 0;
};
CatalogFutex catalog_futex(const Segments& segments, std::string_view recipient);

// Sleeps while the recipient's word is unchanged, but for half a second at most, since the segments
// may be replaced meanwhile. It may return early.
void sleep_on_catalog(const Segments& segments, std::string_view recipient, CatalogFutex futex,
                      std::chrono::nanoseconds timeout);
// For the daemon, after it has moved the word of the recipient with this hash.
[[nodiscard]] bool may_sleep_on_catalog(const Segments& segments, std::uint64_t recipient);

}  // namespace weir::ipc::inline shm
