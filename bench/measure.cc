#include "bench/measure.h"

#include <algorithm>
#include <cstdlib>

namespace weir::bench {

Clock::duration sustained_time() {
  const char* chosen = std::getenv("WEIR_BENCH_SECONDS");  // NOLINT(concurrency-mt-unsafe)
  return std::chrono::seconds{chosen != nullptr ? std::stoi(chosen) : 30};
}

void add_case(const std::string& name, std::function<Figures()> run) {
  const auto once = [run = std::move(run)](benchmark::State& state) {
    while (state.KeepRunning()) {
      try {
        for (const auto& [figure, value] : run()) {
          state.counters[figure] = value;
        }
      } catch (const std::exception& error) {
        state.SkipWithError(error.what());
      }
    }
  };
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library keeps it.
  benchmark::RegisterBenchmark(name.c_str(), once)->Iterations(1)->Unit(benchmark::kSecond);
}

Figures percentiles(std::vector<std::uint32_t>& nanoseconds) {
  std::ranges::sort(nanoseconds);
  const auto at = [&](std::size_t per_mille) {
    return nanoseconds.at(nanoseconds.size() * per_mille / 1000);
  };
  return {{"p50_ns", at(500)}, {"p99_ns", at(990)}, {"p99.9_ns", at(999)}};
}

std::vector<Ratio>& ratios() {
  static std::vector<Ratio> all;
  return all;
}

}  // namespace weir::bench
