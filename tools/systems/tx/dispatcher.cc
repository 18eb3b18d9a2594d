#include "tools/systems/tx/dispatcher.h"

#include <spdlog/spdlog.h>

#include "ipc/shm/plane_clock.h"
#include "ipc/shm/refusals.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_groups.h"
#include "persist/store/progress.h"
#include "persist/tx/tables.h"

namespace weir::tx {
namespace {

using core::GroupId;
using core::raw;
using core::Sequence;
using ipc::GroupQueues;
using std::chrono::nanoseconds;

// A longer gap than this between two looks at the claims means that the daemon was not running.
constexpr nanoseconds longest_gap = std::chrono::milliseconds{250};

// Ticks can be microseconds apart, and a woken worker gets at least this long.
constexpr nanoseconds time_to_claim = std::chrono::milliseconds{100};

// While groups take turns, a loan is drained only once its group has had it for this long, and
// another has waited as long.
constexpr nanoseconds shortest_turn = std::chrono::milliseconds{250};

// A loan that has drained for this long is fed again once the line moves without it. Otherwise one
// long job would hold up all the others of its group.
constexpr nanoseconds long_drain = std::chrono::seconds{5};

// Once a turn has made this many offers, other groups wait for the next.
constexpr std::size_t offers_per_turn = 16'384;

// A job is blamed for its worker's death only if no other could be.
core::LostClaim::Cause cause_of_loss(bool ran, std::ptrdiff_t running, std::size_t held) {
  using Cause = core::LostClaim::Cause;
  if (held == 1 || (ran && running == 1)) return Cause::died;
  return ran || running == 0 ? Cause::died_among_others : Cause::died_idle;
}

}  // namespace

Dispatcher::Dispatcher(engine::Context& context)
    : segments_(context.segments),
      board_(context.segments.board()),
      draft_(context.draft),
      lender_(context.segments, context.growth) {}

void Dispatcher::recover(std::span<const GroupUpdate> groups) {
  published_ = persist::load_progress(draft_.snapshot()).last;
  ipc::clear_states(board_);
  lender_.recover([&](GroupId group, std::uint32_t offer) { return adopt_claim(group, offer); });
  for (const GroupUpdate& group : groups) {
    post(group);
  }
  // The last daemon may have died between naming a group and ringing.
  ipc::futex_signal(segments_.roster().group_bell);
}

bool Dispatcher::adopt_claim(GroupId group, std::uint32_t offer) {
  const ipc::PostedClaim& posted = ipc::offer_at(segments_, offer);
  const core::TxId id{posted.transaction.load()};
  const Sequence run{posted.run.load()};
  bool stored = false;
  std::ignore = core::damage_in([&] {
    const auto bytes = persist::load_tx_bytes(draft_.snapshot(), id);
    const core::TxState state = bytes ? core::TxState::decode(*bytes) : core::TxState{};
    stored = bytes && state.is_on(run) && state.group == group;
  });
  return stored &&
         placed_.emplace(id, Placed{group, offer, {.rank = {.id = id}, .run = run}}).second;
}

void Dispatcher::release(const Placed& placed) {
  ipc::free_offer(ipc::offer_at(segments_, placed.offer));
  lender_.loans()[placed.offer / GroupQueues::size].free.push_back(placed.offer);
}

// A loan stays with the place when that changes hands. It has no offers then, since the group that
// left had no transaction.
void Dispatcher::post(const GroupUpdate& update) {
  const auto& [id, group, needed, rate] = update;
  ipc::PostedGroup& posted = board_.groups[raw(id)];
  if (ipc::name_of(posted) != group.name) ipc::name_group(segments_, id, group.name);
  posted.needed.store(needed ? 1 : 0);
  posted.queued.store(group.queued);
  ipc::store_if_changed(posted.held, group.held);
  ipc::store_if_changed(posted.rate, ipc::posted_rate(rate));
  Loan* const loan = lender_.loan_of(id);
  if (posted.paused.exchange(group.paused ? 1 : 0) != 0 && loan != nullptr)
    wake(id, loan->placed());
  if (group.queued == 0) {
    if (loan != nullptr) loan->start_over();
    ipc::store_if_changed(segments_.roster().doors[raw(id)].mixed, 0);
    busy_.erase(id);
    to_feed_.erase(id);
  } else {
    busy_.insert(id);
    to_feed_.insert(id);
  }
}

void Dispatcher::wake(GroupId group, std::size_t jobs) const {
  if (board_.groups[raw(group)].paused.load() == 0) ipc::wake_workers(segments_, group, jobs);
}

std::uint32_t Dispatcher::offer_of(core::TxId id) const {
  const auto found = placed_.find(id);
  return found == placed_.end() ? 0 : found->second.offer + 1;
}

void Dispatcher::recall(core::TxId id, std::string_view bytes, core::Instant expiry) {
  ipc::cache_state(board_, id, offer_of(id), bytes, expiry);
}

void Dispatcher::post(const StateUpdate& update, core::Instant expiry) {
  if (update.queued.run != Sequence{}) note_if_late(update);
  if (const auto found = withheld_.find(update.id);
      found != withheld_.end() && found->second <= published_ && found->second != update.queued.run)
    withheld_.erase(found);
  if (update.fresh && !update.wanted) return;
  const auto placed = placed_.find(update.id);
  const bool stays = placed != placed_.end() && placed->second.queued.run == update.queued.run;
  // The cache comes first, so that a reader never sees the old state without its claim.
  if ((stays || update.wanted) && !update.bytes.empty()) {
    ipc::cache_state(board_, update.id, stays ? placed->second.offer + 1 : 0, update.bytes, expiry);
  } else {
    ipc::evict_state(board_, update.id);
  }
  if (stays || placed == placed_.end()) return;
  release(placed->second);
  placed_.erase(placed);
}

void Dispatcher::publish(std::span<const StateUpdate> updates, std::span<const GroupUpdate> groups,
                         Sequence last, core::Instant expiry) {
  published_ = last;
  std::array<ipc::Tones, std::tuple_size_v<decltype(ipc::StateCache::stripes)>> stripes{};
  for (const StateUpdate& update : updates) {
    post(update, expiry);
    if (update.changed && (!update.fresh || update.wanted))
      stripes[ipc::stripe_of(update.id)] |= update.ended ? ipc::all_tones : ~ipc::end_tone;
  }
  // This comes after the offers are freed, since a group may have left its place in this batch.
  for (const GroupUpdate& group : groups) {
    post(group);
  }
  feed(expiry);
  forget_late();
  for (std::size_t i = 0; i < stripes.size(); ++i) {
    if (stripes[i] == 0) continue;
    board_.states.stripes[i].fetch_add(1);
    ipc::futex_ring(board_.states.stripes[i], stripes[i]);
  }
}

bool Dispatcher::turn(core::Instant expiry) {
  if (ipc::Shared32& hint = segments_.roster().no_queues;
      hint.load(std::memory_order_relaxed) != 0 && hint.exchange(0) != 0) {
    std::ranges::copy_if(busy_, std::inserter(to_feed_, to_feed_.end()),
                         [&](GroupId group) { return lender_.loan_of(group) == nullptr; });
  }
  if (!to_feed_.empty()) feed(expiry);
  return !to_feed_.empty();
}

void Dispatcher::tick(core::Instant expiry) {
  if (const ipc::Deadline now = ipc::Deadline::clock::now(); now >= next_review_) {
    next_review_ = now + time_to_claim;
    review_offers();
  }
  to_feed_ = busy_;
  feed(expiry);
}

void Dispatcher::review_offers() {
  std::map<GroupId, std::size_t> passed_over;
  for (auto& [id, placed] : placed_) {
    const ipc::Claim claim = ipc::Claim::of(ipc::offer_at(segments_, placed.offer).claim.load());
    if (claim.owner == ipc::Claim::offered && std::exchange(placed.passed_over, true))
      ++passed_over[placed.group];
  }
  for (const auto& [group, jobs] : passed_over) {
    wake(group, jobs);
  }
  if (starved_.empty()) warned_of_starving_ = false;
  const std::size_t wanted = std::min(starved_.size(), offers_per_turn / GroupQueues::size);
  drain_oldest_loans(wanted - recall_stuck_loans(passed_over, wanted));
  lender_.allow_growth();
}

void Dispatcher::feed(core::Instant expiry) {
  bytes_fed_ = 0;
  offers_fed_ = 0;
  const std::size_t waiting = starved_.size();
  lend_to_starved(expiry);
  if (starved_.size() < waiting) stop_draining(starved_.empty() ? nanoseconds{} : long_drain);
  while (!to_feed_.empty() && offers_fed_ < offers_per_turn) {
    const GroupId group = to_feed_.extract(to_feed_.begin()).value();
    if (Loan* const loan = borrow(group); loan != nullptr && !loan->draining)
      feed(group, *loan, expiry);
  }
}

// Null if the group has no loan, and is not to get one now.
Loan* Dispatcher::borrow(GroupId group) {
  if (Loan* const loan = lender_.loan_of(group)) return loan;
  if (is_starved_[raw(group)] || board_.groups[raw(group)].paused.load() != 0) return nullptr;
  if (!has_waiter(group)) return starved_.empty() ? lender_.lend_if_plentiful(group) : nullptr;
  if (Loan* const loan = starved_.empty() ? lender_.lend(group) : nullptr) return loan;
  starved_.push_back({group, ipc::Deadline::clock::now()});
  is_starved_.set(raw(group));
  ipc::count_refusal(segments_, ipc::Refusal::groups);
  if (!std::exchange(warned_of_starving_, true)) {
    spdlog::warn(
        "shared memory has room for the queues of only {} groups, so groups with work take turns; "
        "raise plane.max_memory, or enlarge the plane's file system",
        lender_.loans().size());
  }
  return nullptr;
}

// If the last waiter has gone, another worker is woken, and will name itself.
bool Dispatcher::has_waiter(GroupId group) const {
  std::atomic<ipc::Owner>& waiter = segments_.roster().doors[raw(group)].waiter;
  ipc::Owner last = waiter.load();
  if (last == ipc::Owner::nobody) return false;
  if (segments_.alive(last)) return true;
  waiter.compare_exchange_strong(last, ipc::Owner::nobody);
  wake(group, 1);
  return false;
}

void Dispatcher::lend_to_starved(core::Instant expiry) {
  while (!starved_.empty() && offers_fed_ < offers_per_turn) {
    const GroupId group = starved_.front().group;
    if (busy_.contains(group)) {
      Loan* const loan = lender_.lend(group);
      if (loan == nullptr) return;
      feed(group, *loan, expiry);
    }
    starved_.pop_front();
    is_starved_.reset(raw(group));
  }
}

// Takes back, for the starved, the loans of groups that have claimed none of their jobs for a tick.
// Returns how many, which is at most `wanted`.
std::size_t Dispatcher::recall_stuck_loans(const std::map<GroupId, std::size_t>& passed_over,
                                           std::size_t wanted) {
  std::size_t recalled = 0;
  for (const auto& [group, jobs] : passed_over) {
    Loan* const loan = lender_.loan_of(group);
    if (recalled == wanted || loan == nullptr || jobs < loan->placed()) continue;
    withdraw_offers(*loan);
    if (loan->placed() != 0) continue;  // a worker has just come
    lender_.take_back(*loan);
    segments_.roster().doors[raw(group)].waiter.store(ipc::Owner::nobody);
    wake(group, 1);
    ++recalled;
  }
  return recalled;
}

// A group that always has a job running would never give its loan up. Those that are draining
// already do not count towards `wanted`, since their claims may last for hours.
void Dispatcher::drain_oldest_loans(std::size_t wanted) {
  const ipc::Deadline turn_ago = ipc::Deadline::clock::now() - shortest_turn;
  if (wanted == 0 || starved_.front().since > turn_ago) return;
  for (Loan* const loan : lender_.held_since(turn_ago)) {
    loan->draining = true;
    loan->since = ipc::Deadline::clock::now();
    withdraw_offers(*loan);
    if (--wanted == 0) break;
  }
}

// Of the loans that have been draining for at least `after`.
void Dispatcher::stop_draining(nanoseconds after) {
  const ipc::Deadline now = ipc::Deadline::clock::now();
  for (Loan& loan : lender_.loans()) {
    if (!loan.draining || now - loan.since < after) continue;
    loan.draining = false;
    loan.since = now;
    if (loan.group && busy_.contains(*loan.group)) to_feed_.insert(*loan.group);
  }
}

std::vector<Dispatcher::Claimed> Dispatcher::claims(core::Instant now) {
  const ipc::Deadline real_now = ipc::Deadline::clock::now();
  // It is not rounded, since looks can be microseconds apart.
  const nanoseconds since = real_now - std::exchange(last_look_, real_now);
  const nanoseconds passed =
      board_.trouble.word(0) == 0 ? std::min(since, longest_gap) : nanoseconds{};
  const bool manual = ipc::PlaneClock(board_).manual();
  struct Lost {
    Placed* placed;
    bool running;
    std::size_t index;  // in `all`
  };
  std::map<ipc::Owner, bool> alive;
  std::map<ipc::Owner, std::vector<Lost>> dead;
  std::vector<Claimed> all;
  for (auto& [id, placed] : placed_) {
    const core::Counter word = ipc::offer_at(segments_, placed.offer).claim.load();
    const ipc::Claim claim = ipc::Claim::of(word);
    if (claim.owner == ipc::Claim::offered) continue;
    placed.watched =
        std::exchange(placed.seen, word) == word ? placed.watched + passed : nanoseconds{};
    const auto watched = std::chrono::floor<core::Duration>(placed.watched);
    if (!alive.contains(claim.owner)) alive[claim.owner] = segments_.alive(claim.owner);
    all.push_back({id, placed.queued.run, claim.step,
                   manual ? std::max(now - claim.began, watched) : watched, claim.began});
    if (!alive[claim.owner]) dead[claim.owner].push_back({&placed, !claim.idle, all.size() - 1});
  }
  for (const auto& [owner, lost] : dead) {
    const auto running = std::ranges::count_if(lost, &Lost::running);
    for (const Lost& claim : lost) {
      if (!claim.placed->death)
        claim.placed->death = cause_of_loss(claim.running, running, lost.size());
      all[claim.index].death = claim.placed->death;
    }
  }
  std::ranges::sort(all, {}, &Claimed::run);
  return all;
}

bool Dispatcher::is_claimed(core::TxId id) const {
  const auto found = placed_.find(id);
  return found != placed_.end() &&
         ipc::Claim::of(ipc::offer_at(segments_, found->second.offer).claim.load()).held();
}

bool Dispatcher::withdraw_run(core::TxId id, Sequence run) {
  if (const auto found = placed_.find(id);
      found != placed_.end() && found->second.queued.run == run) {
    const Placed placed = found->second;
    if (!withdraw(lender_.loans()[placed.offer / GroupQueues::size], placed)) return false;
  }
  withheld_[id] = run;
  return true;
}

std::optional<core::ClaimedStep> Dispatcher::running_step(core::TxId id) const {
  if (!is_claimed(id)) return std::nullopt;
  const ipc::Claim claim =
      ipc::Claim::of(ipc::offer_at(segments_, placed_.at(id).offer).claim.load());
  if (claim.step == ipc::Claim::handed_back) return std::nullopt;
  return core::ClaimedStep{claim.step, segments_.alive(claim.owner)};
}

std::vector<Dispatcher::Unclaimed> Dispatcher::offers_of_mixed_groups() {
  std::vector<Unclaimed> all;
  for (const GroupId group : busy_) {
    const Loan* const loan = lender_.loan_of(group);
    if (loan == nullptr || segments_.roster().doors[raw(group)].mixed.load() == 0) continue;
    for (const Placed& placed : unclaimed_in(*loan)) {
      all.push_back({group, placed.queued});
    }
  }
  return all;
}

}  // namespace weir::tx
