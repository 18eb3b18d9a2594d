#pragma once

// Evicts buckets that cannot be told from new ones, because they are full and have no limit of
// their own. It also frees cells that a client claimed for a new key and never used. A *pass* looks
// at every cell once, a bounded number at a time.
//
// A bucket is evicted only once all its entries are published, and its cell is reused only once its
// eviction is published. So a restart that finds an evicted counter whose account is still open
// knows enough to finish the eviction, and a cell keeps its key for as long as any record needs it.
//
// A full bucket is the same as a new one, so a wrong clock that evicts it early loses nothing.

#include <chrono>
#include <vector>

#include "core/bucket/books.h"
#include "ipc/server/command_queue.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/key_table.h"
#include "tools/engine/allowance.h"
#include "tools/systems/bucket/cell_walk.h"

namespace weir::bucket {

class Sweeper {
 public:
  Sweeper(const ipc::Segments& segments, core::BucketBooks& books,
          const ipc::CommandQueue& commands, const engine::Allowance& allowance);

  // Finishes the evictions that the last daemon began. It must run before any lane is read, so that
  // a key's eviction precedes its next use in the journal.
  void recover();

  void set_idle_time(core::Duration idle_time) { idle_time_ = idle_time; }
  // How many buckets there can be before a busy policy is refused a key. That is fewer than the
  // table may hold, since some cells are kept for the other policies.
  void set_ceiling(std::size_t buckets) { ceiling_ = buckets; }

  // Starts a pass if the table is crowded or one is due, and goes on with any that is under way.
  // True if there is more to do at once.
  bool turn(ipc::Deadline real_now, bool disk_full);
  void start_pass() { pass_.begin(); }
  [[nodiscard]] bool passing() const { return pass_.under_way(); }
  // Goes on with the pass for a bounded number of cells.
  void sweep(core::Instant now);

  // A client has found no room for a key.
  void note_starvation() { starved_ = true; }

  // Evicts the cell's bucket whatever its balance. False if it has entries that are not published,
  // a command waits for it, or a caller has just changed it.
  bool forget(core::CellId cell, core::Instant now);
  // Whether the batch that is being built has as many evictions as one should.
  [[nodiscard]] bool commit_is_full() const;

  struct Evicted {
    core::CellId cell;
    core::PolicyId policy;
  };
  // Those since the last call. Pass them to `release` once that is committed.
  std::vector<Evicted> take_evicted() { return std::exchange(evicted_, {}); }
  void release(const std::vector<Evicted>& evicted);
  // How many of the policy's cells are evicted and not yet released.
  [[nodiscard]] std::size_t leaving(core::PolicyId policy) const {
    return leaving_[core::raw(policy)];
  }
  // Whether it has freed any cell that was claimed and never used, since the last call.
  bool take_freed() { return std::exchange(freed_, false); }

 private:
  [[nodiscard]] std::size_t room() const { return std::min(books_.cells(), ceiling_); }
  void consider(ipc::Deadline real_now, bool disk_full);
  [[nodiscard]] bool awaited(core::CellId cell) const;
  [[nodiscard]] bool may_evict(core::CellId cell, core::Instant now) const;
  bool visit(core::CellId cell, core::Instant now);
  void close(core::CellId cell, core::Counter evicted, core::Instant now);
  void free_if_unused(core::CellId cell);

  const ipc::Segments& segments_;
  core::BucketBooks& books_;
  const ipc::CommandQueue& commands_;
  const engine::Allowance& allowance_;
  ipc::KeyTable table_;
  core::Duration idle_time_{};
  std::size_t ceiling_ = SIZE_MAX;
  std::vector<Evicted> evicted_;
  std::vector<std::size_t> leaving_ = std::vector<std::size_t>(core::max_policies);
  bool freed_ = false;
  CellWalk pass_{books_};
  bool making_room_ = false;  // the table is crowded, so a full bucket goes even if it is not idle
  bool starved_ = false;      // a client has found no free cell
  core::AccountId considered_{};  // the last account when room was last made
  ipc::Deadline last_pass_ = ipc::Deadline::clock::now();
  ipc::Deadline last_failure_;  // the end of the last pass that could not make room
};

}  // namespace weir::bucket
