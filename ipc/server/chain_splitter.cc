#include "ipc/server/chain_splitter.h"

#include <algorithm>

#include "core/base/crash_point.h"

namespace weir::ipc::inline server {
namespace {

constexpr std::size_t splits_per_turn = 4096;
constexpr std::size_t chains_per_reservation = 512U << 10U;
constexpr std::size_t splits_ahead = 16;  // how far the prefetching runs ahead
// Only garbage makes a chain so long.
constexpr std::size_t longest_chain = 16'384;

}  // namespace

void ChainSplitter::prepare(const Segments& segments, Growth& growth, std::size_t cells) {
  const std::size_t chains = std::min(std::bit_ceil(cells), shape_of(Area::chains).most);
  growth.require({{Area::chains, chains}});
  segments.board().first_chains = static_cast<std::uint32_t>(chains);
}

ChainSplitter::ChainSplitter(const Segments& segments, Growth& growth)
    : segments_(segments), growth_(growth), board_(segments.board()), table_(segments) {
  const std::uint64_t noted = board_.chain_splits.load();
  if (noted >> 32U != board_.chain_depth.load()) return;
  splits_ = (noted & UINT32_MAX) / 2;
  if (noted % 2 == 0) return;
  // The last daemon may have changed a link, and not moved the version.
  for (const std::size_t chain : {splits_, splits_ + chains()}) {
    Shared64& word = segments_.chains()[chain];
    for (ChainHead head{word.load()};
         !word.compare_exchange_weak(head.word, head.then(head.first()).word);) {
    }
  }
  split(splits_);
  note(++splits_, false);
}

std::size_t ChainSplitter::chains() const {
  return std::size_t{board_.first_chains} << board_.chain_depth.load();
}

void ChainSplitter::note(std::size_t splits, bool splitting) const {
  board_.chain_splits.store(
      (std::uint64_t{board_.chain_depth.load()} << 32U) | (splits * 2) | (splitting ? 1 : 0),
      std::memory_order_release);
}

bool ChainSplitter::turn(std::size_t keys) {
  const std::size_t count = chains();
  if (splits_ == 0 && keys <= count / 4 * 3) return false;
  if (const std::size_t size = segments_.size(Area::chains); size < 2 * count) {
    return growth_.reserve({{Area::chains, std::min(size + chains_per_reservation, 2 * count)}});
  }
  for (const std::size_t end = std::min(splits_ + splits_per_turn, count); splits_ < end;) {
    prefetch(splits_);
    note(splits_, true);
    split(splits_++);
  }
  note(splits_, false);
  if (splits_ < count) return true;
  WEIR_CRASH_POINT("split.all_done");
  splits_ = 0;
  board_.chain_depth.fetch_add(1);
  return true;
}

void ChainSplitter::prefetch(std::size_t chain) const {
  const auto cell_at = [&](std::uint32_t link) {
    return link - 1 < segments_.size(Area::cells) ? &segments_.cells()[link - 1] : nullptr;
  };
  const auto first_in = [&](std::size_t ahead) {
    const Shared64& word = segments_.chains()[std::min(chain + ahead, chains())];
    return cell_at(ChainHead{word.load(std::memory_order_relaxed)}.first());
  };
  __builtin_prefetch(first_in(splits_ahead));
  if (const Cell* const first = first_in(splits_ahead / 2)) {
    __builtin_prefetch(cell_at(first->next.load(std::memory_order_relaxed)));
  }
}

bool ChainSplitter::goes_to_twin(std::uint32_t link) const {
  return (table_.hash_at(CellId{link - 1}).value_or(0) & chains()) != 0;
}

void ChainSplitter::list(std::uint32_t first, std::vector<std::uint32_t>& links) const {
  links.clear();
  for (std::uint32_t link = first;
       link - 1 < Caps::max_cells && segments_.has(Area::cells, link - 1) &&
       links.size() < longest_chain;
       link = segments_.cells()[link - 1].next.load()) {
    links.push_back(link);
  }
}

void ChainSplitter::split(std::size_t chain) {
  Shared64& old = segments_.chains()[chain];
  Shared64& twin = segments_.chains()[chain + chains()];
  const unsigned depth = board_.chain_depth.load() + 1;
  for (ChainHead head{old.load()}; head.depth() != depth;) {
    // Each chain starts at the first of its own cells, which for most is all that there is to do.
    list(head.first(), in_old_);
    std::array<std::uint32_t, 2> firsts{};
    for (const std::uint32_t link : in_old_ | std::views::reverse) {
      firsts[goes_to_twin(link) ? 1 : 0] = link;
    }
    twin.store(head.then(firsts[1], depth).word, std::memory_order_release);
    WEIR_CRASH_POINT("split.twin_written");
    if (old.compare_exchange_strong(head.word, head.then(firsts[0], depth).word)) break;
  }
  WEIR_CRASH_POINT("split.shown");
  separate(old, twin);
}

// Callers only add cells at the fronts, so the part that the two lists share does not change.
void ChainSplitter::separate(Shared64& old, Shared64& twin) {
  list(ChainHead{old.load()}.first(), in_old_);
  list(ChainHead{twin.load()}.first(), in_twin_);
  if (std::max(in_old_.size(), in_twin_.size()) == longest_chain) return;
  const auto shared =
      std::ranges::mismatch(in_old_ | std::views::reverse, in_twin_ | std::views::reverse)
          .in1.base();
  for (const std::uint32_t link : std::span(shared, in_old_.end())) {
    table_.unlink(CellId{link - 1}, goes_to_twin(link) ? old : twin);
    WEIR_CRASH_POINT("split.cell_separated");
  }
}

}  // namespace weir::ipc::inline server
