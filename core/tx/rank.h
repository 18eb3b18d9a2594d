#pragma once

// The order in which a group's queued transactions go to its workers: by priority, then work that
// has begun before work that has not, then by turn in a fair group and by run in any other.

#include <compare>
#include <cstdint>

#include "core/tx/lines.h"

namespace weir::core::inline tx {

// Lower ones go first. At priority 0, `lead` is the turn or the run. Other priorities lie at the
// two ends of that range, and are told apart by `level` and `within`.
struct Rank {
  static Rank of(const TxState& state) {
    if (state.priority == 0) {
      return state.turn != 0 ? Rank{.ring = Stage::fresh, .lead = state.turn, .id = state.id}
                             : Rank{.ring = state.stage, .lead = age_of(state), .id = state.id};
    }
    return {.ring = state.priority > 0 ? Stage::begun : Stage::fresh,
            .lead = state.priority > 0 ? 0 : UINT64_MAX,
            .level = level_of(state),
            .within = within_level(state, age_of(state)),
            .id = state.id};
  }
  // One that has waited for its key keeps the place that its start gave it.
  static std::uint64_t age_of(const TxState& state) {
    const bool by_start =
        !state.key.empty() && state.stage == Stage::fresh && state.frames.size() == 1;
    return by_start ? raw(state.id) : raw(state.run);
  }
  // Never 0.
  static std::uint64_t level_of(const TxState& state) {
    return static_cast<std::uint64_t>(max_priority + 1 - state.priority);
  }
  // `age` orders those that have neither a turn nor begun.
  static std::uint64_t within_level(const TxState& state, std::uint64_t age) {
    if (state.turn != 0) return state.turn;
    return state.stage == Stage::begun ? 1 : age;
  }

  auto operator<=>(const Rank&) const = default;
  [[nodiscard]] bool has_priority() const { return level != 0; }
  // Below this rank, and not below any other that is.
  [[nodiscard]] Rank just_before() const { return {ring, lead, level, within, TxId{raw(id) - 1}}; }

  Stage ring{};
  std::uint64_t lead = 0;
  std::uint64_t level = 0;
  std::uint64_t within = 0;
  TxId id{};
};

// A run, as a group's queue has it.
struct QueuedRun {
  static QueuedRun of(const TxState& state) {
    return {Rank::of(state), state.run, state.step_type.empty() ? 0 : tag_of_type(state.step_type),
            state.has_key ? 0 : Line::of_key(state).name};
  }

  Rank rank{};
  Sequence run{};
  std::uint64_t type = 0;  // the tag of its step's type; 0 if any worker may look at it
  std::uint64_t key = 0;   // the name of its key's line, if it has yet to get that key
};

}  // namespace weir::core::inline tx
