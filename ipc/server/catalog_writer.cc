#include "ipc/server/catalog_writer.h"

#include <algorithm>
#include <utility>

#include "core/base/crash_point.h"
#include "ipc/shm/futex.h"

namespace weir::ipc::inline server {
namespace {

constexpr std::size_t first_catalog_size = 4096;
// A slice of `spread` ends after this many steps along chains. A split has a system call, so it
// counts as several.
constexpr std::size_t catalog_steps_per_slice = 4096;
constexpr std::size_t catalog_steps_per_split = 8;

}  // namespace

void CatalogWriter::clear() {
  WEIR_CRASH_POINT("start.catalog_kept");
  set_trusted(false);
  growth_.require(
      {{Area::catalog_chains, first_catalog_size}, {Area::catalog_entries, first_catalog_size}});
  Board& board = segments_.board();
  board.catalog_released.store(0);
  const std::uint32_t chains = board.catalog_chains.load();
  for (CatalogChain& chain : std::span(segments_.catalog_chains(), chains)) {
    if (chain.first.load() != 0) chain.first.store(0);
  }
  // The last daemon may have died in its last split, before the wake-up.
  if (chains > 1) futex_signal(segments_.catalog_chains()[catalog_parent(chains - 1)].version);
}

void CatalogWriter::expect(std::size_t cabinets) {
  static_cast<void>(reserve(cabinets));
  Shared32& chains = segments_.board().catalog_chains;
  if (chains.load() == 0) chains.store(chains_wanted());
  while (spread()) {
  }
}

void CatalogWriter::complete() {
  WEIR_CRASH_POINT("start.catalog_rebuilt");
  complete_ = true;
  set_trusted(unplaced_.empty());
}

void CatalogWriter::set_trusted(bool trusted) {
  Shared32& epoch = segments_.board().catalog_epoch;
  if ((epoch.load() % 2 == 0) != trusted) epoch.fetch_add(1);
}

bool CatalogWriter::reserve(std::size_t entries) {
  return entries <= capacity() ||
         (entries <= shape_of(Area::catalog_entries).most &&
          growth_.reserve({{Area::catalog_chains, entries}, {Area::catalog_entries, entries}}));
}

std::uint32_t CatalogWriter::chains_wanted() const {
  return static_cast<std::uint32_t>(std::min(segments_.size(Area::catalog_chains), capacity()));
}

bool CatalogWriter::spread() {
  for (std::size_t steps = 0; steps < catalog_steps_per_slice; steps += catalog_steps_per_split) {
    if (segments_.board().catalog_chains.load() < chains_wanted()) {
      steps += split();
    } else if (can_place()) {
      place_one();
      set_trusted(complete_ && unplaced_.empty());
    } else {
      return false;
    }
  }
  return true;
}

// See point 6 in mail_catalog.h. Returns how many entries it passed.
std::size_t CatalogWriter::split() {
  Shared32& chains = segments_.board().catalog_chains;
  const std::uint32_t added = chains.load();
  CatalogChain& parent = segments_.catalog_chains()[catalog_parent(added)];
  Shared32* tail = &parent.first;
  std::size_t steps = 0;
  for (; tail->load() != 0 && (entry_at(*tail).recipient.load() & std::bit_floor(added)) == 0;
       ++steps) {
    tail = &entry_at(*tail).next;
  }
  segments_.catalog_chains()[added].first.store(tail->load());
  WEIR_CRASH_POINT("cabinets.tail_shared");
  chains.store(added + 1);
  WEIR_CRASH_POINT("cabinets.chain_added");
  futex_signal(parent.version);
  WEIR_CRASH_POINT("cabinets.sleepers_moved");
  tail->store(0);
  return steps;
}

CatalogChain& CatalogWriter::chain_of(std::uint64_t recipient) const {
  const std::uint32_t chains = segments_.board().catalog_chains.load();
  return segments_.catalog_chains()[catalog_chain_of(recipient, chains)];
}

void CatalogWriter::post(core::CabinetId cabinet, const core::CabinetName& name,
                         core::Sequence first_event, bool held) {
  const std::uint64_t marked = raw(first_event) | (held ? catalog_held_mark : 0);
  if (const std::uint32_t* const place = places_.find(cabinet)) {
    CatalogEntry& entry = segments_.catalog_entries()[*place];
    entry.first_event.store(marked);
    if (held || raw(first_event) > segments_.board().catalogued.load())
      note_news(entry.recipient.load(), marked);
    return;
  }
  unplaced_.erase(cabinet);
  insert(cabinet,
         {catalog_hash(segments_, name.recipient), catalog_hash(segments_, name.domain), marked});
}

void CatalogWriter::note_news(std::uint64_t recipient, std::uint64_t first_event) {
  const bool held = (first_event & catalog_held_mark) != 0 &&
                    (first_event & ~catalog_held_mark) > segments_.board().catalog_released.load();
  Recipients& recipients = held ? held_ : to_wake_;
  if (recipients.empty() || recipients.back() != recipient) recipients.push_back(recipient);
}

void CatalogWriter::insert(core::CabinetId cabinet, const Posting& posting) {
  if (freed_.empty() && used_ < capacity()) freed_.push_back(used_++);
  if (freed_.empty()) {
    unplaced_[cabinet] = posting;
    set_trusted(false);
  } else {
    const std::uint32_t index = freed_.back();
    freed_.pop_back();
    places_.add(cabinet, index);
    Shared32* link = &chain_of(posting.recipient).first;
    while (link->load() != 0 &&
           catalog_precedes(entry_at(*link).recipient.load(), posting.recipient)) {
      link = &entry_at(*link).next;
    }
    CatalogEntry& entry = segments_.catalog_entries()[index];
    entry.recipient.store(posting.recipient);
    entry.domain.store(posting.domain);
    entry.first_event.store(posting.first_event);
    entry.next.store(link->load());
    WEIR_CRASH_POINT("catalog.entry_written");
    link->store(index + 1);
  }
  note_news(posting.recipient, posting.first_event);
}

void CatalogWriter::place_one() {
  const auto waiting = unplaced_.extract(unplaced_.begin());
  insert(waiting.key(), waiting.mapped());
}

// See point 8 in mail_catalog.h.
void CatalogWriter::wake(std::uint64_t recipient) {
  Shared32& version = chain_of(recipient).version;
  version.fetch_add(1);
  if (may_sleep_on_catalog(segments_, recipient)) futex_signal(version);
}

void CatalogWriter::reveal(core::Sequence last) {
  WEIR_CRASH_POINT("catalog.linked");
  segments_.board().catalogued.store(raw(last));
  WEIR_CRASH_POINT("catalog.revealed");
  for (const std::uint64_t recipient : std::exchange(to_wake_, {})) {
    wake(recipient);
  }
}

void CatalogWriter::release(core::Sequence last) {
  segments_.board().catalog_released.store(raw(last));
  owed_.insert(owed_.end(), held_.begin(), held_.end());
  held_.clear();
}

void CatalogWriter::wake_some() {
  for (int left = 2048; left > 0 && !owed_.empty(); --left, owed_.pop_back()) {
    wake(owed_.back());
  }
}

void CatalogWriter::remove(core::CabinetId cabinet) {
  unplaced_.erase(cabinet);
  if (const std::uint32_t* const place = places_.find(cabinet)) {
    const CatalogEntry& entry = segments_.catalog_entries()[*place];
    CatalogChain& chain = chain_of(entry.recipient.load());
    Shared32* link = &chain.first;
    while (link->load() != *place + 1) {
      link = &entry_at(*link).next;
    }
    link->store(entry.next.load());
    WEIR_CRASH_POINT("catalog.unlinked");
    chain.version.fetch_add(1);
    freed_.push_back(*place);
    places_.erase(cabinet);
  }
  if (can_place()) place_one();
  set_trusted(complete_ && unplaced_.empty());
}

}  // namespace weir::ipc::inline server
