#include "bench/measure.h"

#include <algorithm>
#include <cstdlib>
#include <future>

#include "tools/harness/scratch_plane.h"

namespace weir::bench {

int setting(const char* variable, int usual) {
  const char* chosen = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
  return chosen != nullptr ? std::stoi(chosen) : usual;
}

Clock::duration sustained_time() { return std::chrono::seconds{setting("WEIR_BENCH_SECONDS", 30)}; }

void add_case(const std::string& name, Case run) {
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

void add_in_turns(const std::vector<std::pair<std::string, Case>>& cases) {
  for (int left = setting("WEIR_BENCH_ROUNDS", 3); left > 0; --left) {
    for (const auto& [name, run] : cases) {
      add_case(name, run);
    }
  }
}

std::uint64_t repeat_in_threads(std::size_t threads, Clock::duration time, const ThreadCall& call) {
  const auto repeat = [&call, end = Clock::now() + time](std::size_t thread) {
    std::uint64_t made = 0;
    while (Clock::now() < end) {
      call(thread, made++);
    }
    return made;
  };
  std::vector<std::future<std::uint64_t>> running;
  while (running.size() < threads) {
    running.push_back(std::async(std::launch::async, repeat, running.size()));
  }
  std::uint64_t calls = 0;
  for (std::future<std::uint64_t>& thread : running) {
    calls += thread.get();
  }
  return calls;
}

Figures at_best(std::initializer_list<std::size_t> settings, Clock::duration time,
                const std::function<double(std::size_t setting, Clock::duration time)>& rate_with) {
  std::pair<double, std::size_t> best;
  for (const std::size_t tried : settings) {
    best = std::max(best, {rate_with(tried, time / 10), tried});
  }
  const double sustained = rate_with(best.second, time);
  return {{"per_s", std::max(sustained, best.first)},
          {"sustained_per_s", sustained},
          {"setting", best.second}};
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
