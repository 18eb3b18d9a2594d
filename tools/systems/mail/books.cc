#include "tools/systems/mail/books.h"

#include <algorithm>

#include "ipc/shm/bundle_cache.h"
#include "persist/mail/expiry.h"

namespace weir::mail {
namespace {

using core::raw;
using core::Sequence;

// A folder is indexed once this many later ones have been written, or it is this old. That bounds
// the memory that tabs take, and what a restart must read.
constexpr std::uint64_t most_folders_behind = 131'072;
constexpr std::chrono::seconds longest_behind{5};

constexpr std::size_t cabinets_per_slice = 256;

// How many cabinets can get a folder in one commit without a long delay. Opening a cabinet costs
// as much as four more.
constexpr std::size_t most_touched = 20'000;
constexpr std::size_t cost_of_opening = 4;

}  // namespace

Books::Books(const ipc::Segments& segments, ipc::Growth& growth, persist::Draft& draft)
    : draft_(draft),
      board_(segments.board()),
      catalog_(segments, growth),
      room_(growth, catalog_),
      by_key_(KeyHash{ipc::random_id()}) {}

void Books::recover() {
  catalog_.clear();
  ipc::clear_cached_events(board_);
  std::vector<persist::CabinetRow> rows = persist::recover_cabinets(draft_.snapshot());
  persist::expire_leftovers(draft_, rows);
  for (persist::CabinetRow& row : rows) {
    Cabinet& cabinet = add(std::move(row));
    cabinet.published = cabinet.end;
    waiting_ += cabinet.end - cabinet.position;
    if (!cabinet.unindexed.empty())
      unindexed_.push_back({.cabinet = cabinet.id, .since = cabinet.unindexed.front().first});
  }
  std::ranges::sort(unindexed_, {}, &Unindexed::since);
}

void Books::fill_catalog(Sequence last) {
  catalog_.expect(size());
  by_id_.for_each([&](core::CabinetId id, const std::unique_ptr<Cabinet>& cabinet) {
    catalog_.post(id, cabinet->name, cabinet->first_event,
                  cabinet->position >= unheld_end(*cabinet));
  });
  catalog_.reveal(last);
  catalog_.complete();
  tick();
}

bool Books::turn() {
  room_.try_again();
  return catalog_.spread();
}

Cabinet& Books::add(persist::CabinetRow row) {
  auto owner = std::make_unique<Cabinet>(Cabinet{std::move(row)});
  Cabinet& cabinet = *owner;
  by_id_.add(cabinet.id, std::move(owner));
  cabinet.name = core::CabinetName::of(cabinet.key);
  by_key_.add(cabinet.key, &cabinet);
  by_recipient_[std::string(cabinet.name.recipient)].push_back(&cabinet);
  return cabinet;
}

Cabinet* Books::find(std::string_view key) const {
  const auto* const found = by_key_.find(key);
  return found != nullptr ? *found : nullptr;
}

Cabinet* Books::find(core::CabinetId id) const {
  const auto* const found = by_id_.find(id);
  return found != nullptr ? found->get() : nullptr;
}

Cabinet& Books::at(core::CabinetId id) const {
  Cabinet* const cabinet = find(id);
  if (cabinet == nullptr) throw core::damaged("an open bundle has no cabinet; run `weir check`");
  return *cabinet;
}

std::span<Cabinet* const> Books::of(std::string_view recipient) const {
  const auto found = by_recipient_.find(recipient);
  if (found == by_recipient_.end()) return {};
  return found->second;
}

[[gnu::noinline]] Cabinet& Books::open(std::string_view key, Sequence first_event) {
  Cabinet& cabinet = add({.id = core::CabinetId{raw(first_event)},
                          .key = std::string(key),
                          .first_event = first_event});
  room_.reserve(size() + closing_);
  cabinet.moved = true;
  ++building_.opened;
  persist::save_cabinet_key(draft_, cabinet);
  persist::save_position(draft_, cabinet);
  return cabinet;
}

void Books::touch(Cabinet& cabinet) {
  if (!std::exchange(cabinet.touched, true)) touched_.push_back(cabinet.id);
}

[[gnu::flatten]] void Books::file(Cabinet& cabinet, Sequence sequence, core::Instant time,
                                  const core::MailContent& content) {
  if (!cabinet.folder.has_room(content)) close_folder(cabinet);
  if (cabinet.folder.empty()) {
    touch(cabinet);
    if (cabinet.unindexed.empty()) {
      unindexed_.push_back({.cabinet = cabinet.id,
                            .since = sequence,
                            .folders_before = folders_,
                            .time = ipc::Deadline::clock::now()});
      ++newly_unindexed_;
    }
    cabinet.folder.start(cabinet.id, cabinet.end, sequence, time);
  }
  cabinet.folder.add(sequence, content);
  if (content.payload.size() > core::max_inline_payload)
    persist::save_payload(draft_, sequence, content.payload);
  ++cabinet.end;
  ++waiting_;
}

[[gnu::noinline]] void Books::close_folder(Cabinet& cabinet) {
  if (cabinet.folder.empty()) return;
  auto [tab, bytes] = cabinet.folder.finish();
  cabinet.unindexed.push_back(tab);
  persist::save_folder(draft_, tab.first, std::move(bytes));
  ++folders_;
}

std::vector<core::FolderTab> Books::index(Cabinet& cabinet) {
  close_folder(cabinet);
  persist::save_tabs(draft_, cabinet.id, cabinet.unindexed);
  return std::exchange(cabinet.unindexed, std::vector<core::FolderTab>());
}

// The event comes right after a bundle. So it either starts a folder, or is in a folder of that
// bundle, which is published and can be read from the store.
Sequence Books::sequence_at(Cabinet& cabinet, core::Ordinal ordinal) {
  close_folder(cabinet);
  if (!cabinet.unindexed.empty() && cabinet.unindexed.front().ordinal == ordinal)
    return cabinet.unindexed.front().first;
  const core::FolderTab tab = persist::load_tabs_from(draft_, cabinet.id, ordinal).front();
  if (tab.ordinal == ordinal) return tab.first;
  core::FolderReader folder = persist::open_folder(draft_.snapshot(), cabinet.id, tab);
  while (const auto event = folder.next()) {
    if (event->ordinal == ordinal) return event->sequence;
  }
  throw core::damaged("a folder is shorter than its drawer says; run `weir check`");
}

void Books::advance(Cabinet& cabinet, core::Ordinal position) {
  if (position < cabinet.end) cabinet.first_event = sequence_at(cabinet, position);
  waiting_ -= position - std::exchange(cabinet.position, position);
  cabinet.bundle.reset();
  cabinet.moved = true;
  touch(cabinet);
  if (position < cabinet.end) {
    persist::save_position(draft_, cabinet);
    return;
  }
  const core::CabinetId id = cabinet.id;
  persist::erase_position(draft_, id);
  const auto siblings = by_recipient_.find(cabinet.name.recipient);
  std::erase(siblings->second, &cabinet);
  if (siblings->second.empty()) by_recipient_.erase(siblings);
  by_key_.erase(cabinet.key);
  by_id_.erase(id);
  ++closing_;
}

// A bundle takes whole folders, so none may have both held events and others.
void Books::hold(Cabinet& cabinet, Sequence first, std::uint64_t filed) {
  if (is_held(cabinet)) return;
  close_folder(cabinet);
  cabinet.held_since = first;
  cabinet.held_from = cabinet.end - filed;
}

bool Books::batch_is_busy() const {
  return touched_.size() + (cost_of_opening * building_.opened) >= most_touched;
}

bool Books::wants_commit(ipc::Deadline real_now) const {
  return is_behind(real_now) || catalog_.owes_wake_ups();
}

bool Books::is_behind(ipc::Deadline real_now) const {
  return !unindexed_.empty() &&
         (winding_down_ || folders_ >= unindexed_.front().folders_before + most_folders_behind ||
          real_now >= unindexed_.front().time + longest_behind);
}

void Books::cut(Sequence last, ipc::Deadline real_now) {
  std::vector<CabinetChange>& changes =
      committing_.emplace_back(std::exchange(building_, {})).changes;
  for (const core::CabinetId id : std::exchange(touched_, {})) {
    Cabinet* const found = find(id);
    if (found == nullptr) {
      changes.push_back({.cabinet = id});
      continue;
    }
    Cabinet& cabinet = *found;
    close_folder(cabinet);
    cabinet.touched = false;
    changes.push_back({.cabinet = id,
                       .end = cabinet.end,
                       .first_event = cabinet.first_event,
                       .key = std::exchange(cabinet.moved, false) ? cabinet.key : "",
                       .held = cabinet.position >= unheld_end(cabinet)});
  }
  board_.live_cabinets.store(size());
  board_.waiting_events.store(waiting_);
  index_some(last, real_now);
}

void Books::index_some(Sequence last, ipc::Deadline real_now) {
  // Cabinets are indexed faster than they join the queue, or it would have no bound.
  const std::size_t slice = cabinets_per_slice + (2 * std::exchange(newly_unindexed_, 0));
  if (!is_behind(real_now)) return;
  for (std::size_t left = slice; left > 0 && is_behind(real_now); --left) {
    Cabinet* const found = find(unindexed_.front().cabinet);
    const Sequence since = unindexed_.front().since;
    unindexed_.pop_front();
    if (found == nullptr) continue;
    Cabinet& cabinet = *found;
    if (!cabinet.unindexed.empty() && cabinet.unindexed.front().first == since) index(cabinet);
  }
  persist::save_indexed(draft_,
                        unindexed_.empty() ? last : Sequence{raw(unindexed_.front().since) - 1});
}

// Closed cabinets leave the catalog last. If one was opened again under the same names in this
// batch, a reader thus never finds those names missing.
bool Books::committed(Sequence last) {
  const BatchChanges commit = std::move(committing_.front());
  committing_.pop_front();
  bool news = commit.releases;
  for (const CabinetChange& change : commit.changes) {
    if (Cabinet* const cabinet = find(change.cabinet)) cabinet->published = change.end;
    if (change.key.empty()) continue;
    catalog_.post(change.cabinet, core::CabinetName::of(change.key), change.first_event,
                  change.held);
    news = true;
  }
  catalog_.reveal(last);  // even without news, since a poster's `sync` waits for it
  if (commit.releases) {
    released_ = last;
    releasing_ = false;
    catalog_.release(last);
  }
  catalog_.wake_some();
  for (const CabinetChange& change : commit.changes) {
    if (change.first_event != Sequence{}) continue;
    catalog_.remove(change.cabinet);
    --closing_;
  }
  return news;
}

}  // namespace weir::mail
