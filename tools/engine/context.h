#pragma once

// What the engine lends to every system. Only the sequencer's thread may use it.

#include <cstddef>
#include <cstdint>

#include "core/base/journal_block.h"
#include "ipc/server/growth.h"
#include "ipc/server/lane_merge.h"
#include "ipc/shm/plane_clock.h"
#include "persist/seen/ids.h"
#include "persist/store/draft.h"
#include "persist/store/progress.h"
#include "tools/engine/allowance.h"

namespace weir::engine {

// Batches are numbered from 1 at each start, so batch 0 is always published.
class BatchNumbers {
 public:
  [[nodiscard]] std::uint64_t being_built() const { return being_built_; }
  [[nodiscard]] bool is_published(std::uint64_t batch) const { return batch <= published_; }

  // For the engine.
  void note_cut() { ++being_built_; }
  void note_published() { ++published_; }

 private:
  std::uint64_t being_built_ = 1;
  std::uint64_t published_ = 0;
};

struct Context {
  // How many bytes of rows one kind of work may read or write in one turn of the sequencer.
  static constexpr std::size_t slice_bytes = 4U << 20U;

  Context(ipc::Growth& memory, const ipc::Segments& shared, const persist::Store& stored_in,
          const persist::Progress& progress, const ipc::LaneCursors& cursors);

  const ipc::Segments& segments;
  ipc::Growth& growth;
  const persist::Store& store;
  const persist::Progress stored;  // what the last daemon's last commit left
  const ipc::PlaneClock clock;

  // These three make up the batch that is being built.
  core::JournalWriter journal;
  persist::Draft draft;
  persist::SeenIds seen;

  ipc::LaneMerge lanes;
  Allowance allowance;  // of the batch that is being built
  BatchNumbers batches;
  // A system that reads large rows adds their sizes, so that a turn stops after a slice of them.
  std::size_t bytes_read = 0;
  core::Duration reply_lag{};  // by how much the oldest stored reply is overdue for expiry
};

}  // namespace weir::engine
