#pragma once

// The window of ids that have been seen, for dropping redeliveries.

#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "core/instant.h"
#include "persist/store.h"

namespace weir::persist {

struct SeenId {
  std::string id;  // at most 500 bytes
  core::Instant until;
};

// The store's ids, and those on their way to it. One thread uses it.
class SeenIds {
 public:
  explicit SeenIds(const Store& store) : store_(store) {}

  [[nodiscard]] bool contains(const std::string& id, core::Instant now) const;
  void add(SeenId seen);

  // The ids added since the last call. Pass them to `committed` once the store has them.
  std::vector<SeenId> take_added();
  void committed(std::span<const SeenId> ids);

 private:
  const Store& store_;
  std::unordered_map<std::string, core::Instant> unstored_;
  std::vector<SeenId> added_;
};

void save_seen_ids(Transaction& transaction, std::span<const SeenId> ids);

bool has_expired_ids(const Snapshot& snapshot, core::Instant now);
// Forgets up to `limit` ids whose window has passed.
void forget_expired_ids(Transaction& transaction, core::Instant now, std::size_t limit);

}  // namespace weir::persist
