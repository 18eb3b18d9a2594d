// Clients that call without pause while the plane's clock is set back by 400 days.
//
// Labels of this file: threads

#include <atomic>
#include <thread>

#include "tests/support/fixture.h"

namespace weir::test {
namespace {

// A token a day: none arrives during the test, and the step is worth 400.
constexpr std::string_view daily_policies = R"(
  bucket.daily = { capacity = 1000000000, refill = 1, period = "1d", smooth = true, alerts = true }
  bucket.quick = { capacity = 2, refill = 1, period = "20ms" })";

class BucketReset : public testing::Test {
 protected:
  BucketReset() {
    harness::write_file(served.file("skew"), std::to_string(400 * 86'400));
    served.set_daemon_program(daemon_with_faults(served));
    served.reboot();
    harness::write_file(served.file("skew"), "0");
    plane = std::make_unique<Plane>(served.attach());
  }

  // Each round costs "usual" 3 tokens and "own" 4.
  std::jthread keep_calling() {
    return std::jthread([this, daily = plane->buckets("daily")](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        ASSERT_TRUE(take_all({{&daily, "usual", 1}, {&daily, "own", 5}}, patience).allowed());
        ASSERT_TRUE(daily.notify({.entity = "usual", .transaction_id = {}}, patience).allowed());
        ASSERT_TRUE(daily.give("own", 1, patience).allowed());
        ++rounds;
        std::this_thread::sleep_for(50us);  // paces the load
      }
    });
  }

  void await_calls() {
    const std::int64_t before = rounds;
    ASSERT_TRUE(eventually([&] { return rounds > before + 100; }));
  }

  void expect_exact_balances() {
    EXPECT_EQ(served.tokens("daily", "usual"), fixed_capacity - (3 * rounds));
    EXPECT_EQ(served.tokens("daily", "own"), 500'000'000 - (4 * rounds));
    EXPECT_EQ(served.tokens("daily", "idle 799"), fixed_capacity - 500);
    EXPECT_TRUE(served.balances());
  }

  void expect_refill() const {
    const Buckets quick = served.attach().buckets("quick");
    for (int i = 0; i < 3; ++i) {
      EXPECT_TRUE(eventually([&] { return quick.take("a", 2).allowed(); }));
    }
  }

  void fill_the_table() {
    const Buckets daily = plane->buckets("daily");
    for (int i = 0; i < 800; ++i) {
      ASSERT_TRUE(daily.take("idle " + std::to_string(i), 500, patience).allowed());
    }
    ASSERT_TRUE(daily.set_limit("own", Limit{500'000'000, 2, 48h, true}, patience).allowed());
    ASSERT_TRUE(plane->buckets("quick").take("a", 2, patience).allowed());
    ASSERT_EQ(plane->sync(patience), Sync::published);
  }

  // The daemon's lane is small, so that a pause takes many commits.
  TestPlane served{daily_policies, "buckets = 2000\nlanes = 4\nlane_size = \"8KiB\"", {}};
  std::unique_ptr<Plane> plane;
  std::atomic<std::int64_t> rounds{0};
};

TEST_F(BucketReset, CallersThatRaceWithItEarnAndLoseNothing) {
  fill_the_table();
  {
    const std::array callers{keep_calling(), keep_calling()};
    await_calls();
    EXPECT_LT(served.run({"clock", "reset"}).number("step_ms"), Timeout{-399 * 24h}.count());
    await_calls();
  }
  expect_exact_balances();
  expect_refill();
  served.crash();
  expect_exact_balances();
  served.reboot();
  expect_exact_balances();
  expect_refill();
}

TEST_F(BucketReset, NorDoTheyIfTheDaemonDiesDuringThePause) {
  fill_the_table();
  {
    const std::jthread caller = keep_calling();
    harness::write_file(served.file("slow"), "50");
    const Child reset(served.command({"clock", "reset"}), Child::Streams{});
    ASSERT_TRUE(
        eventually([&] { return !served.run({"tail", "--kind", "PolicyChange"}).out.empty(); }));
    served.daemon().kill();
    std::filesystem::remove(served.file("slow"));
    served.start();
    await_calls();
  }
  EXPECT_LT(std::abs(served.run({"status"}).number("clock_skew_ms")), 60'000);
  expect_exact_balances();
  expect_refill();
}

}  // namespace
}  // namespace weir::test
