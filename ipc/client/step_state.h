#pragma once

// A job that a worker's thread is running, behind the Step that its step types see.

#include <mutex>
#include <string>

#include "core/tx/state.h"
#include "ipc/client/tx_reporter.h"
#include "weir/worker.h"

namespace weir {

struct Step::State {
  [[nodiscard]] std::uint64_t steps_done() const { return index - tx.frames.back().step; }
  // Fills in what says which run it is about, and how far that has come.
  [[gnu::visibility("hidden")]] void report(core::TxReport report) const;

  ipc::Board& board;
  ipc::TxReporter& reporter;
  ipc::Job& job;
  core::TxState tx;
  std::uint64_t index = tx.frames.back().step;
  const core::Action* action = nullptr;
  std::mutex job_mutex{};  // for the threads that a step may start
};

}  // namespace weir
