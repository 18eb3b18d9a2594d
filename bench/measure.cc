#include "bench/measure.h"

#include <algorithm>
#include <cstdlib>

#include "tools/harness/scratch_plane.h"

namespace weir::bench {

int setting(const char* variable, int usual) {
  const char* chosen = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
  return chosen != nullptr ? std::stoi(chosen) : usual;
}

Clock::duration sustained_time() { return std::chrono::seconds{setting("WEIR_BENCH_SECONDS", 30)}; }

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
  benchmark::RegisterBenchmark(name.c_str(), once)->Iterations(1)->Unit(benchmark::kSecond);
}

void add_in_turns(const std::vector<std::pair<std::string, std::function<Figures()>>>& cases) {
  for (int left = setting("WEIR_BENCH_ROUNDS", 3); left > 0; --left) {
    for (const auto& [name, run] : cases) {
      add_case(name, run);
    }
  }
}

double median(std::vector<double> samples) {
  std::ranges::sort(samples);
  return samples.at(samples.size() / 2);
}

Figures percentiles(std::vector<std::uint32_t>& nanoseconds) {
  std::ranges::sort(nanoseconds);
  const auto at = [&](std::size_t per_mille) {
    return nanoseconds.at(nanoseconds.size() * per_mille / 1000);
  };
  return {{"p50_ns", at(500)}, {"p99_ns", at(990)}, {"p99.9_ns", at(999)}};
}

Figures latency_at(std::uint64_t rate, Clock::duration time, const std::function<void()>& call) {
  const Clock::duration interval = Clock::duration{std::chrono::seconds{1}} / rate;
  std::vector<std::uint32_t> samples(static_cast<std::size_t>(time / interval));
  auto due = Clock::now();
  for (std::uint32_t& sample : samples) {
    due += interval;
    while (Clock::now() < due) {
      // A sleep would end too late.
    }
    call();
    sample = static_cast<std::uint32_t>(std::min<Clock::rep>((Clock::now() - due).count(), ~0U));
  }
  return percentiles(samples);
}

std::vector<Ratio>& ratios() {
  static std::vector<Ratio> all;
  return all;
}

}  // namespace weir::bench
