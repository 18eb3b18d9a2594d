#include "tools/systems/bucket/forgetter.h"

#include <utility>

namespace weir::bucket {
namespace {

constexpr std::size_t cells_per_forgetting_turn = 16'384;

}  // namespace

void Forgetter::begin(std::map<core::PolicyId, std::size_t> wanted) {
  wanted_ = std::move(wanted);
  rankings_.clear();
  for (const auto& [policy, count] : wanted_) {
    rankings_[policy] = {};
  }
  begun_at_ = ipc::boot_nanos();
  ranked_ = false;
  next_cell_ = 0;
}

// The keys that filled the table may still be in the lanes, and must be ranked too. A bucket
// can be forgotten only once its entries are published.
bool Forgetter::turn() {
  if (idle() || context_.lanes.read_up_to() < begun_at_) return false;
  context_.segments.roster().hurry.store(1);  // callers are running out of room meanwhile
  if (ranked_ && context_.segments.board().published.load() < core::raw(ranked_at_)) return false;
  const core::Instant now = context_.clock.now();
  const std::size_t end = std::min(books_.cells(), next_cell_ + cells_per_forgetting_turn);
  for (; next_cell_ < end; ++next_cell_) {
    if (ranked_ && sweeper_.commit_is_full()) return false;
    visit(core::CellId{next_cell_}, now);
  }
  if (next_cell_ < books_.cells()) return true;
  next_cell_ = 0;
  ranked_at_ = context_.journal.last();
  if (std::exchange(ranked_, true)) wanted_.clear();
  for (const auto& [policy, count] : wanted_) {
    rankings_[policy].choose(count);
  }
  return !idle();
}

void Forgetter::visit(core::CellId cell, core::Instant now) {
  const core::Account& account = books_.account(cell);
  if (!account.open() || core::Terms::of(account.counter.mode()).own) return;
  const auto ranking = rankings_.find(account.policy);
  if (ranking == rankings_.end()) return;
  if (!ranked_) {
    ranking->second.count(account.at(now));
    return;
  }
  // Buckets that have come since the ranking can be picked too, so the count is kept here.
  std::size_t& left = wanted_[account.policy];
  if (left > 0 && ranking->second.picks(account.at(now)) && sweeper_.forget(cell, now)) --left;
}

}  // namespace weir::bucket
