#include "tools/systems/bucket/stored.h"

#include <fmt/core.h>

#include "core/base/crash_point.h"
#include "core/base/huge_pages.h"
#include "core/bucket/placement.h"
#include "ipc/server/chain_splitter.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/key_table.h"
#include "persist/bucket/live_accounts.h"
#include "persist/bucket/tables.h"

namespace weir::bucket {
namespace {

std::string entity_of(persist::AccountReader& rows, core::AccountId id) {
  auto row = rows.load(id);
  if (!row || !ipc::is_key_size(row->name.entity)) {
    throw core::damaged(
        fmt::format("account {} has no name; restore the store from a copy", core::raw(id)));
  }
  return std::move(row->name.entity);
}

}  // namespace

void Stored::load(const persist::Snapshot& snapshot) {
  policies_ = persist::load_policies(snapshot);
  accounts_ = persist::recover_accounts(snapshot);
  name_room_.load(snapshot);
  persist::visit_unindexed(snapshot, [&](const persist::AccountRow& row) {
    name_room_.note_waiting(unindexed_.emplace_back(persist::name_key(row.name)));
  });
}

bool Stored::accounts_for(const ipc::Board& board) const {
  return ipc::shows_only(board, policies_);
}

void Stored::fit_into(const ipc::Caps& caps) {
  if (accounts_.size() <= caps.buckets) return;
  throw core::bad_input(
      fmt::format("the store has {} live buckets, and plane.buckets is {}; raise it",
                  accounts_.size(), caps.buckets));
}

// The accounts keep their cells if that wastes little, since moving them means storing them again.
void Stored::make_table(ipc::Growth& growth, const ipc::Segments& segments) {
  constexpr std::size_t usual_cells = 150'000;
  std::size_t in_use = 0;
  for (const core::PlacedAccount& placed : accounts_) {
    in_use = std::max<std::size_t>(in_use, core::raw(placed.cell) + 1);
  }
  const std::size_t needed = std::max<std::size_t>(accounts_.size(), 1);
  const std::size_t wanted = std::max(usual_cells, in_use <= 4 * needed ? in_use : needed);
  const std::size_t cells = std::max(needed, std::min(wanted, growth.most_cells()));
  growth.require({{ipc::Area::cells, cells}});
  ipc::ChainSplitter::prepare(segments, growth, cells);
}

void Stored::post(ipc::Growth& growth, const ipc::Segments& segments,
                  const persist::Snapshot& snapshot, bool kept) {
  if (!kept) make_table(growth, segments);
  const auto cells = static_cast<std::uint32_t>(segments.size(ipc::Area::cells));
  const auto moved = core::place_accounts(accounts_, cells);
  if (!moved) {
    throw core::damaged("the store has more live buckets than its shared memory has cells");
  }
  moved_ = *moved > 0;
  if (!kept) {
    fill_table(segments, snapshot);
    WEIR_CRASH_POINT("create.table_filled");
  }
  for (const core::PolicyRecord& policy : policies_) {
    ipc::post_policy(segments.board(), policy);
  }
}

// It takes a few accounts at a time, so that the cache misses of their chains and cells overlap.
void Stored::fill_table(const ipc::Segments& segments, const persist::Snapshot& snapshot) const {
  constexpr std::size_t at_once = 32;
  const ipc::KeyTable table(segments);
  persist::AccountReader rows(snapshot);
  std::array<std::string, at_once> entities;
  std::array<ipc::Key, at_once> keys;
  for (std::size_t first = 0; first < accounts_.size(); first += at_once) {
    const std::size_t count = std::min(at_once, accounts_.size() - first);
    for (std::size_t i = 0; i < count; ++i) {
      const auto& [account, cell] = accounts_[first + i];
      entities.at(i) = entity_of(rows, account.id);
      keys.at(i) = table.key(account.policy, entities.at(i));
      table.prefetch_chain(keys.at(i));
      __builtin_prefetch(&table.counter(cell), 1);
    }
    for (std::size_t i = 0; i < count; ++i) {
      const auto& [account, cell] = accounts_[first + i];
      table.restore(cell, keys.at(i), account.counter);
      const core::Terms terms = core::Terms::of(account.counter.mode());
      if (terms.own) table.tail(cell).own_limits[terms.own_side].store(account.limit);
    }
  }
}

// The list's pages are given back as the books grow. So the two are not both whole at once, if the
// accounts' cells are roughly in the order of their ids.
void Stored::hand_accounts_to(core::BucketBooks& books) {
  constexpr std::size_t at_once = 65'536;
  std::vector<core::PlacedAccount> accounts = std::exchange(accounts_, {});
  for (std::size_t done = 0; done < accounts.size();) {
    const std::size_t cell = core::raw(accounts[done].cell);
    if (cell >= books.cells()) books.grow_to(cell + 1);
    books.restore(accounts[done]);
    if (++done % at_once == 0)
      core::advise_huge_pages(accounts.data(), done * sizeof(core::PlacedAccount), MADV_DONTNEED);
  }
}

}  // namespace weir::bucket
