// A daemon whose host has the wrong time.
//
// Labels of this file: threads

#include <boost/json/serialize.hpp>
#include <thread>

#include "core/base/instant.h"
#include "core/base/text.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

constexpr std::int64_t seconds_a_day = 86'400;
constexpr std::string_view slow_policy =
    R"(bucket.slow = { capacity = 10, refill = 1, period = "100s", smooth = true }
       bucket.quick = { capacity = 2, refill = 1, period = "50ms", smooth = true }
       pipeline.p.steps = [{ type = "work", time_limit = "1m" }])";

class ClockFault : public testing::Test {
 protected:
  ClockFault() { served_.preload_faults(); }

  void set_host_error(std::int64_t seconds) const {
    harness::write_file(served_.file("next"), std::to_string(seconds));
    std::filesystem::rename(served_.file("next"), served_.file("skew"));
  }
  void restart_with_error(std::int64_t seconds) {
    ASSERT_EQ(served_.shut_down(), 0);
    set_host_error(seconds);
    served_.start();
  }
  [[nodiscard]] std::int64_t skew_in_hours() const {
    const core::Duration skew{served_.run({"status"}).number("clock_skew_ms")};
    return std::chrono::round<std::chrono::hours>(skew).count();
  }
  [[nodiscard]] std::string warnings() const {
    return boost::json::serialize(served_.run({"status"})["warnings"]);
  }
  void notify() const {
    const Ran ran = served_.run({"bucket", "notify", "-", "--policy", "once"},
                                notification("bank", "PixKeyValidation", "Valid"));
    ASSERT_EQ(ran.status, 0) << ran.err;
  }
  void expect_the_books_whole() const {
    EXPECT_THAT(served_.ledger("fixed", "a"), testing::Contains("Take -7 999999993"));
    EXPECT_EQ(served_.spent("a"), 7);
    notify();
    EXPECT_EQ(served_.tokens("once", "bank"), fixed_capacity - 2) << "the id is still known";
    EXPECT_TRUE(served_.balances());
  }

  TestPlane served_{core::concat(usual_policies, slow_policy), small_plane, {}};
};

TEST_F(ClockFault, AResetGivesAQuotaBackWhatItHadCountedBeforeTheClockWentWrong) {
  served_.reload(R"(service.shop.plan.p.limits = [{ metric = "hits", period = "year", max = 1000 }]
                    service.shop.app.m.plan = "p")");
  const auto hit = [&](int hits) {
    return served_.run({"quota", "authrep", "shop", "m", core::concat("hits=", hits)}).status;
  };
  ASSERT_EQ(hit(990), 0);
  restart_with_error(400 * seconds_a_day);
  ASSERT_EQ(hit(1), 0);
  served_.crash();
  set_host_error(0);
  for (int resets = 0; resets < 2; ++resets) {
    ASSERT_EQ(served_.run({"clock", "reset"}).status, 0);
    EXPECT_EQ(served_.run({"quota", "get", "shop", "m"})["usage"].at(0).at("current"), 991);
  }
  EXPECT_EQ(hit(10), 1);
  EXPECT_EQ(hit(9), 0);
  EXPECT_TRUE(served_.balances());
}

TEST_F(ClockFault, OneStartFarAheadErasesNothingAndAResetBringsThePlaneBack) {
  served_.run({"bucket", "take", "a", "7", "--policy", "fixed"});
  notify();
  EXPECT_EQ(warnings(), "[]");
  restart_with_error(400 * seconds_a_day);
  EXPECT_THAT(warnings(), HasSubstr("counts for expiry from"));
  expect_the_books_whole();

  restart_with_error(0);
  EXPECT_EQ(skew_in_hours(), 400 * 24);
  EXPECT_THAT(warnings(), HasSubstr("weir clock reset"));
  EXPECT_TRUE(
      eventually([&] { return served_.log().find("ahead of the host's") != std::string::npos; }));
  expect_the_books_whole();

  const Plane plane = served_.attach();
  ASSERT_TRUE(plane.buckets("slow").take("b", 4).allowed());
  ASSERT_TRUE(plane.buckets("quick").take("b", 2).allowed());
  const Ran reset = served_.run({"clock", "reset"});
  EXPECT_LT(reset.number("step_ms"), -399 * seconds_a_day * 1000);
  EXPECT_EQ(warnings(), "[]");
  EXPECT_EQ(served_.tokens("slow", "b"), 6);
  EXPECT_TRUE(eventually([&] { return plane.buckets("quick").take("b", 2).allowed(); }));
  EXPECT_EQ(total(served_, "clock_corrections"), 1);
  expect_the_books_whole();

  served_.reboot();
  EXPECT_EQ(skew_in_hours(), 0);
  EXPECT_THAT(columns(served_.run({"tail", "--kind", "plane"}), {"kind"}),
              ElementsAre("ClockReset"));
  expect_the_books_whole();
}

