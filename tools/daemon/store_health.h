#pragma once

// Whether the store can take writes, and if not, why. It says so on the board and in the log. Any
// thread may call it.

#include <atomic>
#include <mutex>
#include <string>

#include "core/failure.h"
#include "ipc/futex.h"
#include "ipc/layout.h"
#include "persist/store.h"
#include "tools/daemon/chore.h"

namespace weir::tools {

class StoreHealth {
 public:
  StoreHealth(const persist::Store& store, ipc::Board& board);

  // False once commits have failed for a moment, or one has hung.
  [[nodiscard]] bool committing() const { return ipc::Deadline::clock::now() < stuck_from_.load(); }
  // Only the store's reserve is left, which is for commits that free space.
  [[nodiscard]] bool full() const { return full_.load(std::memory_order_relaxed); }
  // Why the store is full or not committing.
  [[nodiscard]] std::string trouble() const;
  // For a change that is turned away on that account.
  [[nodiscard]] core::Failure refusal() const {
    return core::unavailable("nothing was changed: " + trouble());
  }

  // A commit is under way from now on, or none is.
  void await_commit(bool under_way);
  void commit_failed(const core::Failure& failure);
  // `bytes` is about how much the commit wrote.
  void commit_succeeded(std::size_t bytes);

  // From now on `full` is false. For what was accepted, when no later daemon may get to see it.
  void spend_reserve();

 private:
  void measure_room();
  void post_trouble();

  const persist::Store& store_;
  ipc::Board& board_;
  // When the store counts as not committing, unless the commit under way succeeds first.
  std::atomic<ipc::Deadline> stuck_from_{ipc::Deadline::max()};
  std::atomic<bool> full_{false};
  std::size_t unmeasured_ = 0;  // bytes committed since the persistence thread last measured

  std::mutex measuring_;
  mutable std::mutex writing_;  // the board's trouble, and the members below
  std::string failure_;
  persist::Store::Room::Level level_ = persist::Store::Room::Level::ample;
  bool spending_ = false;

  std::optional<Chore> measurer_;  // a neighbour can fill the disk too
};

}  // namespace weir::tools
