#pragma once

// The commands that have been read from the lanes and are still to be carried out.
//
//  1. A caller draws a *ticket* from one shared count before it sends a command. So if one call
//     returned before another began, its ticket is the lower, whichever lanes they used.
//  2. The ticket is in the record, and the record stays in its lane until the command's outcome is
//     published. A new daemon therefore finds the same order.
//  3. A ticket is *ripe* if every lane's commands were read after it, or a higher one, was seen.
//     Nothing that came before it can then still be unread. No ticket is ever waited for, so a
//     caller that stalls or dies with one holds nobody up.
//  4. A command that cannot be carried out yet holds up the rest of its lane, and the commands for
//     the same keys in other lanes.

#include <boost/unordered/unordered_flat_map.hpp>
#include <deque>
#include <functional>
#include <map>

#include "ipc/shm/record.h"

namespace weir::ipc::inline server {

class CommandQueue {
 public:
  enum class Turn : std::uint8_t {
    done,     // and `drop_before` has been called for it
    blocked,  // this one must wait
    stop,     // all must wait
  };

  void push(LaneId lane, Position position, const Record& record);
  void drop_before(LaneId lane, Position end);

  [[nodiscard]] bool empty() const { return by_key_.empty(); }
  // Whether a command waits for a key with that hash.
  [[nodiscard]] bool waits_for(std::uint32_t key_hash) const { return by_key_.contains(key_hash); }
  // Where the lane's oldest command is, or `none` if it has no command.
  [[nodiscard]] Position first_or(LaneId lane, Position none) const {
    const auto found = lanes_.find(lane);
    return found == lanes_.end() ? none : found->second.front().position;
  }
  [[nodiscard]] std::uint64_t highest_ticket() const { return highest_; }

  // Offers the commands with tickets up to `ripe`, lowest first.
  void serve(std::uint64_t ripe, const std::function<Turn(LaneId, Position)>& run);

 private:
  struct Waiting {
    Position position;
    std::uint64_t ticket;
    std::uint32_t key_hash;
  };

  std::map<LaneId, std::deque<Waiting>> lanes_;                   // those that have any
  boost::unordered_flat_map<std::uint32_t, std::size_t> by_key_;  // how many wait
  std::uint64_t highest_ = 0;
};

}  // namespace weir::ipc::inline server
