#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>

#include "core/base/backoff.h"
#include "core/base/counter.h"
#include "core/base/metrics.h"
#include "core/base/timers.h"

namespace weir::core::inline base {
namespace {

using namespace std::chrono_literals;

TEST(BackoffDelay, ItDoublesUpToTheLongestAndJitterTakesOffAtMostHalf) {
  const Backoff backoff{.first = 1s, .longest = 5s};
  const std::map<std::uint64_t, Duration> without_jitter{
      {1, 1s}, {2, 2s}, {3, 4s}, {4, 5s}, {UINT64_MAX, 5s}};
  for (const auto& [failures, whole] : without_jitter) {
    for (std::uint64_t salt = 0; salt < 100; ++salt) {
      EXPECT_LE(backoff.after(failures, salt), whole);
      EXPECT_GE(backoff.after(failures, salt), whole / 2);
    }
  }
}

TEST(KeyedTimers, TheyAgreeWithAMapOfEachKeysEarliestTime) {
  std::mt19937_64 dice(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): the run must repeat.
  Timers<std::uint64_t> timers;
  std::map<std::uint64_t, Instant> model;
  for (int step = 0; step < 5000; ++step) {
    const Instant time = from_millis(dice() % 100);
    if (dice() % 2 == 0) {
      const std::uint64_t key = dice() % 10;
      timers.set_no_later_than(key, time);
      model[key] = model.contains(key) ? std::min(model[key], time) : time;
      continue;
    }
    const auto first = std::ranges::min_element(model, {}, [](auto entry) { return entry.second; });
    ASSERT_EQ(timers.next_due(), first == model.end() ? never : first->second);
    if (first == model.end() || first->second > time) {
      ASSERT_FALSE(timers.pop_due(time));
    } else {
      ASSERT_EQ(timers.pop_due(time), first->first);
      model.erase(first);
    }
  }
}

TEST(CounterVersion, OneThatHasWrappedIsStillLater) {
  const Counter last(7, Counter::version_mask, LaneId{1}, Mode::live);
  const Counter wrapped = last.then(8, LaneId{2}, Mode::live);
  EXPECT_EQ(last.then(8, LaneId{2}), last.then(8, LaneId{2}, last.mode()));
  EXPECT_EQ(wrapped.version(), 0U);
  EXPECT_TRUE(wrapped.later_than(last));
  EXPECT_FALSE(last.later_than(wrapped));
  EXPECT_FALSE(last.later_than(last));
}

TEST(MetricResolution, ItsIntervalsCoverItsWholeSpan) {
  EXPECT_EQ(resolutions[0].intervals(), 60U);
  EXPECT_EQ(resolutions[1].intervals(), 72U);
  EXPECT_EQ(resolutions[2].intervals(), 87U);  // 86,400 s in intervals of 1,000 s, rounded up
}

}  // namespace
}  // namespace weir::core::inline base
