#include "bench/measure.h"

#include <algorithm>
#include <cstdlib>

#include "tools/harness/scratch_plane.h"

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
  benchmark::RegisterBenchmark(name.c_str(), once)->Iterations(1)->Unit(benchmark::kSecond);
}

double median(std::vector<double> samples) {
  std::ranges::sort(samples);
  return samples.at(samples.size() / 2);
}

void await_indexes(const harness::ScratchPlane& scratch, const Plane& plane) {
  if (plane.sync(patience) != Sync::published) throw std::runtime_error("sync failed");
  // Listing any policy waits for a checkpoint.
  if (scratch.run({"bucket", "list"}).status != 0) throw std::runtime_error("no checkpoint");
}

double stored_bytes_each(const harness::ScratchPlane& scratch, std::uint64_t records) {
  return static_cast<double>(std::filesystem::file_size(scratch.data() / "data.mdb")) /
         static_cast<double>(records);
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
