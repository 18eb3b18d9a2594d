#include "ipc/shm/key_table.h"

#include "core/base/crash_point.h"
#include "ipc/shm/counter_group.h"
#include "ipc/shm/key_room.h"
#include "ipc/shm/release.h"

namespace weir::ipc::inline shm {

Counter KeyTable::settled(CellId cell) const {
  while (true) {
    const Counter seen = counter(cell).load();
    if (seen.mode() != Mode::marked || !remove_mark(*segments_, cell, seen)) return seen;
  }
}

// The chains exist before the depth says so.
void KeyTable::follow_growth() const {
  const std::size_t chains = first_chains_ << segments_->board().chain_depth.load();
  const std::size_t known = std::bit_floor(segments_->size(Area::chains));
  std::atomic_ref(chain_mask_)
      .store(std::max<std::size_t>(std::min(chains, known), 1) - 1, std::memory_order_relaxed);
  size_ = static_cast<std::uint32_t>(segments_->size(Area::cells));
}

// `index` is a link less 1, so the end of a chain is the highest number.
bool KeyTable::has_cell(std::uint32_t index) const {
  if (index < size_) return true;
  if (index >= Caps::max_cells || !segments_->has(Area::cells, index)) return false;
  follow_growth();
  return true;
}

// Its `chain` is null if this process cannot see it.
KeyTable::Walk KeyTable::chain_of(const Key& key) const {
  follow_growth();
  for (unsigned depth = segments_->board().chain_depth.load();; ++depth) {
    const std::size_t index = key.hash & ((first_chains_ << depth) - 1);
    if (index >= segments_->size(Area::chains)) return {};
    // Pairs with the CAS in `link`, which publishes the cell's key, and with the one of a split.
    const ChainHead head{chains_[index].load(std::memory_order_acquire)};
    // Only garbage is deeper than the splits under way.
    if (head.depth() <= depth || head.depth() > segments_->board().chain_depth.load() + 1 ||
        (first_chains_ << head.depth()) > segments_->board().areas[raw(Area::chains)].size.load()) {
      return {.found = {}, .chain = &chains_[index], .head = head};
    }
  }
}

// Empty if the chain changed under the walk.
std::optional<Found> KeyTable::walk_from(const Key& key, const Walk& start) const {
  const auto unchanged = [&] {
    std::atomic_thread_fence(std::memory_order_acquire);
    return start.chain->load(std::memory_order_relaxed) == start.head.word;
  };
  std::uint32_t index = start.head.first() - 1;
  // The bound ends a walk through links that were overwritten with garbage.
  for (std::uint32_t steps = 0; has_cell(index) && steps < size_; ++steps) {
    if (holds(index, key)) {
      const Counter seen = settled(CellId{index});
      if (!unchanged()) return std::nullopt;
      if (seen.live() || seen.mode() == Mode::claimed ||
          is_of_later_kind(segments_->board(), seen)) {
        return Found{CellId{index}, seen};
      }
    }
    index = cells_[index].next.load(std::memory_order_acquire) - 1;
    if (!unchanged()) return std::nullopt;
  }
  return Found{};
}

KeyTable::Walk KeyTable::walk(const Key& key) const {
  while (true) {
    Walk at = chain_of(key);
    if (at.chain == nullptr) return at;
    if (const auto found = walk_from(key, at)) {
      at.found = *found;
      return at;
    }
  }
}

Found KeyTable::find(const Key& key) const { return walk(key).found; }

Found KeyTable::find_or_insert(const Key& key, LaneId lane, bool& has_place) const {
  Walk last = walk(key);
  const auto may_add = [&] {
    return !last.found && last.chain != nullptr && !segments_->outgrown();
  };
  if (!may_add()) return last.found;
  has_place =
      has_place || KeyPool::own(*segments_, key.space).draw() || KeyPool::common(*segments_).draw();
  if (!has_place) return {};
  while (may_add()) {
    std::optional<CellId> spare = claim_home(key, lane);
    if (!spare) spare = claim_any(lane);
    if (!spare) break;
    WEIR_CRASH_POINT("key.claimed");
    write_key(*spare, key);
    WEIR_CRASH_POINT("key.written");
    if (!link(*spare, last)) set_free(*spare);
    WEIR_CRASH_POINT("key.linked");
    last = walk(key);
  }
  // Pairs with the load in `being_inserted`.
  segments_->control(lane).inserting.store(0, std::memory_order_release);
  return last.found;
}

// The keys that find their near homes taken fill the other near cells, from the first on. So those
// are all in use once the search for a free cell has passed them.
std::optional<CellId> KeyTable::claim_home(const Key& key, LaneId lane) const {
  const auto claim = [&](std::uint32_t index) {
    return index < size_ ? claim_in(index / 64, 1ULL << (index % 64), lane) : std::nullopt;
  };
  if (size_ <= near_cells) return std::nullopt;
  if (segments_->roster().free_word.load(std::memory_order_relaxed) < near_cells / 64) {
    return claim(near_home(key));
  }
  const std::optional<CellId> cell = claim(far_home(key));
  return cell ? cell : claim(far_home(key) ^ 1U);
}

// Goes round the table once, from where the last search ended, and then adds to it. After the near
// cells it goes on past the far homes, which it would otherwise take from the keys that are to
// come.
std::optional<CellId> KeyTable::claim_any(LaneId lane) const {
  Shared32& hint = segments_->roster().free_word;
  std::size_t word = hint.load(std::memory_order_relaxed);
  if (word == near_cells / 64) word = std::max<std::size_t>(word, (home_mask_ + 1) / 64);
  for (std::size_t left = (size_ + 63) / 64;;) {
    for (const std::size_t words = (size_ + 63) / 64; left > 0; --left, ++word) {
      if (word >= words) word = 0;
      if (segments_->taken_cells()[word].load(std::memory_order_relaxed) == ~0ULL) continue;
      if (const auto cell = claim_in(word, ~0ULL, lane)) {
        hint.store(static_cast<std::uint32_t>(word), std::memory_order_relaxed);
        return cell;
      }
    }
    const std::uint32_t searched = size_;
    // The daemon's own lane is used on the sequencer's thread, which grows the table ahead.
    if (segments_->learn(Area::cells) == searched && lane != daemon_lane) {
      segments_->grow(Area::cells, searched + segments_->most_at_once(Area::cells));
    }
    follow_growth();
    if (size_ == searched) return std::nullopt;
    word = searched / 64;
    left = ((size_ + 63) / 64) - word;
  }
}

std::optional<CellId> KeyTable::claim_in(std::size_t word, std::uint64_t among, LaneId lane) const {
  Shared64& taken = segments_->taken_cells()[word];
  for (std::uint64_t bits = among & ~taken.load(std::memory_order_relaxed); bits != 0;
       bits &= bits - 1) {
    const auto bit = static_cast<unsigned>(std::countr_zero(bits));
    const auto index = static_cast<std::uint32_t>((word * 64) + bit);
    if (index >= size_) break;
    taken.fetch_or(1ULL << bit);
    WEIR_CRASH_POINT("key.bit_taken");
    segments_->control(lane).inserting.store(index + 1, std::memory_order_release);
    const Counter seen = cells_[index].counter.load();
    if (seen.mode() == Mode::free &&
        cells_[index].counter.swap(seen, seen.then(0, lane, Mode::claimed))) {
      return CellId{index};
    }
  }
  return std::nullopt;
}

void KeyTable::write_key(CellId cell, const Key& key) const {
  Cell& front = cells_[raw(cell)];
  front.space = key.space;
  front.key_size = static_cast<std::uint16_t>(key.text.size());
  const std::size_t copied = key.text.copy(front.key.data(), front.key.size());
  key.text.copy(tail(cell).key.data(), tail(cell).key.size(), copied);
}

bool KeyTable::link(CellId cell, const Walk& at) const {
  cells_[raw(cell)].next.store(at.head.first(), std::memory_order_relaxed);
  std::uint64_t seen = at.head.word;
  return at.chain->compare_exchange_strong(seen, at.head.then(raw(cell) + 1).word);
}

void KeyTable::set_free(CellId cell) const {
  Counter seen = counter(cell).load();
  while (!counter(cell).swap(seen, seen.then(0, daemon_lane, Mode::free))) {
    seen = counter(cell).load();
  }
  WEIR_CRASH_POINT("evict.freed");
  offer(cell);
}

std::optional<KeyTable::StoredKey> KeyTable::key_at(CellId cell) const {
  const Cell& front = cells_[raw(cell)];
  const std::size_t size = std::min<std::size_t>(front.key_size, core::max_key_size);
  StoredKey key{front.space, {front.key.data(), std::min(size, front.key.size())}};
  key.text.append(tail(cell).key.data(), size - key.text.size());
  if (size == 0 || !core::is_storable(key.text)) return std::nullopt;
  return key;
}

std::optional<std::uint32_t> KeyTable::hash_at(CellId cell) const {
  const Cell& front = cells_[raw(cell)];
  if (const std::size_t size = front.key_size; size <= front.key.size()) {
    return key(front.space, {front.key.data(), size}).hash;
  }
  const auto stored = key_at(cell);
  return stored ? std::optional(key(stored->space, stored->text).hash) : std::nullopt;
}

void KeyTable::restore(CellId cell, const Key& key, Counter counter) const {
  write_key(cell, key);
  cells_[raw(cell)].counter.swap({}, counter);
  mark_taken(cell);
  std::ignore = link(cell, chain_of(key));
}

bool KeyTable::being_inserted(CellId cell, Counter claimed) const {
  return segments_->has_lane(claimed.writer()) &&
         segments_->control(claimed.writer()).inserting.load() == raw(cell) + 1;
}

Counter KeyTable::stop_first_use(CellId cell) const {
  Counter seen = settled(cell);
  while (seen.mode() == Mode::claimed &&
         !counter(cell).swap(seen, seen.then(0, seen.writer(), Mode::claimed))) {
    seen = settled(cell);
  }
  return seen;
}

void KeyTable::unlink(CellId cell, Shared64& chain) const {
  const std::uint32_t self = raw(cell) + 1;
  const std::uint32_t after = cells_[raw(cell)].next.load() & ChainHead::link_mask;
  ChainHead head{chain.load()};
  while (true) {
    std::uint32_t index = head.first() - 1;
    for (std::uint32_t steps = 0; index + 1 != self && has_cell(index) && steps < size_; ++steps) {
      const std::uint32_t next = cells_[index].next.load();
      if (next == self) cells_[index].next.store(after);
      index = next - 1;
    }
    WEIR_CRASH_POINT("evict.passed_over");
    const std::uint32_t first = head.first() == self ? after : head.first();
    if (chain.compare_exchange_strong(head.word, head.then(first).word)) return;
  }
}

void KeyTable::release(CellId cell) const {
  // A cell without a valid key was abandoned before it was linked.
  const auto stored = key_at(cell);
  if (Shared64* const chain = stored ? chain_of(key(stored->space, stored->text)).chain : nullptr) {
    unlink(cell, *chain);
  }
  WEIR_CRASH_POINT("evict.unlinked");
  set_free(cell);
}

void KeyTable::offer(CellId cell) const {
  Shared64& word = segments_->taken_cells()[raw(cell) / 64];
  const std::uint64_t bit = 1ULL << (raw(cell) % 64);
  if ((word.load(std::memory_order_relaxed) & bit) != 0) word.fetch_and(~bit);
}

void KeyTable::mark_taken(CellId cell) const {
  Shared64& word = segments_->taken_cells()[raw(cell) / 64];
  const std::uint64_t bit = 1ULL << (raw(cell) % 64);
  if ((word.load(std::memory_order_relaxed) & bit) == 0) word.fetch_or(bit);
}

}  // namespace weir::ipc::inline shm
