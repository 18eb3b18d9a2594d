#include "ipc/shm/quota_tables.h"

namespace weir::ipc::inline shm {
namespace {

const std::array<Shared32, IndexKey::set_size> empty_index{};

static_assert(first_cell_block + Caps::max_applications <= shape_of(Area::quota_blocks).most);
static_assert(directory_entry(shape_of(Area::quota_blocks).most + chunk_blocks, 0) <=
              shape_of(Area::quota_directory).most);

}  // namespace

Shared64& BlockView::further(const Segments& segments, const QuotaBlock* first, std::size_t word) {
  const auto block = static_cast<std::size_t>(first - segments.quota_blocks());
  const std::size_t entry = directory_entry(block, word / part_words);
  const std::uint32_t chunk = entry < segments.size(Area::quota_directory)
                                  ? segments.items<Shared32>(Area::quota_directory)[entry].load()
                                  : 0;
  QuotaBlock& part =
      chunk != 0 && chunk <= segments.size(Area::quota_chunks)
          ? segments.items<QuotaChunk>(Area::quota_chunks)[chunk - 1].parts[block % chunk_blocks]
          : segments.quota_blocks()[stray_block];
  return part.words[word % part_words];
}

QuotaTables::QuotaTables(const Segments& segments)
    : segments_(&segments),
      shape_(&segments.board().quota.shape),
      seen_(shape_->load(std::memory_order_acquire)),  // pairs with QuotaRoom::announce
      arena_(segments),
      index_(empty_index.data()) {
  const QuotaBoard& board = segments.board().quota;
  const std::size_t size = std::size_t{1} << (seen_ & 0x1fU);
  const std::uint32_t cells = board.cells.load();
  const std::size_t parts =
      std::clamp<std::size_t>(board.block_parts.load(), 1, parts_for(Caps::max_limits));
  if (size >= IndexKey::set_size && 2 * size <= segments.size(Area::quota_index)) {
    index_ = segments.quota_index() + size;
    index_size_ = size;
  }
  if (cells <= std::min(segments.size(Area::quota_counters), segments.size(Area::quota_asked)) &&
      std::size_t{first_cell_block} + cells <= segments.size(Area::quota_blocks)) {
    cells_ = cells;
  }
  limits_ = static_cast<std::uint32_t>((parts * part_words) - 1);
  if (segments.outgrown()) seen_ = no_shape;
}

}  // namespace weir::ipc::inline shm
