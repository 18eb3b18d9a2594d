#pragma once

// Finds a key's counter: a chained hash table that any process reads and adds to without locks. A
// *cell* holds one key and its counter, and a *chain* links the cells whose keys hash alike. To add
// a key, an inserter claims a free cell, writes the key into it, and links it to its chain.
//
//  1. A chain's head holds a version, which moves whenever a cell joins or leaves the chain. A
//     walk that ends with the head unchanged saw the whole chain.
//  2. A cell joins by one CAS on the head, after such a walk. So a key never has two live cells,
//     however long an inserter stalls.
//  3. Only the daemon unlinks, and it frees a cell only after moving the head's version.
//  4. A cell's key is written only while it is claimed and unlinked, and a counter's version never
//     goes back. So if a caller reads the counter and then the key, and its CAS succeeds, the cell
//     held that key all along.
//  5. A claimed cell is not taken from its inserter while that lane's `inserting` names it.
//  6. The daemon doubles the chains by splitting one at a time: see ipc/server/chain_splitter.h. A
//     head holds its *depth*, which says how many bits of the hash its keys share. A caller that
//     finds a deeper head than it expected looks again with one more bit.
//  7. Cells are added at the table's end. A link to one past the end that a caller knows makes it
//     ask for the table's size again.
//
// A walk reads a head and then a cell, which is two cache misses, one after the other. So each key
// has a *home*, which follows from its hash. An inserter tries that first, and a caller fetches it
// without waiting for the head, so a key that is at home costs the time of one miss. Only speed
// depends on this, since every key is in its chain too. The first keys have *near* homes, among a
// few thousand cells that stay in the cache. Later ones have *far* homes, each a pair of cells.
// No cell ever moves, so all homes are among the cells that the table was created with.

#include <cstring>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/hash.h"
#include "core/base/words.h"
#include "ipc/shm/chain_head.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

struct Key {
  PolicyId space{};  // the same text under two policies is two keys
  std::string_view text;
  std::uint32_t hash = 0;
};

inline bool is_key_size(std::string_view text) { return text.size() - 1 < core::max_key_size; }

// A key's cell, and its counter, which is live, claimed or of a later kind.
struct Found {
  CellId cell{};
  Counter counter;

  explicit operator bool() const { return counter.mode() != Mode::free; }
};

class KeyTable {
 public:
  // The near homes are the table's first cells. A table that has no more than these uses no homes.
  static constexpr std::uint32_t near_cells = 4096;

  explicit KeyTable(const Segments& segments)
      : segments_(&segments),
        chains_(segments.chains()),
        cells_(segments.cells()),
        live_keys_(&segments.board().live_buckets),
        seed_(segments.board().hash_seed),
        first_chains_(segments.board().first_chains),
        home_mask_(static_cast<std::uint32_t>(std::max<std::size_t>(first_chains_ / 2, 1) - 1)) {
    follow_growth();
  }

  [[nodiscard]] Key key(PolicyId space, std::string_view text) const {
    return {space, text, core::table_hash(text, seed_ + raw(space))};
  }

  [[nodiscard]] SharedCounter& counter(CellId cell) const { return cells_[raw(cell)].counter; }
  [[nodiscard]] CellTail& tail(CellId cell) const { return segments_->tails()[raw(cell)]; }

  [[nodiscard]] static std::uint32_t near_home(const Key& key) { return key.hash % near_cells; }
  // One cell of the pair. The other's number differs in its last bit. The keys of one chain share a
  // home, so a key that is second in its chain seldom costs a further miss.
  [[nodiscard]] std::uint32_t far_home(const Key& key) const { return key.hash & home_mask_; }

  // Any thread may call `key`, `prefetch` and `prefetch_chain` while another uses this object.
  // For a single call, ahead of `find_prefetched`.
  void prefetch(const Key& key) const {
    const Cell* const cells = cells_;
    const std::uint64_t keys = live_keys_->load(std::memory_order_relaxed);
    if (keys <= few_keys) {
      __builtin_prefetch(cells + near_home(key));
      return;
    }
    prefetch_chain(key);
    // In a table that has grown this far, over three keys in four are away from home.
    if (keys > 2 * first_chains_) return;
    __builtin_prefetch(cells + far_home(key));
    __builtin_prefetch(cells + (far_home(key) ^ 1U));
  }

  // The three steps that bring a key's cell into the cache, for a batch to run ahead of `find`.
  void prefetch_chain(const Key& key) const { __builtin_prefetch(&likely_head(key)); }
  void prefetch_cell(const Key& key) const {
    const std::uint32_t index = likely_first(key);
    if (index < size_) __builtin_prefetch(&cells_[index], 1);
  }

  void prefetch_second_cell(const Key& key) const {
    const std::uint32_t first = likely_first(key);
    if (first >= size_) return;
    const std::uint32_t second = cells_[first].next.load(std::memory_order_relaxed) - 1;
    __builtin_prefetch(&cells_[second < size_ ? second : first], 1);
  }

  // Finds a live counter near the front of its chain, or gives up.
  [[nodiscard]] Found find_quickly(const Key& key) const {
    std::uint32_t index = likely_first(key);
    for (int steps = 0; steps < 8 && index < size_; ++steps) {
      if (const Counter counter = cells_[index].counter.load(); counter.live() && holds(index, key))
          [[likely]] {
        return {CellId{index}, counter};
      }
      index = cells_[index].next.load(std::memory_order_acquire) - 1;
    }
    return {};
  }
  // The same, but among few keys it looks in the near home first. A counter is live only while its
  // cell is in its chain, so that needs no look at the head.
  [[nodiscard]] Found find_prefetched(const Key& key) const {
    if (live_keys_->load(std::memory_order_relaxed) <= few_keys && size_ > near_cells) {
      const std::uint32_t home = near_home(key);
      if (const Counter counter = cells_[home].counter.load(); counter.live() && holds(home, key))
          [[likely]] {
        return {CellId{home}, counter};
      }
    }
    return find_quickly(key);
  }

