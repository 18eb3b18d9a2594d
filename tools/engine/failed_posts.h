#pragma once

// The posts that could not be applied. Each is kept whole in the store until an operator retries or
// drops it. They may take 64 MiB, and less on a small disk. Past that, a new one takes the place of
// the oldest, so that a caller's mistake cannot fill the disk.

#include "ipc/shm/futex.h"
#include "persist/store/post_rows.h"
#include "tools/engine/context.h"

namespace weir::engine {

class FailedPosts {
 public:
  FailedPosts(Context& context, core::Counts& counts) : context_(context), counts_(counts) {}

  void recover();

  // Gives the post its id.
  void keep(persist::FailedPost post);
  [[nodiscard]] std::uint64_t last_id() const { return totals_.last_id; }
  // The first with an id of at least `from`.
  std::optional<persist::FailedPost> find(std::uint64_t from);
  void change_cause(persist::FailedPost post, std::string_view cause);
  void remove(const persist::FailedPost& post);

  void cut();

 private:
  void make_room(std::size_t weight);
  void log(const persist::FailedPost& post);

  Context& context_;
  core::Counts& counts_;
  persist::FailedTotals totals_;
  bool changed_ = false;      // since the last cut
  std::uint64_t oldest_ = 0;  // none has a lower id
  ipc::Deadline next_log_;
};

}  // namespace weir::engine
