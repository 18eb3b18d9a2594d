#pragma once

// The head of a group's queues. The daemon is the only producer, and the rest waits in the store.
// tx_groups.h says how a group gets its queues.
//
//  1. An *offer* stands for one run of one transaction, from when workers may take it until its
//     result is published. Rings only point to offers, so a long claim holds up no ring.
//  2. A worker claims an offer with one CAS that names it, and marks each step with another. So the
//     daemon can find the claims of the dead and of the stalled.
//  3. Freeing an offer moves its ticket, so whatever its last worker still tries to write fails.
//  4. Anybody moves a ring's head past an entry that can no longer be claimed, so it does not
//     matter if its claimer dies first.
//  5. A step's time counts from the last change of the offer's word. A worker that is waiting for
//     the daemon, and not running a step, keeps changing it. A stalled one does not.
//  6. An offer names its step's type, and a worker that lacks the type passes over it.
//  7. Only the claim decides who has a job, so an offer may be in a ring twice. The daemon changes
//     the order of the jobs by entering them all again, and moving the head past the old entries.

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <vector>

#include "core/tx/rank.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

// The 16 bytes that say who holds an offer, and which step it is running.
struct Claim {
  static constexpr Owner offered{0x7fffULL << incarnation_bits};
  static constexpr std::uint32_t ticket_mask = (1U << 21U) - 1;
  static constexpr std::uint64_t handed_back = 0x1ff;  // as `step`
  static_assert(core::max_steps < handed_back);

  static Claim of(Counter word) {
    return {.ticket = static_cast<std::uint32_t>(word.high() >> 43U),
            .owner = Owner{word.high() & ((1ULL << 43U) - 1)},
            .step = word.low() & 0x1ffU,
            .began = core::from_millis(word.low() >> 16U),
            .beats = (word.low() >> 10U) & 0x3fU,
            .idle = (word.low() & 0x200U) != 0};
  }
  [[nodiscard]] Counter word() const {
    return Counter::from_halves(
        (core::to_millis(began) << 16U) | ((beats & 0x3fU) << 10U) | (idle ? 0x200U : 0U) | step,
        (std::uint64_t{ticket & ticket_mask} << 43U) | raw(owner));
  }
  [[nodiscard]] bool held() const { return owner != Owner::nobody && owner != offered; }
  // While it is on offer, `began` holds the tag of the step's type.
  [[nodiscard]] std::uint64_t type() const { return core::to_millis(began); }

  std::uint32_t ticket = 0;
  Owner owner = Owner::nobody;
  std::uint64_t step = 0;
  core::Instant began{};  // when that step began
  std::uint64_t beats = 0;
  bool idle = false;  // no step is running, so the job is not to blame if its worker dies
};

// A worker's hold on an offer.
struct Job {
  // How often to call `beat`.
  static constexpr std::chrono::milliseconds beat_interval{50};

  // Claims a job that `next_job` gave. False if another worker was first, or it was withdrawn.
  bool take(Owner owner, core::Instant now);
  // These are false once the daemon has taken the claim back. The first also starts the time of a
  // step that is running afresh.
  bool begin_step(std::uint64_t step, core::Instant now);
  bool end_steps();
  // Shows that the worker is waiting for the daemon, which does not count against the step.
  bool beat();
  [[nodiscard]] bool held() const { return offer->claim.load() == claim.word(); }
  // Before any step has begun: has the daemon queue it again, at the cost of no attempt.
  void hand_back() { begin_step(Claim::handed_back, claim.began); }

  PostedClaim* offer = nullptr;
  Claim claim;
  core::TxId transaction{};
  core::Sequence run{};

 private:
  bool change(Claim next);
};

// What one thread of a worker can run, and how far it has looked for that.
struct JobSearch {
  [[nodiscard]] bool can_run(std::uint64_t type) const {
    return type == 0 || types.empty() || std::ranges::binary_search(types, type);
  }

  std::vector<std::uint64_t> types{};  // their tags, ascending; with none it takes any job
  const GroupQueues* queues = nullptr;
  std::array<std::uint64_t, 2> passed{};  // by ring: no entry before this is for it
  bool passed_over = false;               // it has left a job to others since this was cleared
};

// The first job on offer that it can run. It is not claimed yet.
std::optional<Job> next_job(GroupQueues& queues, JobSearch& search);

// Offers are numbered through the whole area, from 0. This one must exist.
inline PostedClaim& offer_at(const Segments& segments, std::uint32_t offer) {
  return segments.queues()[offer / GroupQueues::size].offers[offer % GroupQueues::size];
}
// The offer that a state was read with, whose number is given plus 1. Null if it had none.
const PostedClaim* offer_of(const Segments& segments, const core::TxState& state,
                            std::uint32_t offer);

// ---- The daemon's part ----

bool has_room(GroupQueues& queues, core::Stage stage);
// The offer must be one of these queues', and free. Workers find it once it is in a ring.
void open_offer(GroupQueues& queues, std::uint32_t offer, const core::QueuedRun& run);
// The ring must have room.
void enter_offer(GroupQueues& queues, core::Stage stage, std::uint32_t offer);
// Has the ring hold just these offers, in this order.
void reorder_ring(GroupQueues& queues, core::Stage stage, std::span<const std::uint32_t> offers);
// Returns whether it freed the offer.
bool free_unless_held(PostedClaim& offer);
void free_offer(PostedClaim& offer);

}  // namespace weir::ipc::inline shm
