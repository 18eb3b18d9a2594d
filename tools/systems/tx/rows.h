#pragma once

// What the service lists of transactions, groups and pipelines. json.h turns these into JSON.

#include <optional>
#include <string>
#include <vector>

#include "core/tx/group_rules.h"
#include "core/tx/schedule.h"
#include "weir/tx.h"

namespace weir::tx {

struct TransactionRow {
  struct Running {
    core::Duration age{};  // of the present step
    std::uint32_t worker_pid = 0;
  };

  TxDetails summary;  // without its data, progress and switches, which may be large
  std::optional<Running> running{};
};

struct GroupRow {
  std::string name;
  bool in_use = false;
  bool paused = false;
  std::uint64_t queued = 0;  // without those that are running
  std::uint64_t running = 0;
  std::int64_t workers = 0;
  core::RunLimits limits{};  // with the defaults filled in
  std::uint64_t held = 0;    // those of the queued that stand in lines
  core::GroupRules rules{};
};

struct PipelineRow {
  std::string name;
  core::PipelineVersion version{};
  std::string group;
  bool configured = false;  // it comes from the configuration
  std::vector<std::string> step_types{};
  std::uint64_t compensate_on = 0;
  std::vector<std::string> warnings{};
};

struct ScheduleRow {
  core::Schedule schedule;
  std::optional<core::Instant> next;
};

}  // namespace weir::tx
