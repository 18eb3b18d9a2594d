#pragma once

// Keeps the queues and the state cache in shared memory in step with what is published.
// dispatcher.cc lends the queues and watches the claims, and feeding.cc fills the queues.

#include <bitset>
#include <boost/unordered/unordered_flat_map.hpp>
#include <deque>

#include "core/tx/rules.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/segments.h"
#include "ipc/shm/tx_queues.h"
#include "tools/engine/context.h"
#include "tools/systems/tx/groups.h"
#include "tools/systems/tx/lender.h"

namespace weir::tx {

// A state as one batch left it.
struct StateUpdate {
  core::TxId id{};
  core::GroupId group{};
  core::QueuedRun queued{};  // its run is 0 unless it is in a queue
  bool wanted = false;       // in the cache; a queued one is put there anyway when it is offered
  bool changed = true;       // false if it has only expired
  std::string bytes{};       // empty if it is too large for the cache
  bool fresh = false;        // it began in this batch, so it is neither placed nor cached
  bool ended = false;
};

class Dispatcher {
 public:
  explicit Dispatcher(engine::Context& context);
  // Keeps the claims that workers hold on runs that the store still has, and frees the other
  // offers.
  void recover(std::span<const GroupUpdate> groups);

  // The number of the transaction's offer plus 1, or 0 if it has none.
  [[nodiscard]] std::uint32_t offer_of(core::TxId id) const;

  [[nodiscard]] core::Sequence published() const { return published_; }
  // Puts a published state back in the cache.
  void recall(core::TxId id, std::string_view bytes, core::Instant expiry);

  // Shows a batch that is committed, and whose last journal entry is `last`.
  void publish(std::span<const StateUpdate> updates, std::span<const GroupUpdate> groups,
               core::Sequence last, core::Instant expiry);
  // Goes on filling the queues, if a worker has asked for that or the last time left some unfilled.
  // True if there is more to do at once.
  bool turn(core::Instant expiry);
  // Wakes workers for the offers that have stayed unclaimed since the last tick, makes room for the
  // groups that wait for queues, and fills all queues.
  void tick(core::Instant expiry);

  struct Claimed {
    core::TxId id{};
    core::Sequence run{};
    std::uint64_t step = 0;
    core::Duration age{};  // of that step
    core::Instant began{};
    std::optional<core::LostClaim::Cause> death{};  // empty if its worker is alive
  };
  // All the claims that workers hold. Real time adds to a claim's age only while the daemon could
  // have taken its result. On a manual clock the age is at least what that clock has moved.
  std::vector<Claimed> claims(core::Instant now);
  // Whether a worker holds the transaction.
  [[nodiscard]] bool is_claimed(core::TxId id) const;
  // Empty unless a worker holds it, and has not handed it back.
  [[nodiscard]] std::optional<core::ClaimedStep> running_step(core::TxId id) const;
  // Keeps the run from the workers, and the batch being built must then end it. False if one has
  // claimed it already.
  bool withdraw_run(core::TxId id, core::Sequence run);

  // Whether a transaction that has yet to get its key may have it now. If not, it is passed over,
  // and is among those that `take_blocked` gives.
  using KeyCheck = std::function<bool(std::uint64_t key, core::TxId id)>;
  void set_key_check(KeyCheck check) { may_have_key_ = std::move(check); }
  [[nodiscard]] bool has_blocked() const { return !blocked_.empty(); }
  std::optional<core::QueuedRun> take_blocked();

  struct Unclaimed {
    core::GroupId group{};
    core::QueuedRun queued{};
  };
  // The jobs on offer in the groups in which a worker has passed over one.
  [[nodiscard]] std::vector<Unclaimed> offers_of_mixed_groups();

 private:
  // The daemon's own note of an offer, since workers can write to the shared one.
  struct Placed {
    core::GroupId group{};
    std::uint32_t offer = 0;
    core::QueuedRun queued{};
    core::Counter seen{};
    std::chrono::nanoseconds watched{};             // for how long `seen` has been seen
    bool passed_over = false;                       // it was unclaimed at the last tick
    std::optional<core::LostClaim::Cause> death{};  // as it was when that was first seen
  };

  // One filling of one group's queues.
  struct Feeding {
    core::GroupId group{};
    Loan& loan;
    core::Instant expiry;
    std::size_t offered = 0;
    bool out_of_order = false;                       // the rings must be written anew
    std::optional<std::vector<Placed>> unclaimed{};  // by rank, once they are needed
  };

  // A group that has a worker, and waits for memory to be lent.
  struct Starved {
    core::GroupId group{};
    ipc::Deadline since;
  };

  void post(const StateUpdate& update, core::Instant expiry);
  void post(const GroupUpdate& update);
  bool adopt_claim(core::GroupId group, std::uint32_t offer);
  void release(const Placed& placed);

  void feed(core::Instant expiry);
  void feed(core::GroupId group, Loan& loan, core::Instant expiry);
  void feed(Feeding& feeding, core::Stage ring);
  bool offer(Feeding& feeding, const core::QueuedRun& queued);
  bool displace(Feeding& feeding, const core::Rank& rank);
  [[nodiscard]] std::vector<Placed> unclaimed_in(const Loan& loan) const;
  void reorder(Feeding& feeding);
  bool withdraw(Loan& loan, const Placed& placed);
  void note_if_late(const StateUpdate& update);
  void forget_late();
  void cache_offered(core::TxId id, std::uint32_t offer, core::Instant expiry);
  void wake(core::GroupId group, std::size_t jobs) const;

  Loan* borrow(core::GroupId group);
  [[nodiscard]] bool has_waiter(core::GroupId group) const;
  void lend_to_starved(core::Instant expiry);
  void review_offers();
  std::size_t recall_stuck_loans(const std::map<core::GroupId, std::size_t>& passed_over,
                                 std::size_t wanted);
  void drain_oldest_loans(std::size_t wanted);
  void stop_draining(std::chrono::nanoseconds after);
  void withdraw_offers(Loan& loan);

  const ipc::Segments& segments_;
  ipc::Board& board_;
  persist::Draft& draft_;
  core::Sequence published_{};
  ipc::Deadline last_look_;
  ipc::Deadline next_review_;
  Lender lender_;
  std::set<core::GroupId> busy_;     // those that have queued transactions
  std::set<core::GroupId> to_feed_;  // of those, the ones whose queues may have room for more
  std::deque<Starved> starved_;
  std::bitset<core::max_groups> is_starved_;
  bool warned_of_starving_ = false;
  std::size_t bytes_fed_ = 0;   // of states, by the present `feed`
  std::size_t offers_fed_ = 0;  // likewise
  boost::unordered_flat_map<core::TxId, Placed> placed_;
  // The runs of the batch being published that rank before some that have been offered.
  std::map<core::GroupId, std::vector<core::QueuedRun>> late_;
  boost::unordered_flat_map<core::TxId, core::Sequence> withheld_;
  KeyCheck may_have_key_;
  std::deque<core::QueuedRun> blocked_;
};

}  // namespace weir::tx
