#include "persist/seen_ids.h"

#include <utility>

#include "core/bytes.h"

namespace weir::persist {
namespace {

core::Instant time_in(std::string_view bytes) {
  return core::from_millis(core::from_sortable(bytes));
}

}  // namespace

bool SeenIds::contains(const std::string& id, core::Instant now) const {
  if (const auto found = unstored_.find(id); found != unstored_.end()) return now < found->second;
  const Snapshot snapshot(store_);
  const auto until = snapshot.get(Table::seen, id);
  return until && now < time_in(*until);
}

void SeenIds::add(SeenId seen) {
  unstored_[seen.id] = seen.until;
  added_.push_back(std::move(seen));
}

std::vector<SeenId> SeenIds::take_added() { return std::exchange(added_, {}); }

void SeenIds::committed(std::span<const SeenId> ids) {
  for (const SeenId& seen : ids) {
    const auto found = unstored_.find(seen.id);
    if (found != unstored_.end() && found->second == seen.until) unstored_.erase(found);
  }
}

void save_seen_ids(Transaction& transaction, std::span<const SeenId> ids) {
  for (const SeenId& seen : ids) {
    const std::string until = core::sortable(core::to_millis(seen.until));
    transaction.put(Table::seen, seen.id, until);
    transaction.put(Table::seen_expiry, until + seen.id, {});
  }
}

bool has_expired_ids(const Snapshot& snapshot, core::Instant now) {
  const auto oldest = snapshot.cursor(Table::seen_expiry).first();
  return oldest && time_in(oldest->key) <= now;
}

void forget_expired_ids(Transaction& transaction, core::Instant now, std::size_t limit) {
  for (; limit > 0; --limit) {
    const auto oldest = transaction.cursor(Table::seen_expiry).first();
    if (!oldest || time_in(oldest->key) > now) return;
    const std::string key(oldest->key);
    const std::string_view id = std::string_view(key).substr(sizeof(std::uint64_t));
    // The id may have been seen again since, and have a later time.
    const auto until = transaction.get(Table::seen, id);
    if (until && time_in(*until) <= now) transaction.erase(Table::seen, id);
    transaction.erase(Table::seen_expiry, key);
  }
}

}  // namespace weir::persist
