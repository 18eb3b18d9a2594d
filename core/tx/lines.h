#pragma once

// A queued transaction that may not go to a worker yet stands in a *line*: that of its key, of the
// bucket that it needs a token from, or of the step type that no worker has. So what holds up one
// line delays no other, and nothing that waits is looked at again until it can go on.

#include <compare>
#include <cstdint>
#include <string_view>

#include "core/base/hash.h"
#include "core/tx/state.h"

namespace weir::core::inline tx {

struct Line {
  // Its name is 0 if the transaction has no key.
  static Line of_key(const TxState& state) {
    return {Hold::key, state.key.empty() ? 0 : hash(state.key, hash(state.home_group(), 0)) | 1U};
  }
  static Line of_rate(GroupId group, bool of_group, std::string_view policy,
                      std::string_view entity) {
    return {Hold::rate, hash(entity, hash(policy, (raw(group) * 2U) + (of_group ? 1 : 0)))};
  }
  static Line of_type(const TxState& state) {
    return {Hold::worker, hash(state.step_type, raw(state.group))};
  }
  // The one that it stands in. Its kind is `none` if there is none.
  static Line of(const TxState& state) {
    const TxState::Rare& rare = state.rare;
    if (!state.is_in_a_line()) return {};
    if (state.hold == Hold::rate)
      return of_rate(state.group, rare.rate_of_group, rare.rate_policy, rare.rate_entity);
    return state.hold == Hold::key ? of_key(state) : of_type(state);
  }

  auto operator<=>(const Line&) const = default;

  Hold kind{};
  std::uint64_t name = 0;
};

}  // namespace weir::core::inline tx
