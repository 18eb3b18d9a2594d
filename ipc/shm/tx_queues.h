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

#include <optional>

#include "core/tx/state.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

// The 16 bytes that say who holds an offer, and which step it is running.
struct Claim {
  static constexpr Owner offered{0x7fffULL << incarnation_bits};
  static constexpr std::uint32_t ticket_mask = (1U << 21U) - 1;
  static constexpr std::uint64_t handed_back = 0x3ff;  // as `step`
  static_assert(core::max_steps < handed_back);

  static Claim of(Counter word) {
    return {.ticket = static_cast<std::uint32_t>(word.high() >> 43U),
            .owner = Owner{word.high() & ((1ULL << 43U) - 1)},
            .step = word.low() & 0x3ffU,
            .began = core::from_millis(word.low() >> 16U),
            .beats = (word.low() >> 10U) & 0x3fU};
  }
  [[nodiscard]] Counter word() const {
    return Counter::from_halves((core::to_millis(began) << 16U) | ((beats & 0x3fU) << 10U) | step,
                                (std::uint64_t{ticket & ticket_mask} << 43U) | raw(owner));
  }
  [[nodiscard]] bool held() const { return owner != Owner::nobody && owner != offered; }

  std::uint32_t ticket = 0;
  Owner owner = Owner::nobody;
  std::uint64_t step = 0;
  core::Instant began{};  // when that step began
  std::uint64_t beats = 0;
};

// A worker's hold on an offer.
struct Job {
  // How often to call `beat`.
  static constexpr std::chrono::milliseconds beat_interval{50};

  // Claims a job that `next_job` gave. False if another worker was first, or it was withdrawn.
  bool take(Owner owner, core::Instant now);
  // These three are false once the daemon has taken the claim back.
  bool begin_step(std::uint64_t step, core::Instant now);
  // Shows that the worker is waiting for the daemon, which does not count against the step.
  bool beat();
  [[nodiscard]] bool held() const { return offer->claim.load() == claim.word(); }
  // Before any step has begun: has the daemon queue it again, at the cost of no attempt.
  void hand_back() { begin_step(Claim::handed_back, claim.began); }

  PostedClaim* offer = nullptr;
  Claim claim;
  core::TxId transaction{};
  core::Sequence run{};
};

// The first job that is on offer. It is not claimed yet.
std::optional<Job> next_job(GroupQueues& queues);

// Offers are numbered through the whole area, from 0. This one must exist.
inline PostedClaim& offer_at(const Segments& segments, std::uint32_t offer) {
  return segments.queues()[offer / GroupQueues::size].offers[offer % GroupQueues::size];
}
// The offer that a state was read with, whose number is given plus 1. Null if it had none.
const PostedClaim* offer_of(const Segments& segments, const core::TxState& state,
                            std::uint32_t offer);

// ---- The daemon's part ----

bool has_room(GroupQueues& queues, core::Stage stage);
// The offer must be one of these queues' and free, and the ring must have room.
void offer_job(GroupQueues& queues, core::Stage stage, std::uint32_t offer, core::TxId transaction,
               core::Sequence run);
// Returns whether it freed the offer.
bool free_unless_held(PostedClaim& offer);
void free_offer(PostedClaim& offer);

}  // namespace weir::ipc::inline shm
