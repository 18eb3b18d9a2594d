// A start with many buckets, and with a tail of the journal to replay.

#include <map>

#include "tests/support/fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view lasting_and_brief = R"(
bucket.fixed = { capacity = 1000000000, refill = 0, period = "1s" }
bucket.brief = { capacity = 1, refill = 1, period = "1s" }
)";

class BucketRestart : public testing::Test {
 protected:
  // Takes from every `step`th entity. If `mixed`, a brief bucket is opened beside each.
  void take_from(int from, int to, int step, bool mixed = false) {
    const Plane plane = served_.attach();
    const Buckets fixed = plane.buckets("fixed");
    const Buckets brief = plane.buckets("brief");
    for (int i = from; i < to; i += step) {
      const std::string entity = std::to_string(i);
      ASSERT_TRUE(fixed.take(entity, 1 + (i % 7), patience).allowed());
      spent_[entity] += 1 + (i % 7);
      ASSERT_TRUE(!mixed || brief.take(entity, 1, patience).allowed());
    }
    ASSERT_EQ(plane.sync(patience), Sync::published);
  }

  // Each take shows the balance in shared memory, and the check compares that with the store.
  void expect_every_balance() {
    const Buckets fixed = served_.attach().buckets("fixed");
    for (auto& [entity, spent] : spent_) {
      ASSERT_EQ(fixed.take(entity, 1, patience).tokens(), fixed_capacity - ++spent) << entity;
    }
    EXPECT_TRUE(served_.balances());
  }

  TestPlane served_{lasting_and_brief, ""};
  std::map<std::string, std::int64_t> spent_;
};

TEST_F(BucketRestart, StoredChangedNewAndEvictedBucketsComeBackThroughRebootsInARow) {
  take_from(0, 5000, 1, true);
  served_.advance("24h");  // which evicts the brief ones, and makes a checkpoint
  take_from(0, 5000, 3);
  take_from(5000, 20'000, 1);
  served_.reboot();
  take_from(0, 21'000, 100);
  served_.reboot();
  served_.crash();
  expect_every_balance();
  EXPECT_EQ(served_.run({"check"}).number("buckets"), 20'010);
}

TEST_F(BucketRestart, BucketsThatMoveToASmallerTableAreStoredBeforeClientsCome) {
  take_from(0, 20'000, 1, true);
  served_.advance("24h");
  served_.configure(config_of(lasting_and_brief, "buckets = 20000"));
  served_.reboot();
  served_.crash();
  expect_every_balance();
}

}  // namespace
}  // namespace weir::test
