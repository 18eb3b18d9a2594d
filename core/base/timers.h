#pragma once

#include <map>
#include <optional>
#include <set>
#include <utility>

#include "core/base/instant.h"

namespace weir::core::inline base {

// At most one pending time for each key.
template <typename Key>
class Timers {
 public:
  // If the key has an earlier time, that stays. Whoever pops the key then must set it again.
  void set_no_later_than(const Key& key, Instant due) {
    const auto [entry, added] = due_.try_emplace(key, due);
    if (!added) {
      if (entry->second <= due) return;
      order_.erase({entry->second, key});
      entry->second = due;
    }
    order_.emplace(due, key);
  }

  // Removes and returns the earliest key that is due at `now`.
  std::optional<Key> pop_due(Instant now) {
    if (next_due() > now) return std::nullopt;
    std::optional<Key> key = order_.begin()->second;
    order_.erase(order_.begin());
    due_.erase(*key);
    return key;
  }

  [[nodiscard]] Instant next_due() const { return order_.empty() ? never : order_.begin()->first; }

 private:
  std::map<Key, Instant> due_;
  std::set<std::pair<Instant, Key>> order_;
};

}  // namespace weir::core::inline base