  // If the segments are outgrown, these two may find nothing although the key is there.
  [[nodiscard]] Found find(const Key& key) const;
  // Finds nothing only if there is no room for the key. The key must be storable.
  // `has_place` is set once a place has been drawn from a pool. A call that tries again keeps that
  // place, since the daemon may free a claimed cell before its first use, and refills pools later.
  [[nodiscard]] Found find_or_insert(const Key& key, LaneId lane, bool& has_place) const;

  // The cell's counter. If a call on several counters has marked it, this first finishes or aborts
  // that call. See counter_group.h.
  [[nodiscard]] Counter settled(CellId cell) const;

  // ---- The daemon's part ----

  struct StoredKey {
    PolicyId space{};
    std::string text;
  };
  // Empty if the cell does not hold a valid key.
  [[nodiscard]] std::optional<StoredKey> key_at(CellId cell) const;

  // Fills a table that no client can see yet.
  void restore(CellId cell, const Key& key, Counter counter) const;
  // Whether the inserter of a claimed cell may still be writing it.
  [[nodiscard]] bool being_inserted(CellId cell, Counter claimed) const;
  // As `settled`, but if the counter is claimed, whoever has read it will fail their CAS.
  [[nodiscard]] Counter stop_first_use(CellId cell) const;
  // Unlinks and frees an evicted cell. It can be repeated after a crash.
  void release(CellId cell) const;
  // Makes a free cell known to inserters.
  void offer(CellId cell) const;
  void mark_taken(CellId cell) const;
  // Empty if the cell's key is garbage.
  [[nodiscard]] std::optional<std::uint32_t> hash_at(CellId cell) const;
  // Takes the cell out of one chain, and moves that chain's version.
  void unlink(CellId cell, Shared64& chain) const;

 private:
  // With more keys than this, too many are away from their near homes.
  static constexpr std::size_t few_keys = near_cells / 2;

  struct Walk {
    Found found;
    Shared64* chain = nullptr;
    ChainHead head{};
  };

  // The key's chain, unless that has just been split.
  [[nodiscard]] const Shared64& likely_head(const Key& key) const {
    return chains_[key.hash & std::atomic_ref(chain_mask_).load(std::memory_order_relaxed)];
  }
  [[nodiscard]] std::uint32_t likely_first(const Key& key) const {
    return ChainHead{likely_head(key).load(std::memory_order_acquire)}.first() - 1;
  }

  // Compares a word at a time, which is inlined. One memcmp of the whole text would be a call.
  static bool same_bytes(const char* left, std::string_view text) {
    const char* const right = text.data();
    const std::size_t size = text.size();
    const auto differ = [&]<typename Word>(std::size_t at, Word one) {
      Word other = 0;
      std::memcpy(&one, left + at, sizeof one);
      std::memcpy(&other, right + at, sizeof other);
      return static_cast<Word>(one ^ other);
    };
    if (size - 8 <= 8) [[likely]] {
      return (differ(0, 0UL) | differ(size - 8, 0UL)) == 0;
    }
    std::uint64_t difference = 0;
    core::visit_words(size, [&](auto zero, std::size_t at) { difference |= differ(at, zero); });
    return difference == 0;
  }

  [[nodiscard]] bool holds(std::uint32_t index, const Key& key) const {
    const Cell& cell = cells_[index];
    const std::size_t size = key.text.size();
    if (cell.space != key.space || cell.key_size != size) return false;
    constexpr std::size_t front = sizeof cell.key;
    if (size <= front) return same_bytes(cell.key.data(), key.text);
    return same_bytes(cell.key.data(), {key.text.begin(), front}) &&
           same_bytes(tail(CellId{index}).key.data(), {key.text.data() + front, size - front});
  }

  void follow_growth() const;
  [[nodiscard]] bool has_cell(std::uint32_t index) const;
  [[nodiscard]] Walk chain_of(const Key& key) const;
  [[nodiscard]] Walk walk(const Key& key) const;
  [[nodiscard]] std::optional<Found> walk_from(const Key& key, const Walk& start) const;
  [[nodiscard]] bool link(CellId cell, const Walk& at) const;
  void write_key(CellId cell, const Key& key) const;
  void set_free(CellId cell) const;
  [[nodiscard]] std::optional<CellId> claim_home(const Key& key, LaneId lane) const;
  [[nodiscard]] std::optional<CellId> claim_any(LaneId lane) const;
  [[nodiscard]] std::optional<CellId> claim_in(std::size_t word, std::uint64_t among,
                                               LaneId lane) const;

  const Segments* segments_;
  Shared64* chains_;
  Cell* cells_;
  const Shared64* live_keys_;
  std::uint64_t seed_;
  std::size_t first_chains_;
  std::uint32_t home_mask_;  // a new table has more cells than half its chains
  // As last seen. Only `find_quickly` relies on them.
  mutable std::size_t chain_mask_ = 0;
  mutable std::uint32_t size_ = 0;
};

}  // namespace weir::ipc::inline shm
