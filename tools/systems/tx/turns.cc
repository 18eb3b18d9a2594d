#include "tools/systems/tx/turns.h"

namespace weir::tx {

// A job that goes straight on from one run to the next needs no turn, since there can be no more of
// those than there are workers' threads. One that comes back from a sleep does.
void Turns::amend(const Before& before, core::TxKind kind, core::TxState& state,
                  core::TxRules& /*rules*/) {
  using core::Hold;
  const bool was_queued = !before.fresh && before.status == core::TxStatus::queued &&
                          (before.hold != Hold::key || before.turn != 0);
  const bool is_queued = state.status == core::TxStatus::queued && state.hold != Hold::key;
  const bool anew = is_queued && state.run == state.revision;
  if (was_queued && state.turn == 0 && (anew || !is_queued))
    leave(before, state, kind == core::TxKind::advance);
  if (!anew || state.turn != 0 || !definitions_.groups().rules_of(state.group).fair) return;
  if (!was_queued || (before.hold == Hold::none && state.stage == core::Stage::fresh))
    enter(before, state);
}

core::Rounds& Turns::rounds_at(const std::string& key) {
  if (const auto found = rounds_.find(key); found != rounds_.end()) return found->second;
  return rounds_[key] = persist::load_rounds(draft_, key).value_or(core::Rounds{});
}

// Jobs from before the group was fair have their runs in place of turns, as if of one owner.
void Turns::leave(const Before& before, const core::TxState& state, bool served) {
  if (before.turn == 0 && (!served || before.stage != core::Stage::fresh ||
                           !definitions_.groups().rules_of(before.group).fair)) {
    return;
  }
  const std::string key = persist::rounds_key(before.group, state.priority);
  core::Rounds& rounds = rounds_at(key);
  const std::uint64_t age = state.key.empty() ? core::raw(before.run) : core::raw(state.id);
  if (served) rounds.serve(before.turn != 0 ? before.turn : age);
  if (before.turn == 0) return;
  const std::string own_key = persist::turns_key(key, before.stage, state.owner);
  core::OwnerTurns owner = persist::load_turns(draft_, own_key);
  rounds.leave(owner);
  persist::save_turns(draft_, own_key, owner);
}

void Turns::enter(const Before& before, core::TxState& state) {
  const std::string key = persist::rounds_key(state.group, state.priority);
  core::Rounds& rounds = rounds_at(key);
  if (rounds.queued == 0)
    rounds = {.present = std::max(front_of_queue(state) - 1, core::front_turn)};
  const std::string own_key = persist::turns_key(key, state.stage, state.owner);
  core::OwnerTurns owner = persist::load_turns(draft_, own_key);
  state.turn = rounds.enter(
      owner, definitions_.groups().rules_of(state.group).weight_of(state.owner), before.fresh);
  persist::save_turns(draft_, own_key, owner);
}

// Where new rounds begin: at the first job of this priority that has no turn, or else at this one.
std::uint64_t Turns::front_of_queue(const core::TxState& state) const {
  const core::Rank front =
      core::Rank::of({.priority = state.priority, .turn = core::front_turn + 1});
  const auto queue = persist::PlaceReader::queue(draft_.snapshot(), state.group, front);
  if (queue.done() || queue.run().rank.level != front.level) return core::raw(state.run);
  return front.has_priority() ? queue.run().rank.within : queue.run().rank.lead;
}

void Turns::cut() {
  for (const auto& [key, rounds] : std::exchange(rounds_, {})) {
    persist::save_rounds(draft_, key, rounds);
  }
}

}  // namespace weir::tx
