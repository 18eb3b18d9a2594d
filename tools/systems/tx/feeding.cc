// How the dispatcher fills a group's queues in shared memory.
//
// It reads the stored queue in order of rank, from where it stopped the last time. That is all that
// jobs need which come in the order in which they are to run. One that ranks before some that are
// on offer is *late*. It takes the offer of the worst of those if none is free, and the rings are
// then written anew, so it is the next to be claimed however many there were.

#include <spdlog/spdlog.h>

#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_groups.h"
#include "persist/tx/places.h"
#include "persist/tx/tables.h"
#include "tools/systems/tx/dispatcher.h"

namespace weir::tx {
namespace {

using core::GroupId;
using core::QueuedRun;
using core::Rank;
using core::raw;
using core::Stage;
using ipc::GroupQueues;

// New work leaves this many offers free for work that has begun.
constexpr std::size_t offers_kept_for_begun = 64;
// The feed stops until these have been moved to their lines.
constexpr std::size_t most_blocked = 4096;
// Waking takes longer than feeding, so workers are woken for this many offers while more are made.
constexpr std::size_t offers_per_wake = 32;

// Empty if the state cannot be read. Whoever claims its run is told why.
std::string bytes_of(const persist::Snapshot& snapshot, core::TxId id) try {
  return persist::load_tx_bytes(snapshot, id).value_or("");
} catch (const core::Failure& failure) {
  spdlog::error("transaction {}: {}", raw(id), failure.what());
  return {};
}

// Plain work that has begun has offers kept for it, and so takes none from plain new work.
bool may_displace(const Rank& rank, const Rank& other) {
  return rank < other && (rank.ring == other.ring || rank.has_priority() || other.has_priority());
}

void feed_again_from(Loan& loan, const Rank& rank) {
  loan.fed[raw(rank.ring)] = std::min(loan.fed[raw(rank.ring)], rank.just_before());
}

}  // namespace

void Dispatcher::note_if_late(const StateUpdate& update) {
  const Loan* const loan = lender_.loan_of(update.group);
  if (loan != nullptr && update.queued.rank <= loan->fed[raw(update.queued.rank.ring)])
    late_[update.group].push_back(update.queued);
}

std::optional<QueuedRun> Dispatcher::take_blocked() {
  if (blocked_.empty()) return std::nullopt;
  const QueuedRun first = blocked_.front();
  blocked_.pop_front();
  return first;
}

// For the groups that this turn had no time to feed.
void Dispatcher::forget_late() {
  for (const auto& [group, runs] : std::exchange(late_, {})) {
    Loan* const loan = lender_.loan_of(group);
    for (const QueuedRun& queued : runs) {
      if (loan != nullptr) feed_again_from(*loan, queued.rank);
    }
  }
}

void Dispatcher::feed(GroupId group, Loan& loan, core::Instant expiry) {
  std::vector<QueuedRun> late;
  if (auto noted = late_.extract(group)) late = std::move(noted.mapped());
  std::ranges::sort(late, {}, &QueuedRun::rank);
  Feeding feeding{.group = group, .loan = loan, .expiry = expiry};
  for (const Stage ring : {Stage::begun, Stage::fresh}) {
    for (const QueuedRun& queued : late) {
      if (queued.rank.ring == ring && queued.rank <= loan.fed[raw(ring)] && !offer(feeding, queued))
        feed_again_from(loan, queued.rank);
    }
    if (board_.groups[raw(group)].queued.load() > loan.placed()) feed(feeding, ring);
  }
  if (feeding.out_of_order) {
    reorder(feeding);
  } else {
    wake(group, feeding.offered % offers_per_wake);
  }
  offers_fed_ += feeding.offered;
  if (feeding.offered > 0) lender_.note_use(loan);
}

// The snapshot may be ahead of `published_`. Such runs are offered once their batch is published.
void Dispatcher::feed(Feeding& feeding, Stage ring) {
  Rank& fed = feeding.loan.fed[raw(ring)];
  for (auto queue = persist::PlaceReader::queue(draft_.snapshot(), feeding.group, fed);
       !queue.done(); queue.advance()) {
    const QueuedRun queued = queue.run();
    if (queued.run > published_ || !offer(feeding, queued)) return;
    fed = queued.rank;
  }
}

// False if there is no room for it.
bool Dispatcher::offer(Feeding& feeding, const QueuedRun& queued) {
  const Rank& rank = queued.rank;
  Loan& loan = feeding.loan;
  if (placed_.contains(rank.id)) return true;
  if (const auto found = withheld_.find(rank.id);
      found != withheld_.end() && found->second == queued.run)
    return true;
  if (queued.key != 0 && !may_have_key_(queued.key, rank.id)) {
    if (blocked_.size() >= most_blocked) return false;
    blocked_.push_back(queued);
    return true;
  }
  if (loan.free.size() <= (rank.ring == Stage::fresh ? offers_kept_for_begun : 0) &&
      !displace(feeding, rank))
    return false;
  const std::uint32_t number = loan.free.back();
  loan.free.pop_back();
  placed_.emplace(rank.id, Placed{feeding.group, number, queued});
  cache_offered(rank.id, number, feeding.expiry);
  GroupQueues& queues = segments_.queues()[loan.index];
  ipc::open_offer(queues, number, queued);
  ++feeding.offered;
  Rank& worst = loan.worst[raw(rank.ring)];
  feeding.out_of_order = feeding.out_of_order || rank < worst || !ipc::has_room(queues, rank.ring);
  worst = std::max(worst, rank);
  if (feeding.out_of_order) return true;
  ipc::enter_offer(queues, rank.ring, number);
  if (feeding.offered % offers_per_wake == 0) wake(feeding.group, offers_per_wake);
  return true;
}

// Frees the offer of the worst job that nobody has claimed, if that ranks after this one.
bool Dispatcher::displace(Feeding& feeding, const Rank& rank) {
  Loan& loan = feeding.loan;
  if (std::ranges::none_of(loan.worst,
                           [&](const Rank& worst) { return may_displace(rank, worst); }))
    return false;
  feeding.out_of_order = true;
  std::vector<Placed>& unclaimed =
      feeding.unclaimed ? *feeding.unclaimed : feeding.unclaimed.emplace(unclaimed_in(loan));
  for (auto next = unclaimed.rbegin(); next != unclaimed.rend() && rank < next->queued.rank;
       ++next) {
    if (!may_displace(rank, next->queued.rank) || !withdraw(loan, *next)) continue;
    feed_again_from(loan, next->queued.rank);
    unclaimed.erase(std::next(next).base());
    return true;
  }
  return false;
}

std::vector<Dispatcher::Placed> Dispatcher::unclaimed_in(const Loan& loan) const {
  std::vector<Placed> unclaimed;
  for (std::uint32_t index = 0; index < GroupQueues::size; ++index) {
    const std::uint32_t offer = (loan.index * GroupQueues::size) + index;
    const ipc::PostedClaim& posted = ipc::offer_at(segments_, offer);
    if (ipc::Claim::of(posted.claim.load()).owner != ipc::Claim::offered) continue;
    const auto placed = placed_.find(core::TxId{posted.transaction.load()});
    if (placed != placed_.end() && placed->second.offer == offer)
      unclaimed.push_back(placed->second);
  }
  std::ranges::sort(unclaimed, {}, [](const Placed& placed) { return placed.queued.rank; });
  return unclaimed;
}

void Dispatcher::reorder(Feeding& feeding) {
  Loan& loan = feeding.loan;
  const std::vector<Placed> unclaimed = unclaimed_in(loan);
  loan.worst = Loan::fronts;
  for (const Stage ring : {Stage::begun, Stage::fresh}) {
    std::vector<std::uint32_t> offers;
    for (const Placed& placed : unclaimed) {
      if (placed.queued.rank.ring != ring) continue;
      offers.push_back(placed.offer);
      loan.worst[raw(ring)] = placed.queued.rank;
    }
    ipc::reorder_ring(segments_.queues()[loan.index], ring, offers);
  }
  wake(feeding.group, unclaimed.size());
}

// False if a worker holds it.
bool Dispatcher::withdraw(Loan& loan, const Placed& placed) {
  if (!ipc::free_unless_held(ipc::offer_at(segments_, placed.offer))) return false;
  ipc::evict_state(board_, placed.queued.rank.id);  // it names the offer
  loan.free.push_back(placed.offer);
  placed_.erase(placed.queued.rank.id);
  return true;
}

// Those that no worker holds. They are offered again when the loan is next fed.
void Dispatcher::withdraw_offers(Loan& loan) {
  for (const Placed& placed : unclaimed_in(loan)) {
    withdraw(loan, placed);
  }
  loan.start_over();
}

// More than the cache holds would only overwrite itself, so workers ask for the rest.
void Dispatcher::cache_offered(core::TxId id, std::uint32_t offer, core::Instant expiry) {
  const std::string bytes =
      bytes_fed_ < ipc::StateCache::size ? bytes_of(draft_.snapshot(), id) : "";
  bytes_fed_ += bytes.size();
  if (!bytes.empty() && core::TxState::revision_in(bytes) <= published_) {
    ipc::cache_state(board_, id, offer + 1, bytes, expiry);
  } else {
    ipc::evict_state(board_, id);  // a copy from before would not name the offer
  }
}

}  // namespace weir::tx
