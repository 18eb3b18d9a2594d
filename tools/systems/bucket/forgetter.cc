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
  pass_.abandon();
}

// The keys that filled the table may still be in the lanes, and must be ranked too. A bucket
// can be forgotten only once its entries are published.
bool Forgetter::turn() {
  if (idle() || context_.lanes.read_up_to() < begun_at_) return false;
  context_.segments.roster().hurry.store(1);  // callers are running out of room meanwhile
  if (ranked_ && context_.segments.board().published.load() < core::raw(ranked_at_)) return false;
  if (ranked_ && sweeper_.commit_is_full()) return false;
  const core::Instant now = context_.clock.now();
  const auto forget_one = [&](core::CellId cell) {
    forget(cell, now);
    return !sweeper_.commit_is_full();
  };
  if (!pass_.under_way()) pass_.begin();
  pass_.go_on(
      cells_per_forgetting_turn, [&](core::CellId cell) { return visit(cell, now); }, forget_one);
  if (pass_.under_way()) return true;
  ranked_at_ = context_.journal.last();
  if (std::exchange(ranked_, true)) wanted_.clear();
  for (const auto& [policy, count] : wanted_) {
    rankings_[policy].choose(count);
  }
  return !idle();
}

core::NearestToFull* Forgetter::ranking_for(core::CellId cell) {
  const core::Account& account = books_.account(cell);
  if (!account.open() || core::Terms::of(account.counter.mode()).own) return nullptr;
  const auto ranking = rankings_.find(account.policy);
  return ranking == rankings_.end() ? nullptr : &ranking->second;
}

// True if the cell's bucket is chosen.
bool Forgetter::visit(core::CellId cell, core::Instant now) {
  core::NearestToFull* const ranking = ranking_for(cell);
  if (ranking == nullptr) return false;
  const core::Bucket bucket = books_.account(cell).at(now);
  if (ranked_) return ranking->picks(bucket);
  ranking->count(bucket);
  return false;
}

// The bucket may have been used since it was chosen. Buckets that have come since the ranking can
// be chosen too, so the count is kept here.
void Forgetter::forget(core::CellId cell, core::Instant now) {
  const core::NearestToFull* const ranking = ranking_for(cell);
  const core::Account& account = books_.account(cell);
  if (ranking == nullptr || !ranking->is_near_enough(account.at(now))) return;
  std::size_t& left = wanted_[account.policy];
  if (left > 0 && sweeper_.forget(cell, now)) --left;
}

}  // namespace weir::bucket
