#pragma once

// The first phase of a start: finds or makes shared memory that agrees with the store. The second
// is Engine::recover, in which the systems rebuild their memory and the lanes are read.

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "ipc/server/growth.h"
#include "ipc/server/lane_cursors.h"
#include "ipc/shm/segments.h"
#include "persist/store/progress.h"
#include "persist/store/store.h"

namespace weir::engine {

// For a system that has a say in the first phase, which comes before any System exists.
class StoredState {
 public:
  virtual ~StoredState() = default;

  // Reads what the other functions need. It is called before any of them.
  virtual void load(const persist::Snapshot& snapshot) = 0;

  // False if the board shows something that the store lacks, so that it must be replaced.
  [[nodiscard]] virtual bool accounts_for(const ipc::Board& board) const = 0;

  // Before new segments are made. Throws `bad_input` if the caps leave no room for what is stored.
  virtual void fit_into(const ipc::Caps& caps) = 0;

  // Writes what is stored to segments that are new, or `kept` from the last daemon.
  virtual void post(ipc::Growth& growth, const ipc::Segments& segments,
                    const persist::Snapshot& snapshot, bool kept) = 0;

  // See WrittenBehind::owed_bytes.
  [[nodiscard]] virtual std::uint64_t owed_bytes() const = 0;
};

struct Recovered {
  std::unique_ptr<ipc::Segments> segments;  // in the state `building` if they are new
  std::unique_ptr<ipc::Growth> growth;
  persist::Progress progress;
  ipc::LaneCursors cursors;
  std::uint64_t owed_bytes = 0;
};

// Keeps the plane's segments if they carry on from the store, whatever their sizes. Otherwise
// it retires them, and builds new ones from the store. It sets the plane's clock.
Recovered recover_segments(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                           const persist::Store& store, const ipc::Caps& caps,
                           std::optional<core::Instant> manual_time,
                           std::span<StoredState* const> states);

}  // namespace weir::engine
