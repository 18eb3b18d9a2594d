#pragma once

// Writes the rows that trail the journal, in rounds. A round covers everything up to the entry at
// which it began, and that entry becomes the checkpoint when the round ends. Its rows ride along
// with the commits, a slice at a time, so no commit grows with the round.

#include <cstdint>

#include "ipc/shm/futex.h"
#include "persist/store/progress.h"
#include "tools/engine/system_list.h"

namespace weir::engine {

class IndexFlush {
 public:
  explicit IndexFlush(const SystemList& systems) : systems_(systems) {}

  // About how much room the rows need that are still to be written.
  [[nodiscard]] std::uint64_t owed_bytes() const;

  // Asks for a round that begins at the next commit or later, and returns its number.
  std::uint64_t request() { return requested_ = begun_ + 1; }
  [[nodiscard]] bool finished(std::uint64_t round) const { return finished_ >= round; }
  // Asks for the daemon's first round, unless that has begun. True once it has written the rows of
  // each system that `holds_places`.
  bool store_places() {
    if (begun_ == 0) request();
    return placed_;
  }

  // `progress` is that of the last commit.
  [[nodiscard]] bool has_work(const persist::Progress& progress, ipc::Deadline real_now) const;

  // Has each system add a slice to the batch that has just been cut, whose `progress` this is. At
  // a round's end it moves the checkpoint.
  void add_slice(persist::Progress& progress, ipc::Deadline real_now);

 private:
  void for_each_writer(const auto& visit) const;

  const SystemList& systems_;
  std::uint64_t requested_ = 0;
  std::uint64_t begun_ = 0;
  std::uint64_t finished_ = 0;
  bool placed_ = false;
  ipc::Deadline began_at_ = ipc::Deadline::clock::now();
  core::Sequence covers_{};  // by the round under way
};

}  // namespace weir::engine
