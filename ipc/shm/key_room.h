#pragma once

// Shares out the room for new buckets, so that one policy's flood of keys cannot take the room of
// the others. Each policy has a pool of its own, and draws on the common pool when that is empty.
//
// A pool is two words: a count in the roster, which clients only add to, and a mark on the board at
// which they must stop. The daemon keeps working the marks out afresh from the counts. So a client
// that dies between drawing and using a place costs nothing for long, and neither does garbage.

#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

struct KeyPool {
  static KeyPool common(const Segments& segments) {
    return {segments.roster().common_keys, segments.board().key_room.common};
  }
  static KeyPool own(const Segments& segments, PolicyId policy) {
    return {segments.roster().own_keys[raw(policy)], segments.board().key_room.own[raw(policy)]};
  }

  [[nodiscard]] std::uint64_t left() const { return left_after(count.load()); }
  [[nodiscard]] bool draw() const { return left() != 0 && left_after(count.fetch_add(1)) != 0; }

  Shared64& count;
  Shared64& mark;

 private:
  [[nodiscard]] std::uint64_t left_after(std::uint64_t drawn) const {
    const std::uint64_t distance = mark.load() - drawn;
    return distance <= Caps::max_cells ? distance : 0;
  }
};

}  // namespace weir::ipc::inline shm
