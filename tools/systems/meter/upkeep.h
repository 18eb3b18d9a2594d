#pragma once

// Keeps the rollups, the unique values and the trace filters up with the published events, and
// prunes what no meter needs. It works on a full disk too, since retention waits for it.

#include <mutex>
#include <stop_token>

#include "persist/meter/rollups.h"
#include "persist/meter/sweep.h"
#include "persist/store/audit.h"
#include "tools/engine/service.h"
#include "tools/engine/tasks.h"
#include "tools/systems/meter/config.h"

namespace weir::meter {

class System;

// Any thread may call.
class Upkeep {
 public:
  static constexpr std::chrono::seconds pause{2};

  Upkeep(engine::Service& plane, engine::Tasks<System> tasks) : plane_(plane), tasks_(tasks) {}

  void configure(const Config& config);
  // Does all that is due when it is called.
  void catch_up(const persist::Heartbeat& heartbeat, const std::stop_token& stop);

 private:
  bool take_step(core::Sequence end, const auto& step);
  bool prune_some();
  void show_lag() const;

  engine::Service& plane_;
  engine::Tasks<System> tasks_;
  std::timed_mutex mutex_;
  std::vector<std::string> metered_fields_;
  persist::RollupSweep rollups_;
  std::map<std::string, persist::UniqueIndex> uniques_;  // by their cursors
};

}  // namespace weir::meter
