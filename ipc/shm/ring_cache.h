#pragma once

// A cache of recent published things in a ring on the board, found by a sequence number through a
// small index. The sequencer writes it, and any process reads it without a lock. The board has one
// for transactions' states and one for bundles' events, so that neither pushes the other out.
//
//  1. Only what is published enters. So the store has all of it, and any entry can be dropped. The
//     oldest goes when the ring comes round, and each goes at its expiry.
//  2. The writer moves `reserved` before it overwrites anything, and points the index at an entry
//     only once that is whole. A reader copies an entry, and then checks that the ring has not
//     reached it. So a reader that stalls finds a miss, and never another entry's bytes.
//  3. A daemon's death thus leaves nothing half written in view. The next daemon empties the index.

#include <algorithm>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/crash_point.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

struct CachedEntry {
  std::uint32_t tag = 0;  // whatever the writer gave
  std::string bytes;
};

// A view of a StateCache or a BundleCache, which is const for a reader.
template <typename Cache>
class RingCache {
 public:
  explicit RingCache(Cache& cache) : cache_(cache) {}

  [[nodiscard]] std::optional<CachedEntry> read(std::uint64_t key, core::Instant now) const {
    for (const Shared64& word : set_of(key)) {
      const std::uint64_t end = word.load(std::memory_order_acquire);  // pairs with `write`
      const auto header = header_at(end, key);
      if (!header || header->expiry <= now) continue;
      const std::size_t size = header->size + sizeof(Header);
      WEIR_CRASH_POINT("reader.found");
      CachedEntry entry{header->tag, {before(end, size), header->size}};
      if (intact(end - size)) return entry;
    }
    return std::nullopt;
  }

  // ---- The daemon's part ----

  // It replaces any entry with that key. `bytes` is a small part of the ring's size at most.
  void write(std::uint64_t key, std::uint32_t tag, std::string_view bytes, core::Instant expiry) {
    const Header header{key, expiry, tag, static_cast<std::uint32_t>(bytes.size())};
    const std::size_t size = bytes.size() + sizeof header;
    std::uint64_t start = cache_.reserved.load(std::memory_order_relaxed);
    if (const std::size_t room = Cache::size - (start % Cache::size); room < size) start += room;
    cache_.reserved.store(start + size, std::memory_order_relaxed);
    std::atomic_thread_fence(std::memory_order_release);  // pairs with the one in `intact`
    WEIR_CRASH_POINT("cache.reserved");
    char* const place = cache_.ring.data() + (start % Cache::size);
    std::memcpy(place + bytes.copy(place, bytes.size()), &header, sizeof header);

    auto& set = set_of(key);
    auto* word = std::ranges::find_if(
        set, [&](const Shared64& end) { return header_at(end.load(), key).has_value(); });
    if (word == set.end())
      word = std::ranges::min_element(set, {}, [](const Shared64& end) { return end.load(); });
    WEIR_CRASH_POINT("cache.written");
    word->store(start + size, std::memory_order_release);
  }

  void evict(std::uint64_t key) {
    for (Shared64& word : set_of(key)) {
      if (header_at(word.load(), key)) word.store(0);
    }
  }

  void clear() {
    for (auto& set : cache_.sets) {
      for (Shared64& word : set) {
        word.store(0, std::memory_order_relaxed);
      }
    }
  }

 private:
  // The last part of an entry. A word of the index is where its entry ends, counted like
  // `reserved`.
  struct Header {
    std::uint64_t key = 0;
    core::Instant expiry;
    std::uint32_t tag = 0;
    std::uint32_t size = 0;
  };

  // Things that began together are handled together, so they get neighbouring sets.
  [[nodiscard]] auto& set_of(std::uint64_t key) const {
    constexpr std::size_t sets = std::tuple_size_v<decltype(Cache::sets)>;
    return cache_.sets[(key + ((key / sets * 0x9e3779b97f4a7c15ULL) >> 32U)) % sets];
  }

  [[nodiscard]] const char* before(std::uint64_t end, std::size_t size) const {
    return cache_.ring.data() + ((end - size) % Cache::size);
  }

  [[nodiscard]] bool intact(std::uint64_t start) const {
    std::atomic_thread_fence(std::memory_order_acquire);  // pairs with the one in `write`
    // It also fails for segments that were let go, in which `reserved` is 0.
    return cache_.reserved.load(std::memory_order_relaxed) - start <= Cache::size;
  }

  [[nodiscard]] std::optional<Header> header_at(std::uint64_t end, std::uint64_t key) const {
    if (end == 0 || !intact(end)) return std::nullopt;
    Header header;
    std::memcpy(&header, before(end, sizeof header), sizeof header);
    return header.key == key && intact(end - sizeof header) ? std::optional(header) : std::nullopt;
  }

  Cache& cache_;
};

}  // namespace weir::ipc::inline shm
