#pragma once

// Logs the first refusal of each spell, for each cause. A *spell* ends after ten seconds without
// one, and its total is logged then.

#include <array>

#include "ipc/shm/futex.h"
#include "ipc/shm/segments.h"

namespace weir::engine {

class RefusalLog {
 public:
  // Refusals that came while no daemon ran are logged too.
  explicit RefusalLog(const ipc::Segments& segments);

  void tick(ipc::Deadline now);

 private:
  struct Cause {
    std::uint64_t seen = 0;
    std::uint64_t in_spell = 0;
    ipc::Deadline last{};
  };

  const ipc::Segments& segments_;
  std::array<Cause, ipc::refusal_kinds> causes_;
};

}  // namespace weir::engine
