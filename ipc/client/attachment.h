#pragma once

// One set of segments, this process's entry in their roster, and its ends of their lanes. Finding a
// lane takes no lock.
//
// The board says how many lanes callers may fill while they wait for commits. The last eighth of
// those, and any beyond them, are *kept* for modest callers, so that a flood leaves room for all
// the others. A thread is not modest while it writes half a lane in a second, nor after it has
// filled a kept lane, until that is published.

#include <array>
#include <memory>

#include "ipc/client/held_lane.h"

namespace weir::ipc {

// What a thread remembers of its calls through one client.
struct LaneHabit {
  HeldLane* last = nullptr;
  std::uint64_t written = 0;  // bytes, ever
  // For its pace: when that was last measured, and what it had written then.
  Deadline measured_at{};
  std::uint64_t written_when_measured = 0;
  Deadline flooding_until{};
  std::uint64_t written_before_kept = 0;  // when it went to the kept lanes
  // The kept lane that it last left full, and where that ended.
  const HeldLane* filled = nullptr;
  Position filled_to = 0;
};

struct Attachment {
  struct Lent {
    HeldLane* held = nullptr;
    bool roomy = false;  // if not, it serves only a call that writes little or nothing
  };

  Attachment(std::unique_ptr<Segments> opened, Owner enrolled, std::uint64_t number);
  Attachment(const Attachment&) = delete;
  Attachment& operator=(const Attachment&) = delete;
  ~Attachment();

  // Takes hold of a lane, which is still to be checked. If no free lane has room it adds one, or
  // else waits a moment for the calls that hold those with room. Null if it has none by then.
  // `record_size` matters only for a long record.
  Lent lend(LaneHabit& habit, std::size_t record_size = 0);

  // Calls `visit` with each lane that this process has ever held.
  void visit_lanes(const auto& visit) const {
    for (std::size_t id = 1, last = highest_.load(); id <= last; ++id) {
      if (HeldLane* const held = lanes_[id].load()) visit(*held);
    }
  }

  // From now on no call begins on these segments.
  void leave();
  [[nodiscard]] bool left() const { return left_.load(); }
  // Whether a call that began before is still going on.
  [[nodiscard]] bool in_use() const;
  // In a forked child. The entry in the roster and what was written are the parent's.
  void disown();

  const std::unique_ptr<Segments> segments;
  const Owner owner;
  const std::uint64_t serial;  // unique in the process
  bool let_go = false;         // its segments are zeros now; under the process's mutex
  // While calls find no room: when to check next whether the segments have been replaced.
  std::atomic<Deadline> next_look{};

 private:
  struct Search;
  class Wait;

  [[nodiscard]] bool is_flooding(LaneHabit& habit) const;
  [[nodiscard]] bool has_filled_kept(LaneHabit& habit, std::size_t open) const;
  HeldLane* hold(LaneId id);
  HeldLane* find_roomy(Search& search);
  [[nodiscard]] bool add_lane(const Search& search) const;
  HeldLane* find_any(const Search& search);

  std::array<std::atomic<HeldLane*>, max_lanes + 1> lanes_{};
  std::atomic<std::size_t> highest_{0};
  std::atomic<bool> left_{false};
  std::atomic<unsigned> searching_{0};  // threads in `lend`
  std::atomic<Deadline> no_waiting_until_{};
  std::atomic<Owner> nobodys_lane_{};  // see `disown`
};

// Asks the daemon to commit at once.
void hurry_daemon(const Segments& segments);

}  // namespace weir::ipc
