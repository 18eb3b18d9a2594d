#pragma once

// The daemon's part in the growth of shared memory: it keeps all the areas together under one
// ceiling. Only the sequencer's thread uses it. ipc/shm/segments.h says why growth is safe.
//
// Clients grow some areas by themselves, so that neither a burst nor the daemon's absence makes
// them refuse a call. For each of those the board has a *permit*.
//  1. The permits, with what is reserved already, never add up to more than the ceiling.
//  2. A client notes the size that it intends in the roster, and then reads the permit. The daemon
//     lowers a permit, and then reads that note. So one of the two sees the other, and memory is
//     never promised twice.

#include <initializer_list>
#include <span>

#include "ipc/shm/segments.h"

namespace weir::ipc::inline server {

class Growth {
 public:
  Growth(const Segments& segments, const Caps& caps);

  // The caps take effect at once. An area that is already larger keeps its memory.
  void configure(const Caps& caps);
  [[nodiscard]] const Caps& caps() const { return caps_; }

  // Makes each area hold at least so many items, and announces that on the board. False if that
  // would pass the ceiling or the file system is full, and then no size on the board has changed.
  // It takes about a millisecond for 4 MiB, and nothing if the areas are large enough. It looks at
  // memory only: a system keeps to its own cap.
  [[nodiscard]] bool reserve(std::span<const AreaSize> sizes);
  [[nodiscard]] bool reserve(std::initializer_list<AreaSize> sizes) {
    return reserve(std::span(sizes.begin(), sizes.size()));
  }
  // The same for what a start cannot do without. Throws `unavailable`, which says what to enlarge.
  void require(std::initializer_list<AreaSize> sizes);

  // The bytes that are left under the ceiling, as of the last `tend` or `reserve`.
  [[nodiscard]] std::size_t spare() const { return spare_; }
  // Shows in `weir status` how many of something there can be, which is the lower of its cap and of
  // what `spare` leaves room for. A system calls this in its tick.
  void post_ceiling(Ceiling kind, std::uint64_t most) const {
    segments_.board().ceilings[raw(kind)].store(most);
  }

  // The most cells that the key table can come to have. It leaves a part of the ceiling to the
  // other areas, so that a flood of keys cannot take all.
  [[nodiscard]] std::size_t most_cells() const { return most_cells_; }

  // Announces what clients have added, measures the file system, and renews the permits.
  void tend();
  // Moves one more page of the areas that are visited at random into a huge page. False if there
  // was none to move.
  bool move_to_huge_pages();

 private:
  void announce(Area area, std::size_t items) const;
  void measure();
  void grant_permits();
  void permit(Area area, std::size_t items);
  [[nodiscard]] std::size_t bytes_to_reach(AreaSize size) const;
  [[nodiscard]] std::size_t with_spare(Area area, std::size_t bytes, std::size_t cap) const;

  const Segments& segments_;
  Caps caps_;
  std::size_t host_memory_;
  std::size_t ceiling_ = 0;
  std::size_t spare_ = 0;
  std::size_t most_cells_ = 0;
  // For each area, the items that exist or that a client may be adding.
  std::array<std::size_t, area_count> promised_{};
  std::array<std::size_t, area_count> huge_pages_{};
};

}  // namespace weir::ipc::inline server
