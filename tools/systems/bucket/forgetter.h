#pragma once

// Makes room at the ceiling for the policies with `when_full = "forget"`, by forgetting those of
// their buckets that are nearest to full. A *round* ranks all their buckets in one pass over the
// cells, and forgets the chosen ones in a second. A bucket with a limit of its own is never chosen.

#include <map>

#include "core/bucket/books.h"
#include "core/bucket/room.h"
#include "tools/engine/context.h"
#include "tools/systems/bucket/cell_walk.h"
#include "tools/systems/bucket/sweeper.h"

namespace weir::bucket {

class Forgetter {
 public:
  Forgetter(const engine::Context& context, const core::BucketBooks& books, Sweeper& sweeper)
      : context_(context), books_(books), sweeper_(sweeper) {}

  [[nodiscard]] bool idle() const { return wanted_.empty(); }
  [[nodiscard]] const std::map<core::PolicyId, std::size_t>& wanted() const { return wanted_; }
  // Begins a round that forgets so many buckets of each policy. It ends any that is under way.
  void begin(std::map<core::PolicyId, std::size_t> wanted);
  // Does a bounded part of the round. True if there is more to do at once.
  bool turn();

 private:
  // Null if the cell has no bucket that this round may forget.
  core::NearestToFull* ranking_for(core::CellId cell);
  bool visit(core::CellId cell, core::Instant now);
  void forget(core::CellId cell, core::Instant now);

  const engine::Context& context_;
  const core::BucketBooks& books_;
  Sweeper& sweeper_;
  std::map<core::PolicyId, std::size_t> wanted_;
  std::map<core::PolicyId, core::NearestToFull> rankings_;
  std::uint64_t begun_at_ = 0;  // on the boot clock
  bool ranked_ = false;
  core::Sequence ranked_at_{};
  CellWalk pass_{books_};
};

}  // namespace weir::bucket
