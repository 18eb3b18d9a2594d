#include "ipc/server/quota_index.h"

#include "core/base/crash_point.h"

namespace weir::ipc::inline server {
namespace {

constexpr std::uint32_t cells_per_copy = 4096;

std::span<Shared32> set_in(std::span<Shared32> table, const IndexKey& key, unsigned which) {
  return table.subspan(key.set(which, table.size()), IndexKey::set_size);
}

Shared32* entry_in(std::span<Shared32> table, const IndexKey& key, std::uint32_t cell) {
  for (const unsigned which : {0U, 1U}) {
    for (Shared32& entry : set_in(table, key, which)) {
      if (entry.load(std::memory_order_relaxed) == key.entry(cell)) return &entry;
    }
  }
  return nullptr;
}

// Into the first set while that is no more than half full, since readers look there first.
bool add_entry(std::span<Shared32> table, const IndexKey& key, std::uint32_t cell) {
  if (entry_in(table, key, cell) != nullptr) return true;
  const auto vacant = [](const Shared32& entry) { return entry.load() == 0; };
  const auto room = [&](unsigned which) {
    return std::ranges::count_if(set_in(table, key, which), vacant);
  };
  const unsigned which = room(0) >= 4 || room(0) >= room(1) ? 0 : 1;
  if (room(which) == 0) return false;
  std::ranges::find_if(set_in(table, key, which), vacant)->store(key.entry(cell));
  return true;
}

}  // namespace

std::vector<IndexKey> QuotaIndex::keys_of(ArenaPlace terms) const {
  const AppView app(room_.tables().arena(), terms);
  std::vector<IndexKey> keys;
  for (const bool by_user_key : {false, true}) {
    const std::string_view name = app.name(by_user_key);
    if (name.empty()) continue;
    keys.emplace_back(room_.tables().segments(), app.head().service, by_user_key, name);
  }
  return keys;
}

void QuotaIndex::take_over(const Terms& terms) const {
  const Segments& segments = room_.tables().segments();
  // The smaller tables stay as they are, since nobody trusts them any more.
  const Table rest(present().data(), segments.size(Area::quota_index) - present().size());
  std::vector<bool> wanted(rest.size());
  for (std::uint32_t cell = 0; cell < terms.size(); ++cell) {
    for (const IndexKey& key : keys_of(terms[cell])) {
      const Shared32* const entry = entry_in(present(), key, cell);
      if (entry != nullptr) wanted[static_cast<std::size_t>(entry - rest.data())] = true;
    }
  }
  for (std::size_t i = 0; i < rest.size(); ++i) {
    if (rest[i].load(std::memory_order_relaxed) != 0 && !wanted[i]) rest[i].store(0);
  }
}

bool QuotaIndex::add(std::uint32_t cell, ArenaPlace terms) {
  add_to_next(cell, terms);
  return std::ranges::all_of(keys_of(terms),
                             [&](const IndexKey& key) { return add_entry(present(), key, cell); });
}

void QuotaIndex::add_to_next(std::uint32_t cell, ArenaPlace terms) {
  if (next_.empty()) return;
  const auto fits = [&](const IndexKey& key) { return add_entry(next_, key, cell); };
  if (!std::ranges::all_of(keys_of(terms), fits)) spoiled_ = std::exchange(next_, {}).size();
}

void QuotaIndex::remove(std::uint32_t cell, ArenaPlace terms, ArenaPlace kept) const {
  for (const Table in : {present(), next_}) {
    if (in.empty()) continue;
    std::vector<const Shared32*> wanted;
    for (const IndexKey& key : keys_of(kept)) {
      wanted.push_back(entry_in(in, key, cell));
    }
    for (const IndexKey& key : keys_of(terms)) {
      Shared32* const entry = entry_in(in, key, cell);
      if (entry != nullptr && std::ranges::count(wanted, entry) == 0) entry->store(0);
    }
  }
}

GrowthStep QuotaIndex::grow_some(std::size_t cells, const Terms& terms) {
  if (cells <= room_.cells_that_index_holds()) return GrowthStep::done;
  if (next_.empty()) {
    const std::size_t size = std::max(QuotaRoom::index_size_for(cells), 2 * spoiled_);
    if (const GrowthStep step = room_.reserve_index(size); step != GrowthStep::done) return step;
    next_ = table(size);
    copied_ = 0;
  }
  for (const std::size_t end = std::min<std::size_t>(copied_ + cells_per_copy, terms.size());
       copied_ < end; ++copied_) {
    add_to_next(copied_, terms[copied_]);
    WEIR_CRASH_POINT("quota_room.cell_copied");
  }
  if (copied_ == terms.size() && !next_.empty()) {
    room_.announce(std::exchange(next_, {}).size());
    WEIR_CRASH_POINT("quota_room.index_switched");
  }
  return GrowthStep::more;
}

}  // namespace weir::ipc::inline server
