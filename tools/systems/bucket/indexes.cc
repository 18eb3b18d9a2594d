#include "tools/systems/bucket/indexes.h"

#include <algorithm>
#include <utility>

#include "core/base/check.h"

namespace weir::bucket {
namespace {

// A look-up by name has to scan the accounts that are not indexed, so too many of those start a
// round. But a round can rewrite every page of the index, so a larger index waits for more: an
// eighth of the live accounts, within these bounds.
constexpr std::size_t least_names_for_round = 65'536;
constexpr std::size_t most_names_for_round = 524'288;

constexpr std::size_t rows_per_slice = 1024;
constexpr std::size_t ordered_per_row = 16;  // finding a row's place costs far less than writing it
// A restart replays the entries that come during a round, so a busy plane writes more with each
// commit: more states, and more of the rows that may each have a page to themselves.
constexpr std::size_t entries_per_state = 6;
constexpr std::size_t entries_per_scattered_row = 16;
// No client is attached while moved accounts are stored, so nobody else waits for those commits.
constexpr std::size_t rows_per_slice_after_move = 32'768;
// The states of accounts whose ids are this close are likely to share a page.
constexpr std::uint64_t ids_per_page = 64;

}  // namespace

void Indexes::recover(std::vector<std::string> name_keys, const persist::NameIndexRoom& room,
                      bool moved) {
  for (std::string& key : name_keys) {
    new_names_.push(std::move(key));
  }
  name_room_ = room;
  moved_ = moved;
}

void Indexes::cut(persist::BucketWrites& writes, const persist::Snapshot& committed) {
  writes_ = &writes;
  name_room_.measure(committed);
  for (const core::AccountName& name : writes.news.opened) {
    std::string key = persist::name_key(name);
    name_room_.note_waiting(key);
    new_names_.push(std::move(key));
  }
}

bool Indexes::wants_round() const {
  return new_names_.size() >=
         std::clamp(books_.open_accounts() / 8, least_names_for_round, most_names_for_round);
}

void Indexes::begin_round(core::Sequence /*covers*/) {
  WEIR_CHECK(unordered_.empty() && cells_.empty() && names_.empty(),
             "a round of the index flush begins only after the last one has ended");
  covers_accounts_ = books_.last_account();
  unordered_ = books_.take_dirty();
  names_ = std::exchange(new_names_, {});
}

bool Indexes::write_slice() {
  WEIR_CHECK(writes_ != nullptr, "a slice of the index flush follows a cut");
  // Faster than new keys arrive, or the backlog would have no bound. If the disk does not
  // allow that, what is owed grows until the disk counts as full.
  const core::BucketNews& news = writes_->news;
  const std::size_t wanted =
      (moved_ ? rows_per_slice_after_move : rows_per_slice) + (news.opened.size() * 5 / 4);
  const std::size_t entries = news.counts[core::Metric::bucket_takes] +
                              news.counts[core::Metric::bucket_gives] +
                              news.counts[core::Metric::bucket_notifications];
  const std::size_t slice =
      std::min(wanted + (entries / entries_per_scattered_row), allowance_.scattered_rows());
  const std::size_t states =
      std::min(wanted + (entries / entries_per_state), allowance_.scattered_rows());
  order_states(states * ordered_per_row);
  if (unordered_.empty()) write_states(states, slice);
  while (!names_.empty() && writes_->names.size() < slice) {
    name_room_.note_written(writes_->names.emplace_back(names_.pop()));
  }
  return unordered_.empty() && cells_.empty() && names_.empty();
}

void Indexes::order_states(std::size_t count) {
  constexpr std::size_t ahead = 16;
  for (; count > 0 && !unordered_.empty(); --count, unordered_.pop_front()) {
    if (unordered_.size() > ahead) __builtin_prefetch(&books_.account(unordered_[ahead]));
    cells_.push({books_.account(unordered_.front()).id, unordered_.front()});
  }
}

// It stops at whichever bound it reaches first.
void Indexes::write_states(std::size_t rows, std::size_t pages) {
  std::vector<core::PlacedAccount>& states = writes_->states;
  std::uint64_t page = UINT64_MAX;
  // A bucket that has been evicted since the round began has nothing to write.
  for (std::size_t left = rows * 4;
       left > 0 && pages > 0 && !cells_.empty() && states.size() < rows; --left) {
    const auto placed = books_.store(cells_.pop().second);
    if (!placed) continue;
    states.push_back(*placed);
    const std::uint64_t own = core::raw(placed->account.id) / ids_per_page;
    if (std::exchange(page, own) != own) --pages;
  }
}

void Indexes::end_round(persist::Progress& progress) {
  progress.indexed_account = covers_accounts_;
  moved_ = false;
}

}  // namespace weir::bucket
