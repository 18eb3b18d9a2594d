#pragma once

// Tables that are visited at random lose more time to address translation than to the cache,
// unless they lie in huge pages.

#include <sys/mman.h>

#include <cstddef>
#include <memory>
#include <new>

namespace weir::core::inline base {

inline constexpr std::size_t huge_page = 2U << 20U;

// Gives the kernel `advice` about the huge pages that lie wholly within the memory.
inline void advise_huge_pages(void* memory, std::size_t bytes, int advice) {
  if (std::align(huge_page, huge_page, memory, bytes) != nullptr)
    ::madvise(memory, bytes / huge_page * huge_page, advice);
}

// For memory that has not been touched yet. Where the host has no huge pages, only the speed
// differs.
inline void ask_for_huge_pages(void* memory, std::size_t bytes) {
  advise_huge_pages(memory, bytes, MADV_HUGEPAGE);
}

// For a large array.
template <typename Item>
struct HugePageAllocator {
  using value_type = Item;  // NOLINT(readability-identifier-naming)

  HugePageAllocator() = default;
  template <typename Other>
  explicit HugePageAllocator(const HugePageAllocator<Other>& /*other*/) {}

  Item* allocate(std::size_t count) {
    void* const memory = ::operator new(count * sizeof(Item), alignment_for(count));
    ask_for_huge_pages(memory, count * sizeof(Item));
    return static_cast<Item*>(memory);
  }
  void deallocate(Item* items, std::size_t count) {
    ::operator delete(items, alignment_for(count));
  }

  bool operator==(const HugePageAllocator&) const = default;

 private:
  static std::align_val_t alignment_for(std::size_t count) {
    return std::align_val_t{count * sizeof(Item) >= huge_page ? huge_page : alignof(Item)};
  }
};

}  // namespace weir::core::inline base
