#pragma once

#include <algorithm>
#include <ctime>

#include "core/base/instant.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

// The host's wall clock, which may be wrong, and may step either way.
inline core::Instant host_time() {
  return std::clamp(std::chrono::floor<core::Duration>(std::chrono::system_clock::now()),
                    core::Instant{}, core::end_of_time);
}

// A greater difference between the plane's time and the host's is worth a warning.
inline constexpr core::Duration harmless_skew = std::chrono::seconds{5};

// The plane's time. One word on the board holds either a manual time in milliseconds (low bit set)
// or the nanoseconds from CLOCK_BOOTTIME to the plane's time. That clock counts through a suspend
// and ignores steps of the wall clock.
class PlaneClock {
 public:
  explicit PlaneClock(Board& board) : board_(&board) {}

  [[nodiscard]] core::Instant now() const {
    return time_of(board_->clock.load(std::memory_order_acquire));
  }

  // The time that the board's word gives at a reading of the boot clock.
  static core::Instant time_at(std::uint64_t word, std::uint64_t boot) {
    return core::from_millis((word & 1U) != 0 ? word >> 1U : (boot + word) / 1'000'000);
  }

  // The time that all expiry goes by. It is never later than the plane's time or the host's, and
  // leaves out a recent large step forward, so a wrong clock erases nothing early.
  [[nodiscard]] core::Instant expiry_time() const {
    while (true) {
      // The delay rises before a step forward, and falls after a step back.
      const std::uint64_t word = board_->clock.load();
      const std::uint64_t delay = board_->time.expiry_delay.load();
      if (word != board_->clock.load()) continue;
      const std::uint64_t time = core::to_millis(time_of(word));
      return core::from_millis(time - std::min(time, delay));
    }
  }

  // The latest time that any client can have read. After a reset it may be ahead of `now`.
  [[nodiscard]] core::Instant latest() const {
    return std::max(now(), core::from_millis(board_->time.before_reset.load()));
  }

  [[nodiscard]] bool manual() const { return (board_->clock.load() & 1U) != 0; }
  [[nodiscard]] bool started() const { return board_->clock.load() != 0; }

  // Only the daemon calls the rest. `set_manual` never moves the clock back.
  void set_manual(core::Instant time) const {
    board_->clock.store((core::to_millis(started() ? std::max(time, now()) : time) << 1U) | 1U);
  }
  // Lets the clock run in real time, from `time` or from where it is if that is later.
  void run_from(core::Instant time) const {
    if (started() && !manual() && now() >= time) return;
    step_to(started() ? std::max(time, now()) : time);
  }
  // The same from exactly `time`, which may be a step back.
  void step_to(core::Instant time) const {
    board_->clock.store((((core::to_millis(time) * 1'000'000) - boot_nanos()) | 1U) + 1);
  }

 private:
  static core::Instant time_of(std::uint64_t word) {
    return time_at(word, (word & 1U) != 0 ? 0 : boot_nanos());
  }

  Board* board_;
};

}  // namespace weir::ipc::inline shm
