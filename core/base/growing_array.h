#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "core/base/huge_pages.h"

namespace weir::core::inline base {

// An array that grows without copying, so that its items stay where they are and no step takes time
// in proportion to its size. It is made of chunks of one huge page.
template <typename Item>
class GrowingArray {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  Item& operator[](std::size_t index) { return chunks_[index / chunk_size][index % chunk_size]; }
  const Item& operator[](std::size_t index) const {
    return chunks_[index / chunk_size][index % chunk_size];
  }

  // It never shrinks.
  void grow_to(std::size_t size) {
    while (size_ < size) {
      if (size_ % chunk_size == 0) chunks_.emplace_back().reserve(chunk_size);
      const std::size_t added = std::min(size - size_, chunk_size - (size_ % chunk_size));
      chunks_.back().resize(chunks_.back().size() + added);
      size_ += added;
    }
  }

 private:
  static constexpr std::size_t chunk_size = huge_page / sizeof(Item);

  std::vector<std::vector<Item, HugePageAllocator<Item>>> chunks_;
  std::size_t size_ = 0;
};

}  // namespace weir::core::inline base
