#include "tools/systems/bucket/room.h"

#include <bit>
#include <span>

#include "core/base/less.h"
#include "ipc/shm/key_room.h"

namespace weir::bucket {
namespace {

using namespace std::chrono_literals;
using core::less;
using ipc::Area;
using ipc::KeyPool;

constexpr std::size_t cells_per_reservation = 16'384;
constexpr auto sharing_interval = 200ms;
constexpr auto least_pause = 1ms;
// The least time between two counts of the taken cells, for each cell. It keeps the counting to a
// few percent of a core.
constexpr std::chrono::duration<double, std::nano> pause_for_counting{1};

// `owed` leaves out the keys that were drawn before the count was `drawn`, and maybe some later
// ones. So the pool should have at most that, and at least that less the later ones.
void refill(const KeyPool& pool, std::uint64_t& drawn, std::size_t owed, bool drawn_is_known) {
  const std::uint64_t count = pool.count.load();
  const std::size_t least = drawn_is_known ? less(owed, count - drawn) : 0;
  const std::size_t left = less(pool.mark.load(), count);
  if (left < least || left > owed) pool.mark.store(count + std::clamp(left, least, owed));
  drawn = count;
}

}  // namespace

Room::Room(engine::Context& context, const core::BucketBooks& books, Sweeper& sweeper)
    : context_(context),
      books_(books),
      sweeper_(sweeper),
      splitter_(context.segments, context.growth),
      forgetter_(context, books, sweeper) {}

bool Room::turn(ipc::Deadline real_now, bool may_forget) {
  ipc::Shared32& no_cell = context_.segments.roster().no_cell;
  if (no_cell.load(std::memory_order_relaxed) != 0 && no_cell.exchange(0) != 0) {
    sweeper_.note_starvation();
    due_ = true;
  }
  due_ |= sweeper_.take_freed() || books_.last_account() != last_account_;
  const auto since = real_now - shared_at_;
  if (since >= sharing_interval ||
      (due_ && since >= least_pause && since >= pause_for_counting * books_.cells())) {
    share_out();
    if (may_forget && forgetter_.idle()) consider_forgetting();
  }
  const bool more_to_forget = may_forget && forget_some();
  return grow() || splitter_.turn(taken_) || context_.growth.move_to_huge_pages() || more_to_forget;
}

void Room::cells_freed() {
  due_ = true;
  if (KeyPool::common(context_.segments).left() < context_.growth.most_cells() / 2 + 1) share_out();
}

std::size_t Room::count_taken() const {
  std::size_t taken = 0;
  for (const ipc::Shared64& word :
       std::span(context_.segments.taken_cells(), (books_.cells() + 63) / 64)) {
    const std::uint64_t bits = word.load(std::memory_order_relaxed);
    taken += bits == ~0ULL ? 64 : static_cast<std::size_t>(std::popcount(bits));
  }
  return taken;
}

// The pools' counts are read before the cells are counted, so a key that is added meanwhile counts
// twice until the next time, and never not at all.
void Room::share_out() {
  const std::size_t ceiling = context_.growth.most_cells();
  const KeyPool common = KeyPool::common(context_.segments);
  const bool was_empty = common.left() == 0;
  const std::uint64_t drawn = common.count.load();
  const std::size_t withheld = share_out_own(ceiling);
  context_.lanes.follow_growth();
  taken_ = count_taken();
  ipc::store_if_changed(common.mark, drawn + less(ceiling, taken_ + withheld));
  sweeper_.set_ceiling(less(ceiling, withheld));
  context_.growth.post_ceiling(ipc::Ceiling::buckets, ceiling);
  if (was_empty && common.left() != 0) ipc::futex_signal(context_.segments.board().commits);

  const std::size_t cells = books_.cells();
  // Sooner if clients have no permit to go on by themselves.
  const bool permitted =
      context_.segments.board().areas[core::raw(Area::cells)].permit.load() > cells * 2;
  if (taken_ >= cells - (cells / (permitted ? 8 : 4))) {
    target_ = std::min(cells + std::max(cells / 4, cells_per_reservation), ceiling);
  }
  due_ = false;
  last_account_ = books_.last_account();
  shared_at_ = ipc::Deadline::clock::now();
}

std::size_t Room::held_by(core::PolicyId policy) const {
  return books_.open_accounts(policy) + sweeper_.leaving(policy);
}

// How many more cells are kept for the policy alone.
std::size_t Room::owed_to(core::PolicyId policy) const {
  return less(std::max(kept_for_each_, shares_[core::raw(policy)].kept), held_by(policy));
}

// Returns how many cells the policies' own pools need. The books show only the keys whose records
// have been read, so a pool is filled up from the count that it had when those were made.
std::size_t Room::share_out_own(std::size_t ceiling) {
  const std::vector<core::PolicyRecord>& policies = books_.policies();
  shares_.resize(policies.size());
  kept_for_each_ =
      core::kept_for_each(ceiling, static_cast<std::size_t>(std::ranges::count(
                                       policies, true, &core::PolicyRecord::configured)));
  const bool caught_up = context_.lanes.read_up_to() >= drawn_at_;
  std::size_t withheld = 0;
  bool refilled = false;
  for (const core::PolicyRecord& policy : policies) {
    Share& share = shares_[core::raw(policy.id)];
    const KeyPool pool = KeyPool::own(context_.segments, policy.id);
    const std::size_t held = held_by(policy.id);
    share.kept = std::min(share.kept, held + (held / 2) + 1);
    const std::size_t owed = policy.configured ? owed_to(policy.id) : 0;
    if (caught_up) {
      const bool was_empty = pool.left() == 0;
      // Under a cap that was lowered there may be free cells, and no room.
      refill(pool, share.drawn, books_.open_accounts() >= ceiling ? 0 : owed, drawn_at_ != 0);
      refilled |= was_empty && pool.left() != 0;
    }
    withheld += std::max<std::size_t>(owed, pool.left());
  }
  if (caught_up) drawn_at_ = ipc::boot_nanos();
  if (refilled) ipc::futex_signal(context_.segments.board().commits);
  return withheld;
}

bool Room::grow() {
  const std::size_t cells = context_.segments.size(Area::cells);
  const std::size_t next =
      std::min({target_, cells + cells_per_reservation, context_.growth.most_cells()});
  if (next <= cells || !context_.growth.reserve({{Area::cells, next}})) {
    target_ = 0;
    return false;
  }
  context_.lanes.follow_growth();
  return true;
}

// What is kept is noted at each turn, since some keys were still in the lanes when the round began.
bool Room::forget_some() {
  for (const auto& [policy, count] : forgetter_.wanted()) {
    std::size_t& kept = shares_[core::raw(policy)].kept;
    kept = std::max(kept, held_by(policy));
  }
  return forgetter_.turn();
}

// It forgets ahead of need, when a policy has room for only an eighth more, since a cell is free
// only once its eviction is published.
void Room::consider_forgetting() {
  std::map<core::PolicyId, std::size_t> wanted;
  for (const core::PolicyRecord& policy : books_.policies()) {
    if (!policy.configured || !forgetting_.contains(policy.name)) continue;
    Share& share = shares_[core::raw(policy.id)];
    const std::size_t open = books_.open_accounts(policy.id);
    const std::size_t held = held_by(policy.id);
    share.growing |= std::exchange(share.open, open) < open;
    share.growing |= context_.segments.roster().starved[core::raw(policy.id)].exchange(0) != 0;
    const std::size_t free = less(context_.growth.most_cells(), taken_);
    const std::size_t coming = std::min(owed_to(policy.id), free) +
                               KeyPool::common(context_.segments).left() + (held - open);
    if (!share.growing || coming > open / 8) continue;
    wanted[policy.id] = (open / 4) + 1 - coming;
    share.growing = false;
  }
  if (!wanted.empty()) forgetter_.begin(std::move(wanted));
}

}  // namespace weir::bucket
