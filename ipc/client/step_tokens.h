#pragma once

// Takes the tokens for a group's rate and a step's. The worker does so right before the step, and
// not the daemon when it queues the job, so a backlog that has waited for workers is no burst.

#include <map>
#include <optional>
#include <string>

#include "core/tx/state.h"
#include "ipc/shm/layout.h"
#include "weir/plane.h"

namespace weir::ipc {

class StepTokens {
 public:
  StepTokens(const Plane& plane, const Board& board) : plane_(plane), board_(board) {}

  // Empty if the step may run, and otherwise the report that says why not. `group_rate` is as
  // `posted_rate` gives it.
  std::optional<core::TxReport> take(const core::TxState& state, const core::Action& action,
                                     std::uint64_t group_rate) {
    if (group_rate == 0 && action.rate.policy.empty()) return std::nullopt;
    return take_some(state, action, group_rate);
  }

 private:
  std::optional<core::TxReport> take_some(const core::TxState& state, const core::Action& action,
                                          std::uint64_t group_rate);
  const Buckets* buckets_of(std::uint64_t rate);

  const Plane& plane_;
  const Board& board_;
  std::map<std::uint64_t, Buckets> buckets_;  // by posted rate, without its lowest bit
};

}  // namespace weir::ipc
