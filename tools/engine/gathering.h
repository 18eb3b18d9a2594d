#pragma once

// Callers that make one call after another come back as soon as they are answered. If the next
// batch were cut at once it would just miss them, so they would split into two groups that take
// turns, and each call would wait for two commits. So after a commit the sequencer *gathers*: it
// waits until as much new work has come as it has just answered. Work is counted in changes.
//
// It waits no longer than a commit takes. When it has waited in vain it leaves out the next few
// waits, and more of them each time, so callers that do not come back lose little by it.

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <optional>

#include "ipc/shm/futex.h"

namespace weir::engine {

class Gathering {
 public:
  static constexpr std::chrono::nanoseconds longest_wait = std::chrono::milliseconds{2};

  // A commit has answered so much work, and `waiting` has come meanwhile.
  void begin(std::size_t answered, std::size_t waiting, ipc::Deadline now,
             std::chrono::nanoseconds commit_time) {
    if (answered == 0) return;
    if (to_skip_ > 0) {
      --to_skip_;
      return;
    }
    wanted_ = waiting + answered;
    worthwhile_ = wanted_ - (answered / 4);
    until_ = now + std::min(commit_time, longest_wait);
  }

  // Whether the batch, which has so much work, should wait for more.
  [[nodiscard]] bool holds(std::size_t work, ipc::Deadline now) {
    if (work > 0 && until_ && (work >= wanted_ || now >= *until_)) {
      const bool paid = work >= worthwhile_;
      skips_ = paid ? skips_ / 2 : std::min((4 * skips_) + 1, most_skips);
      to_skip_ = paid ? 0 : skips_;
      end();
    }
    return work > 0 && until_;
  }

  // When `holds` will give up.
  [[nodiscard]] std::optional<ipc::Deadline> until() const { return until_; }
  void end() { until_.reset(); }

 private:
  static constexpr std::size_t most_skips = 256;

  std::optional<ipc::Deadline> until_;
  std::size_t wanted_ = 0;
  std::size_t worthwhile_ = 0;
  std::size_t skips_ = 0;  // after the last wait in vain
  std::size_t to_skip_ = 0;
};

}  // namespace weir::engine
