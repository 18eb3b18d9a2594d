#pragma once

// Fairness between owners. A fair group's queue is served in *rounds*, and a job's *turn* is the
// number of its round, which it gets when it is queued. An owner has as many turns in a round as
// its weight. So a backlog stretches over many rounds, and another owner's job goes into the next.
//
// With thousands of owners even one round is long. So the first job of an owner that has none
// queued goes to the front. Each job that does uses up a *credit*, and each other job that is
// served gives one back, so a stream of newcomers gets at most half of the workers.

#include <algorithm>
#include <cstdint>

namespace weir::core::inline tx {

inline constexpr std::uint64_t front_turn = 2;  // rank.h uses 1

// One owner's jobs in the rounds.
struct OwnerTurns {
  std::uint64_t queued = 0;
  std::uint64_t last = 0;     // the round of its latest job
  std::uint64_t in_last = 0;  // how many it has in that one
};

// The rounds of one group, at one priority.
struct Rounds {
  static constexpr std::uint64_t most_credits = 256;

  // Gives the owner's job its turn. Only a job that has just been started `may_lead`.
  std::uint64_t enter(OwnerTurns& owner, std::uint64_t weight, bool may_lead) {
    const bool leads = may_lead && owner.queued == 0 && queued != 0 && credits != 0;
    // Jobs that were cancelled leave rounds empty, which the owner need not wait for.
    const std::uint64_t latest = present + (owner.queued / weight) + 2;
    ++queued;
    ++owner.queued;
    if (leads) {
      --credits;
      return front_turn;
    }
    if (owner.last <= present || owner.last > latest || owner.in_last >= weight) {
      owner.last = std::clamp(owner.last + 1, present + 1, latest);
      owner.in_last = 0;
    }
    ++owner.in_last;
    return owner.last;
  }

  void leave(OwnerTurns& owner) {
    queued -= std::min<std::uint64_t>(queued, 1);
    owner.queued -= std::min<std::uint64_t>(owner.queued, 1);
  }

  // A worker has run a job of this turn.
  void serve(std::uint64_t turn) {
    if (turn == front_turn) return;
    present = std::max(present, turn);
    credits = std::min(credits + 1, most_credits);
  }

  std::uint64_t present = front_turn;  // the latest round of which a job has been served
  std::uint64_t queued = 0;
  std::uint64_t credits = most_credits;
};

}  // namespace weir::core::inline tx
