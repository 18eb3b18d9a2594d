#pragma once

// What all the benchmarks share: how long to run, how to time, and how cases are registered.

#include <benchmark/benchmark.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "bench/ratio.h"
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

// A case runs once and times itself. It throws if its work turns out wrong.
using Case = std::function<Figures()>;

void add_case(const std::string& name, Case run);
// Registers cases that take turns, for three rounds or $WEIR_BENCH_ROUNDS.
void add_in_turns(const std::vector<std::pair<std::string, Case>>& cases);

// Whether Weir is called for each record, or once for many.
enum class Calls : std::uint8_t { one_by_one, in_batches };

inline double per_second(std::uint64_t count, Clock::time_point start) {
  return static_cast<double>(count) / std::chrono::duration<double>(Clock::now() - start).count();
}

inline double millis_since(Clock::time_point start) {
  return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

// Each thread repeats the call, which is given the thread's number and how many calls it has made.
// Returns the number of calls.
using ThreadCall = std::function<void(std::size_t thread, std::uint64_t made)>;
std::uint64_t repeat_in_threads(std::size_t threads, Clock::duration time, const ThreadCall& call);

// Tries a peer briefly with each setting, and then runs it with the best for `time`. A peer may
// slow as it grows, so `per_s` is its best trial if that was faster than `sustained_per_s`.
Figures at_best(std::initializer_list<std::size_t> settings, Clock::duration time,
                const std::function<double(std::size_t setting, Clock::duration time)>& rate_with);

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
double nanoseconds_each(Clock::duration time, const auto& call) {
  constexpr int run = 200;
  std::vector<double> samples;
  for (const auto end = Clock::now() + time; Clock::now() < end;) {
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

// Each is printed at the end if its cases ran.
std::vector<Ratio>& ratios();

// Each system's file registers its cases and ratios.
void add_bad_day_cases();
void add_bucket_cases();
void add_everyday_cases();
void add_fleet_cases();
void add_http_cases();
void add_idle_cases();
void add_mail_cases();
void add_meter_cases();
void add_quota_cases();
void add_scale_cases();
void add_tx_backlog_cases();
void add_tx_cases();

}  // namespace weir::bench
