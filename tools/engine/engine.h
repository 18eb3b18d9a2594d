#pragma once

#include <optional>
#include <vector>

#include "tools/engine/clock_watch.h"
#include "tools/engine/context.h"
#include "tools/engine/gauges.h"
#include "tools/engine/index_flush.h"
#include "tools/engine/posts.h"
#include "tools/engine/refusal_log.h"
#include "tools/engine/request_runner.h"
#include "tools/engine/system_list.h"

namespace weir::engine {

// All that the sequencer works on. Only one thread at a time touches it, and only code in this
// folder sees it.
struct Engine {
  Engine(Context& shared, std::vector<System*> in_order);

  // The second phase of a start; recovery.h has the first. It rebuilds the systems' memory, and
  // takes in what was accepted before the last daemon ended, as far as the store has room for it.
  void recover(const ipc::LaneCursors& cursors, bool disk_full);

  // Lets the lanes be read for the next batch, as far as the disk has room, or else not at all.
  void ration_lanes(bool admitting) const;

  // Steps the clock to the host's time, and returns the step. Then call `rewind` until it is true,
  // with a commit after each call, to bring back the times that each system has stored.
  core::Duration reset_clock();
  bool rewind();

  // See System::before_cut.
  void before_cut() const;

  Context& context;
  Posts posts;
  const SystemList systems;
  ClockWatch clock_watch;
  IndexFlush index_flush;
  RequestRunner requests;
  Gauges gauges;
  RefusalLog refusal_log;
  std::optional<persist::Retention> retention;  // nothing expires until it is configured
  bool expiring = false;                        // the next commit removes expired data
};

}  // namespace weir::engine
