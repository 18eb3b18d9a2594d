#pragma once

// A hash map that never stops to rehash more than a small part of itself. It is 256 maps, and a
// key's hash picks one. They get unequal shares of the keys, the largest twice the smallest, so
// that they do not all fill up at the same time.

#include <boost/unordered/unordered_flat_map.hpp>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace weir::core::inline base {

template <typename Key, typename Value, typename Hash = std::hash<Key>>
class ShardedMap {
 public:
  explicit ShardedMap(Hash hash = {}) : hash_(hash) {
    shards_.reserve(shard_count);
    while (shards_.size() < shard_count) {
      shards_.emplace_back(0, hash);
    }
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const Hash& hash_function() const { return hash_; }

  // Null if there is none. The pointer is good until the next `add`.
  [[nodiscard]] const Value* find(const Key& key) const {
    const Shard& shard = shards_[shard_of(key)];
    const auto found = shard.find(key);
    return found != shard.end() ? &found->second : nullptr;
  }

  [[nodiscard]] Value* find(const Key& key) {
    return const_cast<Value*>(std::as_const(*this).find(key));
  }

  // It does nothing if the key is there already.
  // NOLINTNEXTLINE(performance-unnecessary-value-param): it is moved.
  void add(const Key& key, Value value) {
    size_ += shards_[shard_of(key)].try_emplace(key, std::move(value)).second ? 1U : 0U;
  }

  void erase(const Key& key) { size_ -= shards_[shard_of(key)].erase(key); }

  // In no particular order.
  void for_each(const auto& visit) const {
    for (const Shard& shard : shards_) {
      for (const auto& [key, value] : shard) {
        visit(key, value);
      }
    }
  }

 private:
  using Shard = boost::unordered_flat_map<Key, Value, Hash>;
  static constexpr std::size_t shard_count = 256;

  // With x spread evenly over [0, 1), this is (2x + x^2) / 3 of the way through the shards.
  [[nodiscard]] std::size_t shard_of(const Key& key) const {
    constexpr std::uint64_t odd = 0xd6e8feb86659fd93;
    const std::uint64_t x = (hash_(key) * odd) >> 48U;
    return ((2 * x) + (x * x >> 16U)) * shard_count / (3U << 16U);
  }

  Hash hash_;
  std::vector<Shard> shards_;
  std::size_t size_ = 0;
};

}  // namespace weir::core::inline base
