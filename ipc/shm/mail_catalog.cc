#include "ipc/shm/mail_catalog.h"

#include <algorithm>
#include <optional>

#include "core/base/hash.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/futex.h"

namespace weir::ipc::inline shm {
namespace {

constexpr std::chrono::milliseconds longest_catalog_sleep{500};
// How long a sleeper's note holds. A reader that stalls for longer between its note and its sleep
// may miss a wake-up, and then finds its mail when the sleep ends.
constexpr std::uint64_t sleeper_note_millis = 5000;

// In milliseconds on the boot clock.
Shared64& sleeper_note(const Segments& segments, std::uint64_t recipient) {
  auto& notes = segments.roster().mail_sleepers;
  return notes[recipient % notes.size()];
}

// Null if the segments have been given up, or have grown past what this process has mapped.
const CatalogChain* find_catalog_chain(const Segments& segments, std::uint64_t recipient) {
  const std::uint32_t chains = segments.board().catalog_chains.load();
  if (chains == 0) return nullptr;
  const std::uint32_t chain = catalog_chain_of(recipient, chains);
  return chain < segments.size(Area::catalog_chains) ? segments.catalog_chains() + chain : nullptr;
}

// The lowest sequence number among the matching entries, or 0. It is empty if the chain leads out
// of bounds or does not end.
std::optional<std::uint64_t> walk_catalog(const Segments& segments, const CatalogChain& chain,
                                          std::uint64_t recipient,
                                          std::span<const std::string_view> domains) {
  const std::uint64_t in_view = segments.board().catalogued.load();
  const std::uint64_t released = segments.board().catalog_released.load();
  std::uint64_t lowest = 0;
  std::size_t steps = 0;
  for (std::uint32_t link = chain.first.load(); link != 0;) {
    const std::size_t size = segments.size(Area::catalog_entries);
    if (link > size || ++steps > size) return std::nullopt;
    const CatalogEntry& entry = segments.catalog_entries()[link - 1];
    const std::uint64_t owner = entry.recipient.load();
    if (catalog_precedes(recipient, owner)) break;
    const auto covers = [&](std::string_view domain) {
      return catalog_hash(segments, domain) == entry.domain.load();
    };
    if (owner == recipient && (domains.empty() || std::ranges::any_of(domains, covers))) {
      const std::uint64_t marked = entry.first_event.load();
      const std::uint64_t first = marked & ~catalog_held_mark;
      if (first <= (marked == first ? in_view : released))
        lowest = lowest == 0 ? first : std::min(lowest, first);
    }
    link = entry.next.load();
  }
  return lowest;
}

}  // namespace

std::uint64_t catalog_hash(const Segments& segments, std::string_view name) {
  return core::hash(name, segments.board().hash_seed);
}

// Every access is sequentially consistent, which costs a reader nothing on x86-64.
Waiting look_in_catalog(const Segments& segments, std::string_view recipient,
                        std::span<const std::string_view> domains) noexcept {
  const std::uint64_t hash = catalog_hash(segments, recipient);
  const Shared32& epoch = segments.board().catalog_epoch;
  for (int tries = 0; tries < 8; ++tries) {
    const std::uint32_t epoch_before = epoch.load();
    const CatalogChain* const chain = find_catalog_chain(segments, hash);
    if (epoch_before % 2 != 0 || chain == nullptr) break;
    const std::uint32_t version = chain->version.load();
    const auto first = walk_catalog(segments, *chain, hash, domains);
    if (first && chain->version.load() == version && find_catalog_chain(segments, hash) == chain &&
        epoch.load() == epoch_before) {
      return {*first != 0, *first};
    }
  }
  return {true, 0};
}

// A recipient changes its chain at most once for each bit of the hash, so the loop ends.
CatalogFutex catalog_futex(const Segments& segments, std::string_view recipient) {
  const std::uint64_t hash = catalog_hash(segments, recipient);
  while (const CatalogChain* const chain = find_catalog_chain(segments, hash)) {
    const std::uint32_t version = chain->version.load();
    if (find_catalog_chain(segments, hash) == chain) return {&chain->version, version};
  }
  const Shared32& epoch = segments.board().catalog_epoch;
  return {&epoch, epoch.load()};
}

void sleep_on_catalog(const Segments& segments, std::string_view recipient, CatalogFutex futex,
                      std::chrono::nanoseconds timeout) {
  Shared64& note = sleeper_note(segments, catalog_hash(segments, recipient));
  const std::uint64_t until = boot_millis() + sleeper_note_millis;
  for (std::uint64_t seen = note.load(); seen < until;) {
    if (note.compare_exchange_weak(seen, until)) break;
  }
  WEIR_CRASH_POINT("reader.sleeper_noted");
  futex_wait(*futex.word, futex.seen,
             std::min<std::chrono::nanoseconds>(timeout, longest_catalog_sleep));
}

bool may_sleep_on_catalog(const Segments& segments, std::uint64_t recipient) {
  const std::uint64_t until = sleeper_note(segments, recipient).load();
  return until != 0 && until >= boot_millis();
}

}  // namespace weir::ipc::inline shm
