#pragma once

// Keeps room for new buckets. It grows the key table ahead of need, shares out what is left under
// the ceiling among the policies (see ipc/shm/key_room.h), and has buckets forgotten for those that
// ask for that.

#include <set>
#include <string>
#include <vector>

#include "core/bucket/books.h"
#include "ipc/server/chain_splitter.h"
#include "tools/engine/context.h"
#include "tools/systems/bucket/forgetter.h"
#include "tools/systems/bucket/sweeper.h"

namespace weir::bucket {

class Room {
 public:
  // It finishes any split of a chain, so it must be made before any cell is released.
  Room(engine::Context& context, const core::BucketBooks& books, Sweeper& sweeper);

  // It ends any round of forgetting, since a policy's place may now be another's.
  void set_forgetting(std::set<std::string> policies) {
    forgetting_ = std::move(policies);
    forgetter_.begin({});
  }

  // Does a bounded amount of work. True if there is more to do at once.
  bool turn(ipc::Deadline real_now, bool may_forget);
  // Counts the cells that are taken, and tells clients how many more they may take.
  void share_out();
  // Cells have been freed, for which clients may be waiting.
  void cells_freed();

 private:
  struct Share {
    std::uint64_t drawn = 0;  // the count of the policy's own pool at `drawn_at_`
    // The cells that it had when its buckets were last forgotten. What that frees stays its own, or
    // another policy's flood would wear it away.
    std::size_t kept = 0;
    std::size_t open = 0;  // its accounts at the last look
    bool growing = false;  // it has gained or been refused a key since its last round of forgetting
  };

  [[nodiscard]] std::size_t count_taken() const;
  [[nodiscard]] std::size_t held_by(core::PolicyId policy) const;
  [[nodiscard]] std::size_t owed_to(core::PolicyId policy) const;
  std::size_t share_out_own(std::size_t ceiling);
  bool grow();
  bool forget_some();
  void consider_forgetting();

  engine::Context& context_;
  const core::BucketBooks& books_;
  Sweeper& sweeper_;
  ipc::ChainSplitter splitter_;
  Forgetter forgetter_;
  std::set<std::string> forgetting_;
  std::vector<Share> shares_;  // by policy
  std::size_t kept_for_each_ = 0;
  std::uint64_t drawn_at_ = 0;  // on the boot clock
  std::size_t taken_ = 0;
  std::size_t target_ = 0;  // the cells that the table is growing to
  bool due_ = true;         // something has happened that calls for `share_out`
  core::AccountId last_account_{};
  ipc::Deadline shared_at_;
};

}  // namespace weir::bucket