TEST_F(ClockFault, APlaneThatIsBehindCatchesUpOnRecord) {
  served_.shut_down();
  std::filesystem::remove_all(served_.data());
  set_host_error(-2 * seconds_a_day);
  served_.start();
  served_.run({"bucket", "take", "a", "7", "--policy", "fixed"});
  notify();
  EXPECT_EQ(skew_in_hours(), -48);
  EXPECT_THAT(warnings(), HasSubstr("2d behind"));

  set_host_error(0);
  ASSERT_TRUE(eventually([&] { return !served_.run({"tail", "--kind", "plane"}).out.empty(); }));
  EXPECT_EQ(skew_in_hours(), 0);
  EXPECT_GT(served_.run({"tail", "--kind", "ClockCatchUp"}).number("step_ms"),
            seconds_a_day * 1000);
  EXPECT_THAT(served_.log(), HasSubstr("catches up"));
  expect_the_books_whole();
}

TEST_F(ClockFault, AResetThatIsCutShortIsFinishedByTheNextDaemon) {
  restart_with_error(2 * seconds_a_day);
  const Plane plane = served_.attach();
  ASSERT_TRUE(plane.buckets("quick").take("b", 2).allowed());
  ASSERT_EQ(plane.sync(), Sync::published);
  set_host_error(0);
  harness::write_file(served_.file("slow"), "150");
  const Child reset(served_.command({"clock", "reset"}), {});
  ASSERT_TRUE(eventually([&] { return skew_in_hours() == 0; }));
  served_.daemon().kill();
  std::filesystem::remove(served_.file("slow"));
  served_.start();
  EXPECT_EQ(skew_in_hours(), 0);
  EXPECT_TRUE(eventually([&] { return plane.buckets("quick").take("b", 2).allowed(); }));
  EXPECT_TRUE(served_.balances());
}

TEST_F(ClockFault, AStepOfTheWallClockEarnsAndEvictsNothing) {
  served_.run({"bucket", "take", "a", "1", "--policy", "slow"});
  for (const std::int64_t step : {120, -120}) {
    set_host_error(step);
    served_.crash();
    EXPECT_EQ(served_.tokens("slow", "a"), 9) << step;
    EXPECT_EQ(served_.run({"check"}).number("buckets"), 1) << step;
  }
}

TEST_F(ClockFault, NorDoesOneUnderARunningDaemonCostAClientItsPlaceOrItsClaim) {
  const Plane plane = served_.attach();
  const Child worker = start_worker(served_, {{"work", [](const Step&) {
                                                 std::this_thread::sleep_for(1h);
                                                 return StepResult::succeed();
                                               }}});
  await_status(plane.transactions(), plane.transactions().start({"p"}).id, TxStatus::running);
  ASSERT_TRUE(plane.buckets("slow").take("a").allowed());
  for (const std::int64_t step : {120, -120, 7200}) {
    set_host_error(step);
    std::this_thread::sleep_for(500ms);  // the daemon looks at its clients five times a second
    EXPECT_THAT(columns(served_.run({"status"}), {"clients", "tx_running"}), ElementsAre("2 1"));
    EXPECT_EQ(total(served_, "tx_requeues"), 0) << step;
    EXPECT_TRUE(step > 120 || served_.tokens("slow", "a") == 9) << step;
  }
}

TEST(ManualClock, CannotBeReset) {
  const Ran reset = TestPlane().run({"clock", "reset"});
  EXPECT_EQ(reset.status, 2);
  EXPECT_THAT(reset.err, HasSubstr("manual clock"));
}

}  // namespace
}  // namespace weir::test
