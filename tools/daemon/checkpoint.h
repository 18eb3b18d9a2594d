#pragma once

// Writes the per-key indexes behind the journal. A round covers everything up to the entry at which
// it began. Its rows are sorted, and ride along with the commits a slice at a time, so no commit is
// held up for long.

#include <string>
#include <vector>

#include "core/bucket_books.h"
#include "ipc/futex.h"
#include "persist/committer.h"

namespace weir::tools {

// A system whose rows trail the journal, and which replays the journal from the checkpoint.
class WrittenBehind {
 public:
  virtual ~WrittenBehind() = default;

  // The round must leave the rows complete up to `covers`, which is the journal's last entry.
  virtual void begin_round(core::Sequence covers) = 0;
  // Writes a bounded part of the round to the draft. True once there is no more.
  virtual bool write_slice() = 0;
};

class Checkpoint {
 public:
  Checkpoint(core::BucketBooks& books, const std::vector<persist::AccountRow>& unindexed,
             std::vector<WrittenBehind*> others);

  // Asks for a round that begins at the next commit or later, and returns its number.
  std::uint64_t request() { return requested_ = begun_ + 1; }
  [[nodiscard]] bool finished(std::uint64_t round) const { return finished_ >= round; }

  // `progress` is that of the last commit.
  [[nodiscard]] bool has_work(const persist::Progress& progress, ipc::Deadline real_now) const;

  // Adds a slice to a batch that is complete but for the draft's rows, and moves its checkpoint at
  // a round's end.
  void add_to(persist::Batch& batch, ipc::Deadline real_now);

 private:
  void begin(const persist::Progress& progress, ipc::Deadline real_now);

  core::BucketBooks& books_;
  std::vector<WrittenBehind*> others_;
  std::vector<std::string> new_names_;
  std::uint64_t requested_ = 0;
  std::uint64_t begun_ = 0;
  std::uint64_t finished_ = 0;
  ipc::Deadline began_at_ = ipc::Deadline::clock::now();

  // The round under way. Its lists are taken from the back.
  core::Sequence covers_{};
  core::AccountId covers_accounts_{};
  std::vector<std::pair<core::AccountId, core::CellId>> cells_;
  std::vector<std::string> names_;
};

}  // namespace weir::tools
