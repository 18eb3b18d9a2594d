// Lanes are lent for one call at a time, to any number of threads and processes.

#include <csignal>
#include <deque>
#include <latch>
#include <thread>

#include "ipc/client/with_lane.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view default_sizes;

// A thread that has stalled in the middle of a call, until this object ends.
class StalledCall {
 public:
  explicit StalledCall(const std::shared_ptr<ipc::Client>& client)
      : thread_([this, client] {
          std::ignore = ipc::with_lane(*client, patience, [&](ipc::HeldLane&) {
            begun_.count_down();
            over_.wait();
            return Decision(Decision::Outcome::allowed);
          });
        }) {
    begun_.wait();
  }
  StalledCall(const StalledCall&) = delete;
  StalledCall& operator=(const StalledCall&) = delete;
  ~StalledCall() { over_.count_down(); }

 private:
  std::latch begun_{1};
  std::latch over_{1};
  std::jthread thread_;
};

std::shared_ptr<ipc::Client> client_of(const TestPlane& served) {
  return ipc::Client::attach(ipc::PlaneDirectory(served.name()), ipc::deadline_after(patience));
}

TEST(Lanes, ThousandsOfLiveThreadsAllCallAndHoldNoneWhileIdle) {
  constexpr int count = 2000;
  const TestPlane served(usual_policies, default_sizes);
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  std::latch called(count);
  std::latch over(1);
  std::atomic<int> allowed = 0;
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (int i = 0; i < count; ++i) {
    threads.emplace_back([&] {
      allowed += fixed.take("a").allowed() ? 1 : 0;
      called.count_down();
      over.wait();
      allowed += fixed.take("a").allowed() ? 1 : 0;
    });
  }
  called.wait();
  EXPECT_EQ(plane.sync(), Sync::published);
  EXPECT_EQ(served.run({"status"}).number("lanes"), 0);
  EXPECT_EQ(served.run({"bucket", "take", "b"}).status, 0);
  over.count_down();
  threads.clear();
  EXPECT_EQ(allowed, 2 * count);
  EXPECT_EQ(served.spent("a"), 2 * count);
}

// Labels: unsanitized
TEST(Lanes, OverAThousandProcessesStayAttachedAndCall) {
  constexpr int count = 1100;
  const TestPlane served(usual_policies, default_sizes);
  const Buckets fixed = served.attach().buckets("fixed");
  const auto allowed = harness::shared_with_children<std::atomic<int>>();
  std::vector<Child> children;
  children.reserve(count);
  for (int i = 0; i < count; ++i) {
    children.emplace_back([&] {
      *allowed += fixed.take("a").allowed() ? 1 : 0;
      return ::pause();
    });
  }
  EXPECT_TRUE(eventually([&] { return *allowed == count; }, 120s)) << *allowed;
  const Ran status = served.run({"status"});
  EXPECT_EQ(status.number("clients"), count + 1);
  EXPECT_LT(status.number("memory_bytes"), 128'000'000);
  EXPECT_EQ(served.spent("a"), count);
}

// Labels: threads
TEST(Lanes, StalledCallsBlockNobodyEvenWithNoDaemon) {
  TestPlane served(usual_policies, "lane_size = '4KiB'");
  const auto client = client_of(served);
  const Buckets fixed = served.attach().buckets("fixed");
  served.daemon().kill();
  std::deque<StalledCall> stalled;
  for (int i = 0; i < 200; ++i) {
    stalled.emplace_back(client);
    ASSERT_TRUE(fixed.take("a").allowed()) << i;
  }
  served.start();
  EXPECT_EQ(served.spent("a"), 200);
}

TEST(Lanes, ARefusalIsCountedByCauseAndLoggedOncePerSpell) {
  TestPlane served(usual_policies, "lanes = 1");
  const Buckets fixed = served.attach().buckets("fixed");
  const StalledCall stalled(client_of(served));
  for (std::int64_t refused = 1; refused <= 3; ++refused) {
    EXPECT_EQ(fixed.take("a").outcome(), Decision::Outcome::no_lane);
    EXPECT_TRUE(eventually([&] { return served.run({"metrics"})["refused_no_lane"] == refused; }));
  }
  const std::string log = served.log();
  EXPECT_THAT(log, HasSubstr("no_lane"));
  EXPECT_EQ(log.find("no_lane"), log.rfind("no_lane"));
  EXPECT_EQ(served.run({"status"}).number("refused"), 3);
  served.configure(config_of(usual_policies, "lanes = 2"));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  EXPECT_TRUE(fixed.take("a").allowed());
}

