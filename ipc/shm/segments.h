#pragma once

// A plane's shared memory is a set of files, called its *segments*: the board, and one for each
// area. layout.h says what is in them.
//
// An area is mapped once, with room to grow past the end of its file, so its items never move.
//  1. Touching a mapping past its file's end raises SIGBUS. So every index from shared memory is
//     checked with `has`, or against `size`.
//  2. A file grows only by `fallocate`, which reserves the memory and then moves the file's end. It
//     can be repeated, by any process. So a kill at any step leaves the area either as it was, or
//     larger and empty.
//  3. A process trusts two sources for an area's size: the board, and the file's own size. It
//     trusts no word that a client can write.
//  4. Areas never shrink.

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <ranges>
#include <vector>

#include "ipc/shm/areas.h"
#include "ipc/shm/plane_directory.h"
#include "ipc/shm/plane_files.h"

namespace weir::ipc::inline shm {

class MappedFile;

inline constexpr auto lane_id = [](std::size_t number) { return static_cast<LaneId>(number); };
using LaneIds = decltype(std::views::iota(0UL, 0UL) | std::views::transform(lane_id));

class Segments {
 public:
  enum class Access : std::uint8_t { client, daemon };  // a client maps the board read-only

  // Null if the files are missing, unfinished or retired. Throws if they have another layout
  // version or cannot be trusted.
  static std::unique_ptr<Segments> open(const PlaneDirectory& directory, Access access);

  // Retires whatever is there, and frees its memory. The result is in the state `building`, and all
  // its areas are empty.
  static std::unique_ptr<Segments> create(const PlaneDirectory& directory, const DaemonLock& lock,
                                          std::uint32_t lane_size, std::uint64_t store_id);

  Segments(const Segments&) = delete;
  Segments& operator=(const Segments&) = delete;
  ~Segments();

  void set_access(const DaemonLock& lock) const;

  // Tells attached clients to look for new segments, and removes the files.
  void retire() const;
  // For a client that has moved to new segments. It maps private zeros over these, so that the old
  // files are freed, and a thread that is still reading them without a lock does not fault.
  void let_go();

  // Whether they have been on a disk through a reboot, so that any part of them may be stale.
  [[nodiscard]] bool from_earlier_boot() const;

  [[nodiscard]] const PlaneDirectory& directory() const { return directory_; }
  [[nodiscard]] Board& board() const { return *board_; }
  [[nodiscard]] Roster& roster() const { return *roster_; }

  // ---- Areas ----

  template <typename Item>
  [[nodiscard]] Item* items(Area area) const {
    return reinterpret_cast<Item*>(places_[raw(area)].items);
  }
  // How many items are known to exist. It makes no system call, and never falls.
  [[nodiscard]] std::size_t size(Area area) const {
    const Place& place = places_[raw(area)];
    // Pairs with the store in Growth::announce.
    const std::uint32_t posted = board_->areas[raw(area)].size.load(std::memory_order_acquire);
    return std::max(std::min(posted, place.reach), place.learnt.load(std::memory_order_relaxed));
  }
  // The same, but for an area that clients can grow it also asks the file.
  std::size_t learn(Area area) const;
  [[nodiscard]] bool has(Area area, std::size_t index) const {
    return index < size(area) || index < learn(area);
  }
  // For a client: makes the area hold `items`, or as many as the board permits, and returns its
  // size. That is unchanged if there is no permit or no memory. The daemon uses Growth instead.
  std::size_t grow(Area area, std::size_t items) const;

  // A process with a limit on its address space maps less room to grow. This says that an area has
  // grown past that room, so that `size` is too low. Whoever has found an index out of bounds must
  // then decide nothing, and the process must open the segments again.
  [[nodiscard]] bool outgrown() const { return cramped_ && find_outgrown(); }

  // The most items that this process can see in the area.
  [[nodiscard]] std::size_t reach(Area area) const { return places_[raw(area)].reach; }
  [[nodiscard]] std::size_t item_size(Area area) const {
    return area == Area::lanes ? lane_bytes_ : shape_of(area).item_size;
  }
  // The size of the area's file if it has so many items; and of all the files as they are.
  [[nodiscard]] std::size_t bytes_for(Area area, std::size_t items) const;
  [[nodiscard]] std::size_t bytes() const;
  // The most items that one call of `grow` adds.
  [[nodiscard]] std::size_t most_at_once(Area area) const {
    return std::max<std::size_t>((512U << 10U) / item_size(area), 1);
  }
  // For Growth. `reserve` is false if there is no memory.
  [[nodiscard]] bool reserve(Area area, std::size_t items) const;
  void move_to_huge_page(Area area, std::size_t page) const;

