#pragma once

// A system is one kind of thing that a plane keeps, with its state in the daemon's memory. This is
// all that the engine knows of one. A system overrides only the hooks that it needs.
//
// The engine calls each hook on every system in the order of the list that it was given, and on the
// sequencer's thread unless a comment says otherwise. No hook but `apply_post` runs for each lane
// record: a system that has records of its own gives the lanes an ipc::RecordSink in `recover`.

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "core/base/failure.h"
#include "ipc/shm/futex.h"
#include "persist/commit/committer.h"
#include "tools/engine/census.h"
#include "tools/engine/context.h"
#include "tools/engine/request.h"
#include "tools/engine/written_behind.h"
#include "weir/feed.h"

namespace weir::engine {

struct Identity {
  std::string_view name;  // in the change feed
  core::SystemId id{};    // it owns the 32 kinds of journal entry and lane record from 32 * id on
  std::vector<VerbRule> verbs{};
  std::vector<std::string_view> feed_kinds{};  // what the change feed calls its entries
};

// Puts one system's journal entries into words for the change feed. Both calls throw `damaged` for
// a kind that the system does not have, or if the store lacks something that the entry names.
class EntryDescriber {
 public:
  virtual ~EntryDescriber() = default;

  // One of the system's `feed_kinds`.
  [[nodiscard]] virtual std::string_view kind_of(const core::Frame& frame) const = 0;
  virtual void add_fields(const core::Frame& frame, Change& change) = 0;
};

// For `kind_of`, where `names` lists the kinds in the order of their stored values from `first` on.
std::string_view name_of_kind(const core::Frame& frame, std::uint8_t first,
                              std::span<const std::string_view> names);

struct Turn {
  ipc::Deadline real_now;
  core::Instant now;          // on the plane's clock
  bool disk_full = false;     // only work that frees space may go on
  bool journal_full = false;  // work that adds journal entries must wait for a commit
};

class System {
 public:
  System() = default;
  System(const System&) = delete;
  System& operator=(const System&) = delete;
  virtual ~System() = default;

  // From any thread. It never changes.
  [[nodiscard]] virtual Identity identity() const = 0;

  // --- Recovery, before any thread runs. A constructor only wires the system's parts together.

  // Rebuilds the system's memory from the store, and makes its part of shared memory agree. No lane
  // has been read yet.
  virtual void recover() {}

  // The records that were accepted before the restart have been read, as far as the disk has room.
  // From now on the system may write to the daemon's lane.
  virtual void resume() {}

  // --- Requests from the channel.

  // For one of the system's own verbs. If it throws a core::Failure it must have changed nothing,
  // which the engine checks. Only `damaged` may be thrown between two of a request's changes.
  virtual Outcome perform(const Request& request);

  // Whether it is a large request of which a part is stored, so that it can no longer be refused.
  [[nodiscard]] virtual bool has_begun(const ipc::RequestHeader& /*header*/) { return false; }

  // Whether a read must wait for the changes that its session sent before it.
  [[nodiscard]] virtual bool reads_in_order(ipc::Verb /*verb*/, std::string_view /*body*/) const {
    return false;
  }

  // For a post with one of the system's own verbs. It runs whenever the lanes are read, which is
  // first between `recover` and `resume`. If it throws a core::Failure it must have changed
  // nothing, as with `perform`, and the post is kept for an operator.
  virtual Posted apply_post(ipc::Verb verb, std::string_view request, core::Instant now);

  // Whether it is carrying out a large request.
  [[nodiscard]] virtual bool has_large_request() const { return false; }

  // --- Work of its own. Each call does a bounded amount.

  // Carries out commands that came through the lanes. Returns how many slots it read or wrote.
  virtual std::size_t run_commands() { return 0; }

  // In each turn of the sequencer. True if there is more to do at once.
  virtual bool turn(const Turn& /*turn*/) { return false; }

  // Five times a second, also while the disk is full.
  virtual void tick(core::Instant /*now*/) {}

  // When `turn` next has work that cannot wait for a tick.
  [[nodiscard]] virtual core::Instant next_due() const { return core::never; }

  // After each look for expired data, for a system that shows on the board how far that lags.
  virtual void show_lag(const persist::ExpiryLag& /*lag*/) {}

  // --- Batches.

  // Whether it needs a commit now, although it has written nothing to the journal or the draft.
  [[nodiscard]] virtual bool wants_commit(ipc::Deadline /*real_now*/) const { return false; }

  // Whether it has put so much into the batch that further requests should go into the next one.
  [[nodiscard]] virtual bool fills_batch() const { return false; }

  // Hands other systems whatever must be in the same commit. All run before the first `cut`.
  virtual void before_cut() {}

  // The batch is complete. Adds what the system still holds for it, with its counts.
  virtual void cut(persist::Batch& /*batch*/, ipc::Deadline /*real_now*/) {}

  // Null unless it has such rows.
  virtual WrittenBehind* written_behind() { return nullptr; }

  // Once for each `cut`, in order, when that batch is published and before its requests are
  // answered. Shows the batch in shared memory. True if clients that wait there should be woken.
  virtual bool committed(const persist::Batch& /*batch*/) { return false; }

  // --- Each of these is called again, with a commit between the calls, until it is true.

  // A manual clock has moved to `now`. Does all that has fallen due.
  virtual bool catch_up(core::Instant /*now*/) { return true; }

  // The clock was set back, to `now`. Brings back the times that the system has stored.
  virtual bool rewind(core::Instant /*now*/) { return true; }

  // The daemon is stopping. Writes whatever would otherwise be left for the next start.
  virtual bool wind_down() { return true; }

  // Comes once before `rewind`, in the batch that sets the clock back by `step`.
  virtual void clock_set_back(core::Duration /*step*/, core::Instant /*now*/) {}

  // --- From any thread, so they must not read the system's memory.

  // Checks the system's tables against each other and against the journal.
  virtual void audit(const persist::Snapshot& /*snapshot*/, persist::Audit& /*audit*/,
                     const persist::Heartbeat& /*heartbeat*/) const {}

  // Null unless it keeps items both in memory and in the store.
  [[nodiscard]] virtual std::unique_ptr<Census> census() { return nullptr; }

  // It does not outlive the snapshot.
  [[nodiscard]] virtual std::unique_ptr<EntryDescriber> describer(
      const persist::Snapshot& snapshot) const = 0;
};

}  // namespace weir::engine
