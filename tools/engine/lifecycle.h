#pragma once

// The engine's steps in what concerns the whole plane: its opening, a reload, a change of its clock
// and its end. The daemon puts them in order with the steps of the systems and links. Each call
// returns once its step is published, and most wait for as long as the store takes.

#include <mutex>
#include <span>

#include "tools/engine/service.h"
#include "tools/engine/tasks.h"

namespace weir::engine {

class Lifecycle {
 public:
  Lifecycle(Sequencer& sequencer, Service& service);

  // Held throughout an opening, a reload or a change of the clock, so that only one runs at a time.
  // Throws `unavailable` if an earlier one is waiting for a store that does not commit.
  [[nodiscard]] std::unique_lock<std::mutex> begin_change() const;

  // Commits what a new plane needs before clients attach, and what stalled writers left behind.
  void publish_recovered();
  void admit_clients();

  // While it lives, Tasks::between_reloads waits.
  class Reloading {
   public:
    explicit Reloading(const Lifecycle& lifecycle);
    Reloading(const Reloading&) = delete;
    Reloading& operator=(const Reloading&) = delete;
    ~Reloading();

   private:
    Sequencer& sequencer_;
  };

  // In one task: runs every check, and then applies the caps, every part and the retention. Except
  // at a start, it throws `unavailable` if the store is not committing.
  void reconfigure(std::span<const Reconfiguration> parts, const ipc::Caps& caps,
                   persist::Retention retention, bool at_start);

  // Lets data expire while the first `reconfigure` still waits for the store.
  void set_retention_early(persist::Retention retention);

  // Moves a manual clock by `step`, lets the systems catch up, and returns the new time.
  core::Instant advance_clock(core::Duration step, const persist::Heartbeat& heartbeat);

  // Removes all that has expired, and not only a slice of it.
  void remove_expired(const persist::Heartbeat& heartbeat);

  // A reset of a real clock has these four steps. The first is stored, so that the next daemon can
  // repeat the rest if this one ends between them. `step_clock` returns the step.
  void begin_reset();
  core::Duration step_clock();
  void rewind_systems(const persist::Heartbeat& heartbeat);
  void end_reset();

  // Publishes all that is accepted, and removes the segments if no client needs them. If the store
  // is not committing, the segments keep what was accepted.
  void close();

 private:
  void flush_indexes();
  bool take_in_the_rest(bool unused, bool& settled);

  Sequencer& sequencer_;
  Service& service_;
  Tasks<Engine> tasks_;
  ipc::Board& board_;
};

}  // namespace weir::engine
