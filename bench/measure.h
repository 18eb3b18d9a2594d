#pragma once

// What all the benchmarks share: how long to run, how to time, and how ratios are declared.

#include <benchmark/benchmark.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "tools/harness/scratch_plane.h"
#include "weir/plane.h"

namespace weir::bench {

using Clock = std::chrono::steady_clock;

inline constexpr std::chrono::milliseconds patience = std::chrono::seconds{60};

// A thread can have one lane's worth of changes waiting for the disk, so a plane for a few very
// busy threads has few, large lanes.
inline constexpr std::string_view large_lanes = "plane.lanes = 3\nplane.lane_size = '8MiB'\n";

// The number in an environment variable, if it is set.
int setting(const char* variable, int usual);

// For a sustained rate: 30 s, or $WEIR_BENCH_SECONDS. Side figures get a third of it.
Clock::duration sustained_time();
inline Clock::duration side_time() { return sustained_time() / 3; }

// A case's figures, by name.
using Figures = std::map<std::string, double>;

// Registers a case that runs once and times itself. It throws if its work turns out wrong.
void add_case(const std::string& name, std::function<Figures()> run);
// Registers cases that take turns, for three rounds or $WEIR_BENCH_ROUNDS.
void add_in_turns(const std::vector<std::pair<std::string, std::function<Figures()>>>& cases);

inline double per_second(std::uint64_t count, Clock::time_point start) {
  return static_cast<double>(count) / std::chrono::duration<double>(Clock::now() - start).count();
}

inline double millis_since(Clock::time_point start) {
  return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}
double median(std::vector<double> samples);

using harness::cap_heap;
using harness::heap_megabytes;

// Sorts the samples.
Figures percentiles(std::vector<std::uint32_t>& nanoseconds);

// Times calls one by one, so each sample includes one reading of the clock.
Figures latency(const auto& call) {
  constexpr std::size_t most_samples = 20'000'000;
  std::vector<std::uint32_t> samples;
  samples.reserve(most_samples);
  for (const auto end = Clock::now() + side_time();
       samples.size() < most_samples && Clock::now() < end;) {
    for (int i = 0; i < 1000; ++i) {
      const auto start = Clock::now();
      call(samples.size());
      samples.push_back(static_cast<std::uint32_t>((Clock::now() - start).count()));
    }
  }
  return percentiles(samples);
}

// The median time of a call, from runs of them, so that the timer's own cost falls away.
double nanoseconds_each(const auto& call) {
  constexpr int run = 200;
  std::vector<double> samples;
  for (const auto end = Clock::now() + side_time(); Clock::now() < end;) {
    const auto start = Clock::now();
    for (int i = 0; i < run; ++i) {
      call();
    }
    samples.push_back(static_cast<double>((Clock::now() - start).count()) / run);
  }
  return median(samples);
}

// Offers `rate` calls a second, and times each from when it was due. So a stall also counts against
// the calls that it holds up.
Figures latency_at(std::uint64_t rate, Clock::duration time, const std::function<void()>& call);

// One case's figure over another's, round by round. It is printed at the end if both ran.
struct Ratio {
  std::string label;
  std::string figure = "per_s";
  std::string numerator;
  std::string denominator;
  std::string denominator_figure{};  // if it is not `figure`
  double floor = 0;                  // what it must reach; 0: none
  double goal = 0;                   // what it aims for; those with one are in the chart
  bool at_most = false;
};
std::vector<Ratio>& ratios();

// Each system's file registers its cases and ratios.
void add_bad_day_cases();
void add_bucket_cases();
void add_fleet_cases();
void add_http_cases();
void add_idle_cases();
void add_mail_cases();
void add_meter_cases();
void add_quota_cases();
void add_scale_cases();
void add_tx_cases();

}  // namespace weir::bench
