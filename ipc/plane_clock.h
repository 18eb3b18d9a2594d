#pragma once

#include <algorithm>
#include <ctime>

#include "core/instant.h"
#include "ipc/layout.h"

namespace weir::ipc {

// The plane's time. One word on the board holds either a manual time in milliseconds (low bit set)
// or the nanoseconds from CLOCK_BOOTTIME to the plane's time. That clock counts through a suspend
// and ignores steps of the wall clock.
class PlaneClock {
 public:
  explicit PlaneClock(Board& board) : word_(&board.clock) {}

  [[nodiscard]] core::Instant now() const {
    const std::uint64_t word = word_->load(std::memory_order_acquire);
    if ((word & 1U) != 0) return core::from_millis(word >> 1U);
    return core::from_millis((boot_nanos() + word) / 1'000'000);
  }

  [[nodiscard]] bool manual() const { return (word_->load() & 1U) != 0; }

  // The daemon's part. Neither moves the clock back.
  void set_manual(core::Instant time) const {
    word_->store((core::to_millis(started() ? std::max(time, now()) : time) << 1U) | 1U);
  }
  void run_from(core::Instant time) const {
    if (started() && !manual() && now() >= time) return;
    const std::uint64_t millis = core::to_millis(started() ? std::max(time, now()) : time);
    word_->store((((millis * 1'000'000) - boot_nanos()) | 1U) + 1);
  }

 private:
  [[nodiscard]] bool started() const { return word_->load() != 0; }

  static std::uint64_t boot_nanos() {
    timespec time{};
    ::clock_gettime(CLOCK_BOOTTIME, &time);
    return static_cast<std::uint64_t>((time.tv_sec * 1'000'000'000) + time.tv_nsec);
  }

  Shared64* word_;
};

}  // namespace weir::ipc
