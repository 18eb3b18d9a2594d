#pragma once

// The buckets' rows that are written behind the journal: the latest state of each account, and the
// index that finds an account by its name.
//
// A round's rows go into the commits in key order, a slice at a time. They are put in order in
// slices too, so no step grows with the size of the round.

#include <deque>
#include <string>
#include <vector>

#include "core/base/sorted_runs.h"
#include "core/bucket/books.h"
#include "persist/bucket/name_index_room.h"
#include "persist/bucket/tables.h"
#include "tools/engine/allowance.h"
#include "tools/engine/written_behind.h"

namespace weir::bucket {

class Indexes final : public engine::WrittenBehind {
 public:
  Indexes(core::BucketBooks& books, const engine::Allowance& allowance)
      : books_(books), allowance_(allowance) {}

  // Takes the keys that the name index lacked at the start, and the room that the index needs.
  // `moved` says that some accounts have other cells than the store gives.
  void recover(std::vector<std::string> name_keys, const persist::NameIndexRoom& room, bool moved);

  // Notes the accounts that a batch opens. `write_slice` adds to that batch's `writes`, so it must
  // be called before the batch is submitted, or not until the next `cut`.
  void cut(persist::BucketWrites& writes, const persist::Snapshot& committed);

  [[nodiscard]] bool wants_round() const override;
  void begin_round(core::Sequence covers) override;
  bool write_slice() override;
  [[nodiscard]] bool holds_places() const override { return moved_; }
  void end_round(persist::Progress& progress) override;
  [[nodiscard]] std::uint64_t owed_bytes() const override { return name_room_.owed_bytes(); }

 private:
  void order_states(std::size_t count);
  void write_states(std::size_t rows, std::size_t pages);

  core::BucketBooks& books_;
  const engine::Allowance& allowance_;
  persist::BucketWrites* writes_ = nullptr;  // of the batch that was cut last
  core::SortedRuns<std::string> new_names_;  // for the next round
  persist::NameIndexRoom name_room_;
  bool moved_ = false;  // until the first round has ended

  // The round under way.
  core::AccountId covers_accounts_{};
  std::deque<core::CellId> unordered_;  // changed accounts that have yet to go into `cells_`
  core::SortedRuns<std::pair<core::AccountId, core::CellId>> cells_;
  core::SortedRuns<std::string> names_;
};

}  // namespace weir::bucket
