#include "core/bucket/limit.h"

#include "core/bucket/policy.h"
#include "tests/support/property.h"

namespace weir::core::inline bucket {
namespace {

using namespace std::chrono_literals;
using test::pick;

// On no period's boundary.
constexpr Instant start = from_millis(1'767'225'600'123);

Bucket after_taking(Limit limit, Tokens tokens, Instant time = start) {
  Bucket bucket(limit, 0, time);
  bucket.add(-tokens);
  return bucket;
}

Bucket later(const Bucket& bucket, Duration wait) {
  return {bucket.limit(), bucket.level(), start + wait};
}

TEST(BucketLimit, ADrainedBucketIsJustFullAfterHoursOrYears) {
  for (const bool smooth : {false, true}) {
    const Bucket drained = after_taking({700'000, 700'000, 1h, smooth}, 700'000);
    EXPECT_EQ(later(drained, 12h).balance(), 700'000);
    EXPECT_EQ(later(drained, std::chrono::years{12}).balance(), 700'000);
  }
}

TEST(BucketLimit, TheLargestLimitStillCountsAtTheEndOfTime) {
  const Instant last = end_of_time - 1ms;
  const Limit limit(max_tokens, max_tokens, max_period, true);
  const Counter stored(after_taking(limit, 2 * max_tokens, last).level(), 0, {}, Mode::live);
  EXPECT_EQ(Bucket(limit, stored.value(), last).balance(), -max_tokens);
}

TEST(BucketLimit, AQuickTakeGivesWhatABucketDoes) {
  EXPECT_TRUE(test::holds(
      [] {
        const Limit limit = Limit(pick(1, 40), pick(0, 9), Duration{pick(1, 50)}, pick(0, 1) == 1)
                                .with_pause(pick(0, 9) == 0);
        const Level level = after_taking(limit, pick(0, 60)).level();
        const Instant now = start + Duration{pick(0, 200)};
        const Tokens tokens = pick(0, 20) == 0 ? INT64_MAX : pick(1, 45);
        Bucket bucket(limit, level, now);
        const Taken taken = limit.quick_take(level, tokens, now);
        RC_ASSERT(static_cast<bool>(taken) == (bucket.balance() >= tokens));
        if (!taken) return;
        bucket.add(-tokens);
        const bool same_level = taken.level == bucket.level();
        RC_ASSERT(same_level);
        RC_ASSERT(limit.standing_after(taken).balance == bucket.standing().balance);
        RC_ASSERT(limit.standing_after(taken).fraction == bucket.standing().fraction);
      },
      3000));
}

TEST(BucketLimit, AQuickTakeLeavesTheLargestLimitToABucket) {
  EXPECT_FALSE(Limit(max_tokens, max_tokens, max_period, true).quick_take(0, 1, start));
}

TEST(BucketLimit, TheWaitIsExact) {
  const Bucket drained = after_taking({1, 1, 1s, true}, 1);
  EXPECT_EQ(later(drained, 200ms).reaches(1), start + 200ms + 800ms);
}

TEST(BucketLimit, FrequentCallsDoNotStopASmoothRefill) {
  Bucket bucket({10, 10, 30s, true}, 0, start);
  std::vector<Tokens> left;
  for (const Duration time : {0s, 1s, 2s, 3s}) {
    bucket = later(bucket, time);
    bucket.add(-1);
    left.push_back(bucket.balance());
  }
  EXPECT_EQ(left, (std::vector<Tokens>{9, 8, 7, 7}));
}

TEST(BucketLimit, SteppedIncomeArrivesOnTheClocksBoundaries) {
  const Bucket drained = after_taking({10, 2, 1min, false}, 10);
  EXPECT_EQ(drained.reaches(1), start - 123ms + 1min);
  EXPECT_EQ(drained.reaches(3), start - 123ms + 2min);
}

TEST(BucketLimit, AStaleClockReadingCreatesNoTokens) {
  const Limit limit(10, 1, 1s, true);
  const Bucket drained_by_others = after_taking(limit, 10, start + 1min);
  EXPECT_LE(Bucket(limit, drained_by_others.level(), start).balance(), 0);
}

TEST(BucketLimit, ARefundStopsAtTheCapacity) {
  const Limit limit(10, 1, 1s, false);
  EXPECT_EQ(after_taking(limit, 0).clip(5, 0), 0);
  EXPECT_EQ(after_taking(limit, 10).clip(5, 0), 5);
}

TEST(BucketLimit, NoWaitHelpsPastTheCapacityOrWithoutRefill) {
  EXPECT_EQ(after_taking({10, 1, 1s, true}, 1).reaches(11), never);
  EXPECT_EQ(after_taking({10, 0, 1s, true}, 1).reaches(10), never);
}

TEST(BucketLimit, SeverityChangesExactlyAtItsThresholds) {
  const Policy pix = pix_policy();
  for (const auto& [balance, severity] : {std::pair{1501, Severity::healthy},
                                          {1500, Severity::medium},
                                          {1001, Severity::medium},
                                          {1000, Severity::high},
                                          {501, Severity::high},
                                          {500, Severity::critical},
                                          {-2000, Severity::critical}}) {
    EXPECT_EQ(severity_of(pix, after_taking(pix.limit, 2000 - balance)), severity) << balance;
  }
}

// The model adds income every millisecond, in 1/period of a token.
void agrees_with_ticking_model() {
  const Limit limit(pick(1, 50), pick(0, 20), Duration{pick(1, 40)}, pick(0, 1) == 1);
  const std::int64_t period = limit.period().count();
  std::int64_t model = limit.capacity() * period;
  Instant now = start;
  Level level = 0;
  for (int step = 0; step < 60; ++step) {
    for (std::int64_t wait = pick(0, 30); wait > 0; --wait) {
      now += 1ms;
      const bool boundary = now.time_since_epoch().count() % period == 0;
      model += limit.refill() * (limit.smooth() ? 1 : period * static_cast<int>(boundary));
      model = std::min(model, limit.capacity() * period);
    }
    Bucket bucket(limit, level, now);
    RC_ASSERT(bucket.balance() == model / period);
    const Tokens target = bucket.balance() + pick(1, 5);
    if (const Instant then = bucket.reaches(target); then != never) {
      RC_ASSERT(Bucket(limit, level, then).balance() >= target);
      RC_ASSERT(Bucket(limit, level, then - 1ms).balance() < target);
    }
    const Tokens change = bucket.clip(pick(0, 30) - 20, 0);
    bucket.add(change);
    model = std::min(model + (change * period), limit.capacity() * period);
    level = bucket.level();
    RC_ASSERT(Bucket::standing_at(limit, bucket.standing(), now).level() == level);
  }
}

TEST(BucketLimit, AgreesWithAModelThatTicks) {
  EXPECT_TRUE(test::holds(agrees_with_ticking_model));
}

}  // namespace
}  // namespace weir::core::inline bucket
