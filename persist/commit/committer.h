#pragma once

// The persistence thread. It writes each batch in one synced update, in order.

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/base/journal_block.h"
#include "core/base/metrics.h"
#include "persist/retention/retention.h"
#include "persist/seen/runs.h"
#include "persist/store/bulk_writes.h"
#include "persist/store/draft.h"
#include "persist/store/progress.h"

namespace weir::persist::inline commit {

// All that one commit writes.
struct Batch {
  [[nodiscard]] bool has_bulk() const;

  bool changed = false;      // false: nothing to write; the batch only keeps its place in the order
  bool checkpoints = false;  // it moves the checkpoint, so it empties the row log too
  Progress progress;
  std::vector<core::Block> blocks;
  std::vector<std::shared_ptr<const BulkWrites>> bulk;
  std::shared_ptr<const RowWrites> rows;
  SeenWrites seen;
  std::optional<Expiry> expiry;
  core::Counts counts;  // for the metrics

  // Runs on the persistence thread once the batch is on disk, before any later batch is written.
  std::function<void(const Batch&)> publish;

  // Filled in by the commit.
  std::chrono::nanoseconds commit_time{};
  std::vector<std::string> warnings;
};

class Committer {
 public:
  // All are called on the persistence thread.
  struct Hooks {
    // A commit failed, and will be tried again until it succeeds or the committer is destroyed.
    std::function<void(const core::Failure&)> failed;
    // A batch is committed, and ready for `take_committed`.
    std::function<void()> committed;
    // What may be removed at present. Between the attempts at a commit that fails, the committer
    // removes it in updates of its own, which makes room on a full disk.
    std::function<std::optional<Expiry>()> expiry{};
  };

  Committer(const Store& store, Hooks hooks);
  Committer(const Committer&) = delete;
  Committer& operator=(const Committer&) = delete;
  ~Committer();

  // Ends the thread. A batch whose commit has not begun is dropped.
  void stop();

  // Each from one thread at a time.
  void submit(std::unique_ptr<Batch> batch);
  std::unique_ptr<Batch> take_committed();

 private:
  struct Thread;
  std::unique_ptr<Thread> thread_;
};

}  // namespace weir::persist::inline commit
