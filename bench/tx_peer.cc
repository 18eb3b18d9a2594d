// The same jobs in BullMQ and in Restate, both of which are driven from Node.

#include "bench/redis.h"
#include "bench/tx.h"

namespace weir::bench {
namespace {

// The script is given `words`, the time and the data. `command` is what comes before `node`.
double jobs_a_second(const std::string& script, const harness::Words& words, Clock::duration time,
                     harness::Words command = {}) {
  command.insert(command.end(), {"env", std::string("NODE_PATH=") + WEIR_NPM, "node",
                                 std::string(WEIR_SOURCE) + "/bench/" + script});
  command.insert(command.end(), words.begin(), words.end());
  command.insert(command.end(), {std::to_string(time / std::chrono::milliseconds{1}), job_data()});
  const harness::Ran ran = harness::run_program(command);
  return static_cast<double>(ran.number("jobs")) * 1000 / static_cast<double>(ran.number("millis"));
}

}  // namespace

Figures bullmq_jobs(std::size_t callers, Clock::duration time) {
  const Redis redis(Disk::synced);
  return {{"per_s", jobs_a_second("job_peer.js",
                                  {"bullmq", redis.socket(), std::to_string(callers)}, time)}};
}

// At each start, Restate's server asks GitHub for its latest release, and no setting stops that. So
// it runs in a network of its own, with nothing but loopback. Its processes all end with the
// script.
Figures restate_jobs(std::size_t callers, Clock::duration time) {
  const harness::ScratchDirectory data(harness::scratch_disk());
  const harness::Words isolated{"unshare",
                                "--map-root-user",
                                "--net",
                                "--pid",
                                "--kill-child",
                                "sh",
                                "-c",
                                R"(ip link set lo up && exec "$@")",
                                "sh"};
  return {{"per_s", jobs_a_second("job_peer.js", {"restate", data.path(), std::to_string(callers)},
                                  time, isolated)}};
}

Figures bullmq_batches() {
  return at_best(
      {25, 100, 400, 1600}, sustained_time(), [](std::size_t concurrency, Clock::duration time) {
        const Redis redis(Disk::synced);
        return jobs_a_second("batch_peer.js", {redis.socket(), std::to_string(concurrency)}, time);
      });
}

}  // namespace weir::bench
