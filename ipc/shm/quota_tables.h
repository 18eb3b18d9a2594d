#pragma once

// Where the quotas' arrays end, as one process last saw it. They grow under running clients.
//
//  1. The daemon reserves memory, then changes the *shape* on the board, and only then names any of
//     that memory in a counter, an index entry or a service's word. So a reader may keep the sizes
//     between calls: what it has read was within them if the shape is still the same afterwards.
//  2. The shape also says which table is the index. The table of N entries starts at entry N of its
//     area, so no two tables overlap. The daemon fills a larger one while readers use the old one,
//     and keeps both up to date until it changes the shape. So a table that was the index for the
//     whole of a search had every application.
//  3. A block is the minute whose windows its values are for, and a value for each limit of the
//     plan. Its first 32 words are a QuotaBlock. When a plan needs more, every block gets further
//     *parts* of 32 words, since blocks pass from cell to cell. Those are in *chunks*, which the
//     *directory* lists. An entry of the directory is written once.

#include "ipc/shm/quota_board.h"

namespace weir::ipc::inline shm {

inline constexpr std::size_t part_words = sizeof(QuotaBlock) / sizeof(Shared64);
inline constexpr std::size_t chunk_blocks = sizeof(QuotaChunk) / sizeof(QuotaBlock);
constexpr std::size_t parts_for(std::size_t limits) { return (limits / part_words) + 1; }

constexpr std::size_t directory_entry(std::size_t block, std::size_t part) {
  return (block / chunk_blocks * parts_for(Caps::max_limits)) + part;
}

// At first lane N owns block N, and cell N owns block `first_cell_block` + N. Nobody owns the stray
// block, which stands in for any that is out of bounds.
inline constexpr std::uint32_t stray_block = max_lanes + 1;
inline constexpr std::uint32_t first_cell_block = stray_block + 1;

// The block that a lane owns. The lane's word holds that number XOR its own, so a new lane, which
// is all zeros, needs no preparation.
class SpareBlock {
 public:
  SpareBlock(LaneControl& control, LaneId lane) : word_(&control.quota_block), lane_(raw(lane)) {}

  [[nodiscard]] std::uint32_t get() const { return word_->load(std::memory_order_relaxed) ^ lane_; }
  void set(std::uint32_t block, std::memory_order order = std::memory_order_seq_cst) const {
    word_->store(block ^ lane_, order);
  }

 private:
  Shared32* word_;
  std::uint32_t lane_;
};

class BlockView {
 public:
  BlockView(const Segments& segments, std::uint32_t block)
      : segments_(&segments), first_(segments.quota_blocks() + block) {}

  [[nodiscard]] Shared64& minute() const { return first_->words[0]; }
  [[nodiscard]] Shared64& value(std::size_t limit) const {
    if (limit + 1 < part_words) [[likely]] {
      return first_->words[limit + 1];
    }
    return further(*segments_, first_, limit + 1);
  }

 private:
  [[gnu::cold]] static Shared64& further(const Segments& segments, const QuotaBlock* first,
                                         std::size_t word);

  const Segments* segments_;
  QuotaBlock* first_;
};

class QuotaTables {
 public:
  explicit QuotaTables(const Segments& segments);

  // A shape is a count of changes:56, and the index's size as a power of two:8.
  static constexpr std::uint64_t next_shape(std::uint64_t shape, std::size_t index_size) {
    return (((shape >> 8U) + 1) << 8U) | static_cast<unsigned>(std::countr_zero(index_size));
  }

  // Whether all that was read since this was made lay within its sizes.
  [[nodiscard]] bool still() const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return shape_->load(std::memory_order_relaxed) == seen_;
  }
  // Whether this process cannot see all of the arrays. `still` is then never true.
  [[nodiscard]] bool outgrown() const { return seen_ == no_shape; }

  [[nodiscard]] const Segments& segments() const { return *segments_; }
  [[nodiscard]] Arena arena() const { return arena_; }
  [[nodiscard]] std::uint32_t cells() const { return cells_; }
  // The most that a block has room for.
  [[nodiscard]] std::uint32_t limits() const { return limits_; }
  [[nodiscard]] std::size_t index_size() const { return index_size_; }

  [[nodiscard]] const Shared32* set(const IndexKey& key, unsigned which) const {
    return index_ + key.set(which, index_size_);
  }
  // Only if there are any cells.
  [[nodiscard]] BlockView block(std::uint32_t number) const {
    return {*segments_, number < first_cell_block + cells_ ? number : stray_block};
  }

 private:
  static constexpr std::uint64_t no_shape = ~std::uint64_t{0};

  const Segments* segments_;
  const Shared64* shape_;
  std::uint64_t seen_;
  Arena arena_;
  const Shared32* index_;
  std::size_t index_size_ = IndexKey::set_size;
  std::uint32_t cells_ = 0;
  std::uint32_t limits_ = 0;
};

}  // namespace weir::ipc::inline shm
