#pragma once

// The daemon's side of the catalog. ipc/shm/mail_catalog.h has the invariants.

#include <deque>
#include <map>
#include <vector>

#include "core/base/sharded_map.h"
#include "core/mail/event.h"
#include "ipc/server/growth.h"
#include "ipc/shm/mail_catalog.h"

namespace weir::ipc::inline server {

class CatalogWriter {
 public:
  // The shared memory that one cabinet takes.
  static constexpr std::size_t bytes_per_entry = sizeof(CatalogEntry) + sizeof(CatalogChain);

  CatalogWriter(const Segments& segments, Growth& growth) : segments_(segments), growth_(growth) {}

  // Call these three once each, in this order. `clear` empties the catalog, which readers then
  // distrust until `complete`. It throws if there is no memory for even a small one. `expect` makes
  // room for so many cabinets if it can, and comes before the first `post`.
  void clear();
  void expect(std::size_t cabinets);
  void complete();

  // How many entries have memory.
  [[nodiscard]] std::size_t capacity() const { return segments_.size(Area::catalog_entries); }
  // Raises the capacity to at least `entries`. False if there is no memory for that.
  [[nodiscard]] bool reserve(std::size_t entries);
  // Does a bounded part of what a larger capacity allows: it splits chains, and places the cabinets
  // that had no entry. True if there is more to do.
  bool spread();

  // Adds the cabinet, or changes its first unacknowledged event. `held` says that this event is
  // part of a large batch.
  void post(core::CabinetId cabinet, const core::CabinetName& name, core::Sequence first_event,
            bool held);
  // Shows what has been posted up to `last`, unless it is held, and wakes those who wait for it.
  void reveal(core::Sequence last);
  // Shows what has been posted as held. That may need very many wake-ups, and each is a system
  // call, so they are left to `wake_some`, which does a bounded number.
  void release(core::Sequence last);
  [[nodiscard]] bool owes_wake_ups() const { return !owed_.empty(); }
  void wake_some();
  void remove(core::CabinetId cabinet);

 private:
  struct Posting {
    std::uint64_t recipient;
    std::uint64_t domain;
    std::uint64_t first_event;
  };
  // Hashes, and not chains, since a recipient's chain may be split before it is woken.
  using Recipients = std::vector<std::uint64_t>;

  [[nodiscard]] CatalogChain& chain_of(std::uint64_t recipient) const;
  [[nodiscard]] CatalogEntry& entry_at(const Shared32& link) const {
    return segments_.catalog_entries()[link.load() - 1];
  }
  [[nodiscard]] std::uint32_t chains_wanted() const;
  [[nodiscard]] bool can_place() const {
    return !unplaced_.empty() && (!freed_.empty() || used_ < capacity());
  }
  std::size_t split();
  void place_one();
  void insert(core::CabinetId cabinet, const Posting& posting);
  void note_news(std::uint64_t recipient, std::uint64_t first_event);
  void wake(std::uint64_t recipient);
  void set_trusted(bool trusted);

  const Segments& segments_;
  Growth& growth_;
  core::ShardedMap<core::CabinetId, std::uint32_t> places_;
  std::deque<std::uint32_t> freed_;
  Recipients to_wake_;  // at the next `reveal`
  Recipients held_;     // the same for `release`
  Recipients owed_;
  std::uint32_t used_ = 0;  // entries from here on have never held anything
  // Cabinets that found no free entry, as happens after a restart with less memory. While there are
  // any, readers distrust the catalog.
  std::map<core::CabinetId, Posting> unplaced_;
  bool complete_ = false;
};

}  // namespace weir::ipc::inline server
