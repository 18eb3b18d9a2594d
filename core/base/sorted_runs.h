#pragma once

// Puts any number of items in order, in steps that are all short. Each few thousand items are
// sorted into a *run* while they are still in the cache, and `pop` merges the runs.

#include <algorithm>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

namespace weir::core::inline base {

template <typename Item>
class SortedRuns {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

  void push(Item item) {
    open_.push_back(std::move(item));
    ++size_;
    if (open_.size() == run_size) seal();
  }

  // Removes the lowest item. There must be one.
  Item pop() {
    if (!open_.empty()) seal();
    Run& lowest = runs_.front();
    Item item = std::move(lowest.back());
    lowest.pop_back();
    --size_;
    if (lowest.empty()) {
      lowest.swap(runs_.back());
      runs_.pop_back();
    }
    sink_first();
    return item;
  }

 private:
  using Run = std::vector<Item>;  // highest first
  static constexpr std::size_t run_size = 4096;

  static bool starts_later(const Run& one, const Run& other) { return other.back() < one.back(); }

  void seal() {
    std::ranges::sort(open_.rbegin(), open_.rend(), std::less{});
    runs_.push_back(std::exchange(open_, {}));
    std::ranges::push_heap(runs_, starts_later);
  }

  void sink_first() {
    for (std::size_t at = 0, child = 1; child < runs_.size(); at = child, child = (2 * at) + 1) {
      if (child + 1 < runs_.size() && starts_later(runs_[child], runs_[child + 1])) ++child;
      if (!starts_later(runs_[at], runs_[child])) return;
      runs_[at].swap(runs_[child]);
    }
  }

  Run open_;
  std::vector<Run> runs_;  // a heap, with the run that starts lowest at the front
  std::size_t size_ = 0;
};

}  // namespace weir::core::inline base
