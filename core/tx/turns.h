#pragma once

// Fairness between owners. A fair group's queue is served in *rounds*, and a job's *turn* is the
// number of its round, which it gets when it is queued. An owner has as many turns in a round as
// its weight. So a backlog stretches over many rounds, and another owner's job goes into the next.
//
// With thousands of owners even one round is long. So the first job of an owner that has none
// queued goes to the front. Each job that does uses up a *credit*, and each other job that is
// served gives one back, so a stream of newcomers gets at most half of the workers.
//
// The states of jobs that were started together share pages of the store, and it is far cheaper to
// end those together. So with hundreds of owners, each has several times its weight in a round, and
// a round runs in start order. A newcomer's whole share of a round may then go to the front.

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
  static constexpr std::uint64_t owners_per_share = 256;

  // Gives the owner's job its turn. Only a job that has just been started `may_lead`.
  std::uint64_t enter(OwnerTurns& owner, std::uint64_t weight, bool may_lead) {
    const std::uint64_t share = 1 + (owners / owners_per_share);
    const bool leads =
        may_lead && owner.last == 0 && owner.queued < share && queued != 0 && credits != 0;
    if (owner.queued == 0) ++owners;
    // Jobs that were cancelled leave rounds empty, which the owner need not wait for.
    const std::uint64_t latest = present + (owner.queued / weight) + 2;
    ++queued;
    ++owner.queued;
    if (leads) {
      --credits;
      return front_turn;
    }
    if (owner.last <= present || owner.last > latest || owner.in_last >= weight * share) {
      owner.last = std::clamp(owner.last + 1, present + 1, latest);
      owner.in_last = 0;
    }
    ++owner.in_last;
    return owner.last;
  }

  void leave(OwnerTurns& owner) {
    queued -= std::min<std::uint64_t>(queued, 1);
    if (owner.queued == 1) owners -= std::min<std::uint64_t>(owners, 1);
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
  std::uint64_t owners = 0;
};

}  // namespace weir::core::inline tx
