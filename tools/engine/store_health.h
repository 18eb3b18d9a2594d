#pragma once

// Whether the store can take writes, and if not, why. It says so on the board and in the log. Any
// thread may call it.

#include <atomic>
#include <mutex>
#include <optional>
#include <string>

#include "core/base/failure.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/layout.h"
#include "persist/store/store.h"
#include "tools/engine/allowance.h"
#include "tools/engine/periodic_thread.h"

namespace weir::engine {

class StoreHealth {
 public:
  StoreHealth(const persist::Store& store, ipc::Board& board, std::uint64_t owed);

  // False once commits have failed for a moment, or one has hung.
  [[nodiscard]] bool committing() const { return ipc::Deadline::clock::now() < stuck_from_.load(); }
  // Only the store's reserve is left, which is for commits that free space.
  [[nodiscard]] bool full() const { return full_.load(std::memory_order_relaxed); }
  // The commit under way has lasted for seconds.
  [[nodiscard]] bool slow() const { return commit_age() >= slow_after; }
  [[nodiscard]] Allowance allowance() const { return {spare_.load(std::memory_order_relaxed)}; }
  // Why the store is full or not committing.
  [[nodiscard]] std::string trouble() const;
  // For a change that is turned away on that account.
  [[nodiscard]] core::Failure refusal() const {
    return core::unavailable("nothing was changed: " + trouble());
  }

  // For a lock that is held across commits. Throws `unavailable` in place of a wait with no end.
  [[nodiscard]] std::unique_lock<std::mutex> lock_unless_stuck(std::mutex& mutex) const;

  // A commit is under way from now on, or none is.
  void await_commit(bool under_way);
  void commit_failed(const core::Failure& failure);
  // `bytes` is about how much the commit wrote. It is empty for one with upkeep, whose rows may be
  // far apart, so that it may have copied as many pages as its allowance has.
  void commit_succeeded(std::optional<std::size_t> bytes);

  // Sets aside room for the rows that are still to be written behind.
  void owe(std::uint64_t bytes) { owed_.store(bytes, std::memory_order_relaxed); }

  // Lets commits use the first half of the reserve too. A daemon does that as it stops, if what has
  // been accepted might otherwise be lost with the shared memory.
  void spend_reserve();

 private:
  static constexpr std::chrono::seconds slow_after{3};

  [[nodiscard]] std::chrono::milliseconds commit_age() const;
  void measure_room();
  void post_trouble();

  const persist::Store& store_;
  ipc::Board& board_;
  // When the store counts as not committing, unless the commit under way succeeds first.
  std::atomic<ipc::Deadline> stuck_from_{ipc::Deadline::max()};
  std::atomic<ipc::Deadline> commit_began_{ipc::Deadline::max()};
  std::atomic<bool> full_{false};
  std::atomic<std::uint64_t> spare_{0};
  std::atomic<std::uint64_t> owed_;
  std::size_t unmeasured_ = 0;  // bytes committed since the persistence thread last measured

  std::mutex measuring_;
  mutable std::mutex writing_;  // the board's trouble, and the members below
  std::string failure_;
  std::string logged_failure_;  // until a commit succeeds
  ipc::Deadline failure_logged_at_;
  persist::Store::Room::Level level_ = persist::Store::Room::Level::ample;
  persist::Store::Room::Level logged_level_ = level_;
  ipc::Deadline worst_at_;  // when the level was last as bad as that
  bool spending_ = false;

  std::optional<PeriodicThread> measurer_;  // a neighbour can fill the disk too
};

}  // namespace weir::engine
