#pragma once

// Where the daemon stands in the lanes. Each commit stores this, so that a new daemon resumes
// exactly there. A lane is left out once its receipt on the board says the same, so the size
// follows the lanes that are in use, and not those that exist.

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "ipc/shm/segments.h"
#include "ipc/shm/tallies.h"

namespace weir::ipc::inline server {

struct LaneCursor {
  Position read = 0;      // records before it are in the journal, or are commands
  Position released = 0;  // the first command not carried out, or else `read`
  Position done = 0;      // the commands before it are carried out

  // All that came before `position` is dealt with.
  static LaneCursor at(Position position) { return {position, position, position}; }

  bool operator==(const LaneCursor&) const = default;
};

struct LaneCursors {
  [[nodiscard]] std::string encode() const;
  static LaneCursors decode(std::string_view bytes);

  // False if the board has released something that these do not cover, as it has if the store was
  // restored from an older copy.
  [[nodiscard]] bool cover(const Segments& segments) const;
  // From any thread, once a commit holds them: frees the lanes' space.
  void release(const Segments& segments) const;

  std::map<LaneId, LaneCursor> lanes;
  Position sum_of_others = 0;                // of the receipts of the lanes that are left out
  std::map<TallyId, std::uint64_t> tallies;  // those that shared memory may not show yet
};

}  // namespace weir::ipc::inline server
