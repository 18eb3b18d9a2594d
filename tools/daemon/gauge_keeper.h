#pragma once

// Keeps the board's metrics and gauges up to date, on the sequencer's thread.

#include <deque>

#include "ipc/segments.h"
#include "persist/committer.h"

namespace weir::tools {

class GaugeKeeper {
 public:
  explicit GaugeKeeper(const ipc::Segments& segments);

  void committed(const persist::Batch& batch);
  // Takes in what clients have counted in their lanes.
  void sample(core::Instant now);

 private:
  const ipc::Segments& segments_;
  std::deque<std::uint64_t> commit_micros_;  // the latest commits
  ipc::Gauges gauges_{};
  bool stale_ = false;  // the percentiles are
};

}  // namespace weir::tools
