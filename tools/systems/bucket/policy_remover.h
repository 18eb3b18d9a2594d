#pragma once

// Removes policies, so that their places on the board can go to others. A removal has three steps,
// and each must be published before the next. ipc/shm/bucket_board.h says why they are safe.
//
//  1. `begin` stores that the policy is being removed. From then on, a daemon that starts goes
//     through the remaining steps again.
//  2. Counters::post_policies closes it to callers.
//  3. `close_buckets` visits every cell, and closes each of its buckets with a ledger entry. It
//     then stores that the policy's place is vacant.

#include <cstddef>
#include <cstdint>

#include "core/bucket/books.h"
#include "core/bucket/policy_change.h"
#include "ipc/shm/key_table.h"
#include "tools/engine/context.h"
#include "tools/systems/bucket/sweeper.h"

namespace weir::bucket {

class PolicyRemover {
 public:
  // How far step 3 has come.
  struct Pass {
    core::CellId next{};
    std::uint64_t closed = 0;  // buckets
  };

  PolicyRemover(engine::Context& context, core::BucketBooks& books, Sweeper& sweeper)
      : context_(context), books_(books), sweeper_(sweeper), table_(context.segments) {}

  // Looks at a slice of the cells, and notes the policies with a bucket that differs from a new
  // one. It moves `from` on to the next slice, and is true after the last.
  bool find_in_use(core::CellId& from, core::PolicySet& in_use) const;

  void begin(core::PolicyId id);
  // The policies whose removal has begun, and is not finished.
  [[nodiscard]] core::PolicySet under_way() const;
  // Goes on for a bounded number of cells. True once those policies are removed.
  bool close_buckets(Pass& pass);

 private:
  bool close_bucket(core::CellId cell, const core::PolicySet& leaving, Pass& pass);
  [[nodiscard]] bool has_buckets(const core::PolicySet& policies) const;
  void vacate(const core::PolicySet& leaving);
  [[nodiscard]] std::size_t place_at(core::CellId cell) const;

  engine::Context& context_;
  core::BucketBooks& books_;
  Sweeper& sweeper_;
  ipc::KeyTable table_;
};

}  // namespace weir::bucket
