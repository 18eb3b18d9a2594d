#pragma once

// Logs the attempts that went wrong. A partner's outage can fail thousands in a second, so it
// writes only a few lines in each, and counts the rest. Every one is in its transaction's history.

#include <spdlog/spdlog.h>

#include <chrono>

#include "core/base/text.h"
#include "core/tx/history.h"
#include "core/tx/state.h"

namespace weir::tx {

class SetbackLog {
 public:
  void add(const core::TxState& state, const core::StepAttempt& attempt) {
    constexpr unsigned lines_per_second = 20;
    if (attempt.outcome == core::AttemptOutcome::not_now) return;
    if (const auto now = std::chrono::steady_clock::now(); now >= second_ends_) {
      if (lines_ > lines_per_second) {
        spdlog::warn("{} more attempts went wrong; `weir tx history` has them",
                     lines_ - lines_per_second);
      }
      second_ends_ = now + std::chrono::seconds{1};
      lines_ = 0;
    }
    if (++lines_ > lines_per_second) return;
    spdlog::warn("transaction {}, {}step {} ({}) of {}, attempt {}: {}: {}; it is now {}",
                 core::raw(state.id), attempt.compensation ? "compensation of " : "",
                 attempt.step + 1, core::printable(attempt.type), attempt.pipeline, attempt.attempt,
                 core::name_of(attempt.outcome), attempt.error, core::name_of(state.status));
  }

 private:
  std::chrono::steady_clock::time_point second_ends_;
  std::uint64_t lines_ = 0;
};

}  // namespace weir::tx
