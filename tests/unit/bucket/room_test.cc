#include "core/bucket/room.h"

#include <gmock/gmock.h>

namespace weir::core {
namespace {

Bucket holding(Tokens balance, Tokens capacity) {
  Bucket bucket(Limit(capacity, 0, std::chrono::seconds{1}, false), 0, Instant{});
  bucket.add(balance - capacity);
  return bucket;
}

std::vector<Tokens> picked_from(const std::vector<Bucket>& buckets, std::size_t wanted) {
  NearestToFull ranking;
  for (const Bucket& bucket : buckets) {
    ranking.count(bucket);
  }
  ranking.choose(wanted);
  std::vector<Tokens> balances;
  for (const Bucket& bucket : buckets) {
    if (ranking.picks(bucket)) balances.push_back(bucket.balance());
  }
  return balances;
}

TEST(BucketRoom, TheBucketsThatLackTheLeastShareOfTheirCapacityArePicked) {
  const std::vector buckets{holding(-50, 100),
                            holding(9, 10),
                            holding(990, 1000),
                            holding(0, 100),
                            holding(100, 100),
                            holding(90, 100),
                            holding(max_tokens - 1, max_tokens)};
  using testing::ElementsAre;
  EXPECT_THAT(picked_from(buckets, 0), ElementsAre());
  EXPECT_THAT(picked_from(buckets, 1), ElementsAre(100));
  EXPECT_THAT(picked_from(buckets, 4), ElementsAre(9, 990, 100, max_tokens - 1));
  EXPECT_THAT(picked_from(buckets, 6), ElementsAre(9, 990, 0, 100, 90, max_tokens - 1));
  EXPECT_EQ(picked_from(buckets, 99).size(), buckets.size());
}

TEST(BucketRoom, ABucketThatIsDrainedAfterItWasPickedIsNoLongerNearEnough) {
  NearestToFull ranking;
  for (const Tokens balance : {99, 90, 10}) {
    ranking.count(holding(balance, 100));
  }
  ranking.choose(2);
  EXPECT_TRUE(ranking.is_near_enough(holding(100, 100)));
  EXPECT_TRUE(ranking.is_near_enough(holding(90, 100)));
  EXPECT_FALSE(ranking.is_near_enough(holding(80, 100)));
}

TEST(BucketRoom, EachPolicyIsKeptATwentiethAndAllTogetherAQuarterAtMost) {
  EXPECT_EQ(kept_for_each(1000, 2), 50);
  EXPECT_EQ(kept_for_each(1000, 50), 5);
  EXPECT_EQ(kept_for_each(19, 2), 0);
}

}  // namespace
}  // namespace weir::core
