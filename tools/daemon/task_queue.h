#pragma once

// Work that other threads hand to the sequencer, and wait for.

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "core/failure.h"
#include "ipc/futex.h"

namespace weir::tools {

// Its functions never run after `wait` has returned, so they may refer to the waiter's variables.
class Task {
 public:
  Task(std::function<void()> work, std::function<void()> on_published)
      : work_(std::move(work)), on_published_(std::move(on_published)) {}

  [[nodiscard]] bool ends_batch() const { return on_published_ != nullptr; }

  void run() { call(work_, false); }
  void published() { call(on_published_, true); }

  // False if the deadline came first. Rethrows what either function threw.
  bool wait(ipc::Deadline deadline) {
    std::unique_lock lock(mutex_);
    const bool done = done_.wait_until(lock, deadline, [&] { return over_; });
    over_ = true;
    // Handed over, since ThreadSanitizer cannot see that two threads share an exception safely.
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
    return done;
  }

 private:
  void call(const std::function<void()>& step, bool last) {
    const std::lock_guard lock(mutex_);
    if (over_) return;
    try {
      if (step) step();
    } catch (const core::Failure&) {
      failure_ = std::current_exception();
    }
    over_ = last || failure_;
    if (over_) done_.notify_one();
  }

  std::function<void()> work_;
  std::function<void()> on_published_;
  std::mutex mutex_;
  std::condition_variable done_;
  std::exception_ptr failure_;
  bool over_ = false;
};

class TaskQueue {
 public:
  void push(std::shared_ptr<Task> task) {
    const std::lock_guard lock(mutex_);
    tasks_.push_back(std::move(task));
    waiting_.store(true);
  }

  [[nodiscard]] bool waiting() const { return waiting_.load(); }

  std::vector<std::shared_ptr<Task>> take() {
    const std::lock_guard lock(mutex_);
    waiting_.store(false);
    return std::exchange(tasks_, {});
  }

 private:
  std::mutex mutex_;
  std::vector<std::shared_ptr<Task>> tasks_;
  std::atomic<bool> waiting_{false};
};

}  // namespace weir::tools
