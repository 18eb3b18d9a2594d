#pragma once

#include <cstdint>

#include "core/base/ids.h"
#include "persist/store/progress.h"

namespace weir::engine {

// Rows that are written later than the journal entries that they follow from, such as the latest
// state of each bucket. IndexFlush writes them in rounds. After a restart, their system replays the
// journal from the checkpoint, which is the last entry that a finished round covered.
class WrittenBehind {
 public:
  virtual ~WrittenBehind() = default;

  // Whether so much has piled up that a round should begin before its time.
  [[nodiscard]] virtual bool wants_round() const { return false; }

  // The round must leave the rows complete up to `covers`, which is the journal's last entry.
  virtual void begin_round(core::Sequence covers) = 0;

  // Adds a bounded part of the round to the batch that has just been cut. True once there is no
  // more.
  virtual bool write_slice() = 0;

  // Whether its rows must be stored before clients may use new shared memory, since they say where
  // things are in it.
  [[nodiscard]] virtual bool holds_places() const { return true; }

  // The batch that holds the round's last slice also holds `progress`.
  virtual void end_round(persist::Progress& /*progress*/) {}

  // About how much room the rows need that are still to be written, if that may be much.
  [[nodiscard]] virtual std::uint64_t owed_bytes() const { return 0; }
};

}  // namespace weir::engine
