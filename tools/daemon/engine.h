#pragma once

#include <optional>

#include "core/bucket_books.h"
#include "ipc/lane_merge.h"
#include "persist/seen_ids.h"
#include "tools/daemon/bucket_keeper.h"
#include "tools/daemon/bucket_sink.h"
#include "tools/daemon/bucket_sweeper.h"
#include "tools/daemon/checkpoint.h"
#include "tools/daemon/gauge_keeper.h"
#include "tools/daemon/recovery.h"

namespace weir::tools {

// All that the sequencer's thread owns, wired together. No other thread touches it.
struct Engine {
  // Takes in all that was accepted before the last daemon ended.
  Engine(const Recovered& from, const persist::Store& store);

  const ipc::Segments& segments;
  ipc::PlaneClock clock;
  core::JournalWriter journal;
  core::BucketBooks books;
  persist::SeenIds seen;
  BucketSink sink;
  ipc::LaneMerge merge;
  BucketSweeper sweeper;
  Checkpoint checkpoint;
  BucketKeeper keeper;
  GaugeKeeper gauges;

  std::optional<core::Duration> retention;  // nothing expires until it is configured
  bool expiring = false;                    // the next commit removes expired data

 private:
  ipc::LaneMerge& recovered_merge(const Recovered& from);
};

}  // namespace weir::tools
