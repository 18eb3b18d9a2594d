#pragma once

// The transaction workloads, which both sides run.

#include <fmt/core.h>

#include "bench/measure.h"

namespace weir::bench {

// 200 bytes, which each step hands on unchanged.
inline std::string job_data() {
  return fmt::format(R"({{"account":"{:0>32}","amount":1250,"currency":"EUR","note":"{:x>111}"}})",
                     7, "");
}

// Each caller starts a job of three steps and waits for its end. The steps run in another process,
// and each begins only once the result of the one before is on disk.
Figures weir_jobs(std::size_t callers, Clock::duration time);
Figures bullmq_jobs(std::size_t callers, Clock::duration time);
Figures restate_jobs(std::size_t callers, Clock::duration time);

// Jobs of one step, started in batches.
Figures bullmq_batches();

}  // namespace weir::bench