  [[nodiscard]] Cell* cells() const { return items<Cell>(Area::cells); }
  [[nodiscard]] CellTail* tails() const { return items<CellTail>(Area::tails); }
  [[nodiscard]] Shared64* taken_cells() const { return items<Shared64>(Area::taken_cells); }
  [[nodiscard]] Shared64* chains() const { return items<Shared64>(Area::chains); }
  [[nodiscard]] Tally* tallies() const { return items<Tally>(Area::tallies); }
  [[nodiscard]] CatalogChain* catalog_chains() const {
    return items<CatalogChain>(Area::catalog_chains);
  }
  [[nodiscard]] CatalogEntry* catalog_entries() const {
    return items<CatalogEntry>(Area::catalog_entries);
  }
  [[nodiscard]] Shared32* quota_index() const { return items<Shared32>(Area::quota_index); }
  [[nodiscard]] char* quota_arena() const { return items<char>(Area::quota_arena); }
  [[nodiscard]] SharedCounter* quota_counters() const {
    return items<SharedCounter>(Area::quota_counters);
  }
  [[nodiscard]] std::atomic<std::uint8_t>* quota_asked() const {
    return items<std::atomic<std::uint8_t>>(Area::quota_asked);
  }
  [[nodiscard]] QuotaBlock* quota_blocks() const { return items<QuotaBlock>(Area::quota_blocks); }
  [[nodiscard]] GroupQueues* queues() const { return items<GroupQueues>(Area::queues); }
  [[nodiscard]] PostedNode* nodes() const { return items<PostedNode>(Area::nodes); }

  // ---- Lanes ----

  [[nodiscard]] std::uint32_t lane_size() const { return lane_size_; }
  [[nodiscard]] Receipt& receipt(LaneId lane) const { return board_->receipts[raw(lane)]; }
  [[nodiscard]] LaneControl& control(LaneId lane) const {
    return *reinterpret_cast<LaneControl*>(start_of(lane));
  }
  [[nodiscard]] char* ring(LaneId lane) const { return start_of(lane) + page_size; }
  [[nodiscard]] Shared64* stamps(LaneId lane) const {
    return reinterpret_cast<Shared64*>(ring(lane) + lane_size_);
  }

  [[nodiscard]] bool has_lane(LaneId lane) const {
    return lane == daemon_lane || has(Area::lanes, raw(lane) - 1U);
  }
  // Those that are known to exist; the daemon's first.
  [[nodiscard]] LaneIds lanes() const { return lanes_from(0); }
  [[nodiscard]] LaneIds client_lanes() const { return lanes_from(1); }

  // ---- Clients ----

  // Takes a free entry in the roster for this process. Its lock is on a descriptor that is never
  // mapped, since a mapping would keep it alive in a forked child.
  [[nodiscard]] std::optional<Owner> enrol() const;
  // In a forked child: closes its copy of that descriptor.
  void drop_lock();
  // These test the clients' locks, so they cannot see an entry that was taken through this same
  // object. `live_clients` gives indexes into the roster.
  [[nodiscard]] bool alive(Owner owner) const;
  [[nodiscard]] std::vector<std::uint32_t> live_clients() const;

  // Whether somebody removed the files, and whether other files have taken their place. Both make
  // system calls.
  [[nodiscard]] bool removed() const { return lock_.unlinked(); }
  [[nodiscard]] bool superseded() const;

 private:
  struct Place {
    char* items = nullptr;
    std::uint32_t reach = 0;
    mutable std::atomic<std::uint32_t> learnt{0};  // from the file's size
  };

  explicit Segments(PlaneDirectory directory);
  bool map(Access access);
  bool map_areas(bool daemon);
  void widen_reach();
  [[nodiscard]] std::size_t items_in(Area area, const Descriptor& file) const;
  auto with_file(Area area, const auto& use) const;
  [[nodiscard]] bool find_outgrown() const;
  void announce_retirement() const;
  void hollow_out() const;

  [[nodiscard]] char* start_of(LaneId lane) const {
    return lane == daemon_lane ? reinterpret_cast<char*>(board_) + page_up(sizeof(Board))
                               : items<char>(Area::lanes) + ((raw(lane) - 1U) * lane_bytes_);
  }
  [[nodiscard]] LaneIds lanes_from(std::size_t first) const {
    return std::views::iota(first, size(Area::lanes) + 1) | std::views::transform(lane_id);
  }

  PlaneDirectory directory_;
  std::unique_ptr<MappedFile> board_file_;
  std::array<std::unique_ptr<MappedFile>, area_count> files_;
  Descriptor lock_;
  std::uint64_t plane_id_ = 0;
  Board* board_ = nullptr;
  Roster* roster_ = nullptr;
  std::uint32_t lane_size_ = 0;
  std::size_t lane_bytes_ = 0;
  std::array<Place, area_count> places_;
  bool cramped_ = false;
  bool let_go_ = false;
  mutable std::atomic<bool> outgrown_{false};
};

}  // namespace weir::ipc::inline shm
