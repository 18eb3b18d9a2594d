#pragma once

// Claims and workers, read from shared memory alone. So this also works while no daemon runs.

#include <map>
#include <string>
#include <vector>

#include "core/tx/state.h"
#include "ipc/shm/segments.h"

namespace weir::tx {

// A worker's claim on a transaction.
struct RunningTx {
  core::GroupId group{};
  core::Sequence run{};
  core::Instant step_began;
  std::uint32_t pid = 0;
  std::uint64_t step = 0;
};

// A worker that is running.
struct WorkerRow {
  std::uint32_t pid = 0;
  std::string group;
  std::string version;
  std::uint64_t threads = 0;
  std::vector<std::string> step_types;
};

std::map<core::TxId, RunningTx> survey_claims(const ipc::Segments& segments);
std::vector<WorkerRow> survey_workers(const ipc::Segments& segments);
// How many groups are in use.
std::size_t count_live_groups(const ipc::Segments& segments);

}  // namespace weir::tx
