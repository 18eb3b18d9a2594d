#include "persist/bucket/live_accounts.h"

#include <algorithm>
#include <bit>

#include "core/base/huge_pages.h"
#include "persist/store/journal.h"
#include "persist/store/progress.h"

namespace weir::persist::inline bucket {
namespace {

using core::AccountId;
using core::PlacedAccount;
using core::raw;

// Finds an id's position in a list in which the ids ascend. It has one item for each 64 ids, so for
// a million accounts it fits in the cache, which a map of the ids themselves would not.
class AccountPositions {
 public:
  static constexpr std::size_t none = SIZE_MAX;

  // Each position must follow the one before.
  void add(AccountId id, std::size_t position) {
    if (id <= std::exchange(last_, id)) {
      throw core::damaged("the buckets' accounts are out of order; restore the store from a copy");
    }
    groups_.try_emplace(raw(id) / 64, Group{0, position}).first->second.members |= bit_of(id);
  }

  [[nodiscard]] std::size_t find(AccountId id) const {
    const auto found = groups_.find(raw(id) / 64);
    if (found == groups_.end() || (found->second.members & bit_of(id)) == 0) return none;
    const auto [members, first] = found->second;
    return first + static_cast<std::size_t>(std::popcount(members & (bit_of(id) - 1)));
  }

 private:
  struct Group {
    std::uint64_t members;  // a bit for each id
    std::size_t first;      // the position of the lowest
  };

  static std::uint64_t bit_of(AccountId id) { return 1ULL << (raw(id) % 64); }

  boost::unordered_flat_map<std::uint64_t, Group> groups_;
  AccountId last_{};
};

// The list has two parts, each in the order of the ids: the accounts that were added, and then the
// others that the tail opens.
class TailReplay {
 public:
  // If there is a `share`, the accounts in it that the tail opens are taken in too.
  TailReplay(std::size_t expected, std::optional<AccountShare> share) : share_(share) {
    accounts_.reserve(expected);
    core::ask_for_huge_pages(accounts_.data(), expected * sizeof(PlacedAccount));
  }

  void add(AccountId id, const PlacedAccount& placed) {
    added_.add(id, accounts_.size());
    accounts_.push_back(placed);
  }

  void replay(const Snapshot& snapshot) {
    JournalReader journal(snapshot);
    for (Sequence at = core::next(load_progress(snapshot).checkpoint); at <= journal.last();) {
      const std::span<const core::Frame> frames = journal.block_with(at);
      replay(frames.subspan(raw(at) - raw(frames.front().sequence)));
      at = core::next(frames.back().sequence);
    }
  }

  // The live ones, in the order of their ids.
  std::vector<PlacedAccount> take() {
    std::erase_if(accounts_, [](const PlacedAccount& placed) { return !placed.account.open(); });
    const auto id_of = [](const PlacedAccount& placed) { return placed.account.id; };
    const auto second = std::ranges::is_sorted_until(accounts_, {}, id_of);
    if (second != accounts_.end()) {
      const auto first =
          std::ranges::upper_bound(accounts_.begin(), second, id_of(*second), {}, id_of);
      // The output never overtakes the second run, so only the first needs a copy.
      const std::vector<PlacedAccount> earlier(first, second);
      auto later = second;
      auto out = first;
      for (const PlacedAccount& placed : earlier) {
        while (later != accounts_.end() && id_of(*later) < id_of(placed)) {
          *out++ = *later++;
        }
        *out++ = placed;
      }
    }
    return std::move(accounts_);
  }

 private:
  // All of a block's accounts are found first, so that each can be fetched ahead of its entry.
  void replay(std::span<const core::Frame> frames) {
    found_.clear();
    for (const core::Frame& frame : frames) {
      if (core::system_of(frame) != core::SystemId::bucket) continue;
      const std::size_t position = find(frame);
      if (position != AccountPositions::none) found_.emplace_back(&frame, position);
    }
    constexpr std::size_t ahead = 16;
    for (std::size_t i = 0; i < found_.size() + ahead; ++i) {
      if (i < found_.size()) {
        __builtin_prefetch(&accounts_[found_[i].second]);
        __builtin_prefetch(&accounts_[found_[i].second].account.dirty);
      }
      if (i >= ahead) replay(*found_[i - ahead].first, accounts_[found_[i - ahead].second]);
    }
  }

  static void replay(const core::Frame& frame, PlacedAccount& placed) {
    if (frame.sequence <= placed.account.last) return;  // the state is newer than the checkpoint
    core::replay(placed, frame);
    if (frame.kind == raw(core::BucketKind::evict)) placed.account.id = {};
  }

  // An account that is neither stored nor opened in the tail has been evicted.
  std::size_t find(const core::Frame& frame) {
    const AccountId id = core::account_of(frame);
    if (share_ && !share_->has(id)) return AccountPositions::none;
    // This finds an unknown kind, even in an entry that is not replayed.
    if (!core::is_movement(frame)) static_cast<void>(core::decode_entry(frame));
    if (const std::size_t position = added_.find(id); position != AccountPositions::none)
      return position;
    if (share_ && frame.kind == raw(core::BucketKind::open)) {
      opened_.add(id, accounts_.size());
      accounts_.emplace_back();
    }
    return opened_.find(id);
  }

  std::optional<AccountShare> share_;
  std::vector<PlacedAccount> accounts_;
  AccountPositions added_;
  AccountPositions opened_;
  std::vector<std::pair<const core::Frame*, std::size_t>> found_;
};

}  // namespace

std::vector<PlacedAccount> recover_accounts(const Snapshot& snapshot, AccountShare share) {
  const Progress progress = load_progress(snapshot);
  const std::size_t opened = std::min(raw(progress.last_account) - raw(progress.indexed_account),
                                      snapshot.rows(Table::bucket_accounts));
  const std::size_t expected = (snapshot.rows(Table::bucket_states) + opened) / share.count;
  TailReplay accounts(expected + (share.count > 1 ? expected / 16 : 0), share);
  Cursor rows = snapshot.cursor(Table::bucket_states);
  for (auto row = rows.first(); row;) {
    const AccountId id{core::from_sortable(row->key)};
    if (share.has(id)) accounts.add(id, core::decode_account(id, row->value));
    row = share.has(id) ? rows.next() : rows.at_or_after(core::sortable(raw(share.next_after(id))));
  }
  accounts.replay(snapshot);
  return accounts.take();
}

AccountMap<PlacedAccount> load_live(const Snapshot& snapshot, std::span<const AccountId> ids,
                                    bool with_tail) {
  std::vector<AccountId> in_order(ids.begin(), ids.end());
  std::ranges::sort(in_order);
  TailReplay accounts(ids.size(), std::nullopt);
  for (const AccountId id : in_order) {
    const auto bytes = snapshot.get(Table::bucket_states, core::sortable(raw(id)));
    accounts.add(id, bytes ? core::decode_account(id, *bytes) : PlacedAccount{});
  }
  if (with_tail && !ids.empty()) accounts.replay(snapshot);
  AccountMap<PlacedAccount> live;
  for (const PlacedAccount& placed : accounts.take()) {
    live.emplace(placed.account.id, placed);
  }
  return live;
}

}  // namespace weir::persist::inline bucket
