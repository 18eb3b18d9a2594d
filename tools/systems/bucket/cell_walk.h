#pragma once

// Looks at every cell once, a bounded number at a time, and hands on the buckets that it chooses in
// the order of their accounts. The store keeps a bucket's rows by its account's number, while a
// key's cell follows from its hash. So evictions in the order of the cells would each copy pages of
// their own, and again when their entries expire.

#include <utility>

#include "core/base/sorted_runs.h"
#include "core/bucket/books.h"

namespace weir::bucket {

class CellWalk {
 public:
  explicit CellWalk(const core::BucketBooks& books) : books_(books) {}

  // Goes once round the table, from where the last walk has come to.
  void begin() { remaining_ = books_.cells(); }
  void abandon() {
    remaining_ = 0;
    chosen_ = {};
  }
  [[nodiscard]] bool under_way() const { return remaining_ != 0 || !chosen_.empty(); }

  // `chooses` is given each cell, and may choose one with an open account. `handle` is given those
  // that still have that account, perhaps in a later call, and returns whether to go on.
  template <typename Chooses, typename Handle>
  void go_on(std::size_t steps, const Chooses& chooses, const Handle& handle) {
    for (; steps > 0 && under_way(); --steps) {
      if (chosen_.empty()) looked_ = 0;
      if (remaining_ != 0 && looked_ < stretch) {
        const core::CellId cell = next_cell();
        if (chooses(cell)) chosen_.push({books_.account(cell).id, cell});
        continue;
      }
      const auto [id, cell] = chosen_.pop();
      const core::Account& account = books_.account(cell);
      if (account.open() && account.id == id && !handle(cell)) return;
    }
  }

 private:
  // How many cells are put in order together. It bounds the memory, and the wait for the first.
  static constexpr std::size_t stretch = 262'144;

  core::CellId next_cell() {
    --remaining_;
    ++looked_;
    return core::CellId{std::exchange(next_, next_ + 1 == books_.cells() ? 0 : next_ + 1)};
  }

  const core::BucketBooks& books_;
  core::SortedRuns<std::pair<core::AccountId, core::CellId>> chosen_;
  std::uint32_t next_ = 0;
  std::size_t remaining_ = 0;  // cells that it has yet to look at
  std::size_t looked_ = 0;     // since the first of `chosen_`
};

}  // namespace weir::bucket