TEST(Lanes, OneCallerRidesOutAQuarterOfAMillionCallsOfEachKind) {
  constexpr std::int64_t calls = 250'000;
  TestPlane served(core::concat(usual_policies, "meter.calls = {}"), default_sizes);
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  served.daemon().kill();
  for (std::int64_t i = 0; i < calls; ++i) {
    ASSERT_TRUE(fixed.take("a").allowed()) << i;
    ASSERT_TRUE(plane.meters().record({.tenant = "acme"}).allowed()) << i;
  }
  served.start();
  EXPECT_EQ(plane.sync(120s), Sync::published);
  EXPECT_EQ(served.spent("a"), calls);
  EXPECT_THAT(columns(served.run({"meter", "report", "calls"}), {"value"}), ElementsAre("250000"));
}

// Labels: threads
TEST(Lanes, AFloodFromOneThreadLeavesRoomForTheOthers) {
  TestPlane served(usual_policies, "lane_size = '4KiB'");
  const Buckets fixed = served.attach().buckets("fixed");
  served.daemon().kill();
  std::int64_t flood = 0;
  while (fixed.take("flood").allowed()) {
    ++flood;
  }
  EXPECT_THAT(flood, testing::AnyOf(140 * 128, 141 * 128));
  for (int i = 0; i < 100; ++i) {
    std::thread([&] { EXPECT_TRUE(fixed.take("other").allowed()); }).join();
  }
  EXPECT_THAT(served.run({"status"}).out, HasSubstr("unpublished bytes"));
  served.start();
  EXPECT_EQ(served.spent("flood") + served.spent("other"), flood + 100);
}

// Each call is on a key of its own, so only the stamps can order them, and the clock stands still.
// Labels: threads
TEST(Lanes, CallsThatAreOrderedInTheApplicationKeepTheirOrderAcrossThreadsAndLanes) {
  constexpr int threads = 4;
  constexpr int calls = 900;
  TestPlane served(usual_policies, "lane_size = '4KiB'");
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  const auto client = client_of(served);
  served.daemon().stop();
  std::atomic<int> turn = 0;
  const auto take_turns = [&](int first) {
    for (int call = first; call < calls; call += threads) {
      for (int seen = turn; seen != call; seen = turn) {
        turn.wait(seen);
      }
      // Holding the lowest lanes sends this thread to another than the last one had.
      std::deque<StalledCall> in_the_way;
      for (int i = 0; call < threads && i < threads - call; ++i) {
        in_the_way.emplace_back(client);
      }
      EXPECT_TRUE(fixed.take(std::to_string(call)).allowed());
      in_the_way.clear();
      ++turn;
      turn.notify_all();
    }
  };
  {
    std::vector<std::jthread> all;
    all.reserve(threads);
    for (int i = 0; i < threads; ++i) {
      all.emplace_back(take_turns, i);
    }
  }
  EXPECT_GE(served.run({"status"}).number("lanes"), 8);
  served.daemon().signal(SIGCONT);
  ASSERT_EQ(plane.sync(), Sync::published);
  Words wanted(calls);
  std::ranges::generate(wanted, [call = 0]() mutable { return std::to_string(call++); });
  EXPECT_EQ(columns(served.run({"tail", "--kind", "Take"}), {"entity"}), wanted);
}

// Labels: threads
TEST(Lanes, EachThreadCountsOnlyItsOwnRedeliveriesThroughOneLaneAndARestart) {
  constexpr int threads = 300;  // more than there are tallies at first
  TestPlane served(usual_policies, "lanes = 1");
  const Plane plane = served.attach();
  const Buckets once = plane.buckets("once");
  served.daemon().kill();
  std::latch sent(threads);
  std::vector<std::jthread> all;
  all.reserve(threads);
  for (int i = 0; i < threads; ++i) {
    all.emplace_back([&, i] {
      const std::string id = std::to_string(i);
      for (int time = 0; time <= i % 4; ++time) {
        EXPECT_TRUE(once.notify({.entity = "a", .transaction_id = id}, patience).allowed());
      }
      sent.count_down();
      EXPECT_EQ(plane.sync(patience), Sync::published);
      EXPECT_EQ(plane.dropped_notifications(), i % 4);
    });
  }
  sent.wait();
  served.start();
}

}  // namespace
}  // namespace weir::test
