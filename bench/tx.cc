#include <fmt/core.h>

#include <deque>

#include "bench/redis.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t tx_heap_cap = 192;  // MiB
// As the peer has them.
constexpr std::size_t starts_per_batch = 500;
constexpr std::size_t most_unfinished = 8000;

// 200 bytes.
std::string state() {
  return fmt::format(R"({{"account":"{:0>32}","amount":1250,"currency":"EUR","note":"{:x>111}"}})",
                     7, "");
}

// A plane with a worker in a process of its own. The step hands its data on, as the peer's does.
class TxBench {
 public:
  TxBench() { cap_heap(scratch.daemon().pid(), tx_heap_cap); }

  // Keeps a bounded number unfinished, and returns once all have come to `status`.
  std::uint64_t start_while(std::string_view pipeline, TxStatus status,
                            const std::function<bool(std::uint64_t)>& more) {
    const std::string data = state();
    const std::vector batch(starts_per_batch, Start{pipeline, data});
    std::deque<Starting> under_way;
    std::uint64_t count = 0;
    // One worker thread takes them in order, so a batch's last stands for all of it.
    const auto settle = [&] {
      const std::uint64_t id = under_way.front().wait(patience).back().id;
      const auto seen = transactions.await_change(id, id, patience);
      if (!seen || seen->status != status || seen->data != data)
        throw std::runtime_error("a transaction went wrong");
      under_way.pop_front();
    };
    for (; more(count); count += starts_per_batch) {
      under_way.push_back(transactions.start_async(batch, patience));
      if (under_way.size() * starts_per_batch >= most_unfinished) settle();
      if (count % (starts_per_batch * 100) == 0)
        peak_heap = std::max(peak_heap, heap_megabytes(scratch.daemon().pid()));
    }
    while (!under_way.empty()) {
      settle();
    }
    return count;
  }

  void verify(std::uint64_t count, std::uint64_t asleep) const {
    const harness::Ran check = scratch.run({"check"});
    const harness::Ran status = scratch.run({"status"});
    // Each has one entry for its start and one for its step, and each pipeline one.
    if (check.status != 0 || std::cmp_not_equal(check.number("entries"), (2 * count) + 2) ||
        std::cmp_not_equal(status.number("tx_sleeping"), asleep) ||
        status.number("tx_queued") + status.number("tx_running") != 0 ||
        !scratch.run({"tx", "list", "--status", "failed"}).out.empty()) {
      throw std::runtime_error(fmt::format("after {}: {}{}", count, check.out, status.out));
    }
  }

  harness::ScratchPlane scratch{
      "pipeline.job.steps = [{ type = 'echo' }]\npipeline.nap.steps = [{ type = 'nap' }, { type = "
      "'echo' }]"};
  Transactions transactions = attach(scratch.name()).transactions();
  double peak_heap = 0;

 private:
  harness::Child worker_{[this] {
    Worker worker(transactions, "main");
    worker.add("echo",
               [](const Step& step) { return StepResult::succeed(std::string(step.data())); });
    worker.add("nap", [](const Step&) { return StepResult::sleep(24h); });
    worker.run();
    return 0;
  }};
};

Figures jobs() {
  TxBench bench;
  const auto start = Clock::now();
  const std::uint64_t count = bench.start_while("job", TxStatus::success, [&](std::uint64_t) {
    return Clock::now() < start + sustained_time();
  });
  const double rate = per_second(count, start);
  bench.verify(count, 0);
  const auto bytes =
      static_cast<double>(std::filesystem::file_size(bench.scratch.data() / "data.mdb"));
  return {{"per_s", rate},
          {"peak_heap_mb", bench.peak_heap},
          {"bytes_each", bytes / static_cast<double>(count)}};
}

Figures one_at_a_time() {
  const TxBench bench;
  const std::string data = state();
  std::uint64_t count = 0;
  const Figures figures = latency([&](std::size_t) {
    std::ignore =
        bench.transactions.await_end(bench.transactions.start({"job", data}).id, patience);
    ++count;
  });
  bench.verify(count, 0);
  return figures;
}

Figures sleepers() {
  TxBench bench;
  const std::uint64_t count = bench.start_while(
      "nap", TxStatus::sleeping, [](std::uint64_t done) { return done < 1'000'000; });
  bench.verify(count, count);
  return {{"asleep", count},
          {"peak_heap_mb", bench.peak_heap},
          {"segments_mb",
           static_cast<double>(bench.scratch.run({"status"}).number("memory_bytes")) / 1e6}};
}

double bullmq_rate(int concurrency, Clock::duration time) {
  const Redis redis(Redis::Disk::synced);
  const harness::Ran ran =
      harness::run_program({"env", std::string("NODE_PATH=") + WEIR_NPM, "node",
                            std::string(WEIR_SOURCE) + "/bench/tx_peer.js", redis.socket(),
                            std::to_string(concurrency), std::to_string(time / 1ms), state()});
  return static_cast<double>(ran.number("jobs")) * 1000 / static_cast<double>(ran.number("millis"));
}

Figures bullmq() {
  std::pair<double, int> best;
  for (const int concurrency : {25, 100, 400, 1600}) {
    best = std::max(best, {bullmq_rate(concurrency, sustained_time() / 8), concurrency});
  }
  const double sustained = bullmq_rate(best.second, sustained_time());
  return {{"per_s", std::max(sustained, best.first)},
          {"sustained_per_s", sustained},
          {"concurrency", best.second}};
}

}  // namespace

void add_tx_cases() {
  add_case("tx/bullmq", bullmq);
  add_case("tx/sustained", jobs);
  add_case("tx/one_at_a_time", one_at_a_time);
  add_case("tx/sleepers", sleepers);
  ratios().push_back({"Transactions over BullMQ", "per_s", "tx/sustained", "tx/bullmq", 10});
}

}  // namespace weir::bench
