// Commands take effect in the order in which they were sent, and starve nothing.
//
// Labels of this file: threads

#include <atomic>
#include <csignal>
#include <thread>

#include "ipc/server/command_queue.h"
#include "tests/support/fixture.h"
#include "tests/support/give_way.h"

namespace weir::test {
namespace {

// A thread with a lane of its own, on which calls are made one at a time.
class LaneThread {
 public:
  ~LaneThread() { hand_over(nullptr); }

  void run(const std::function<void()>& call) {
    hand_over(&call);
    busy_.wait(true);
  }

 private:
  void hand_over(const std::function<void()>* call) {
    call_ = call;
    busy_ = true;
    busy_.notify_all();
  }

  const std::function<void()>* call_ = nullptr;
  std::atomic<bool> busy_{false};
  std::jthread thread_{[this] {
    for (busy_.wait(false); call_ != nullptr; busy_.wait(false)) {
      (*call_)();
      busy_ = false;
      busy_.notify_all();
    }
  }};
};

class CommandOrder : public testing::Test {
 protected:
  // Each entity gets 10 on one thread and then 5,000 on the other, and the threads take turns.
  void set_limits(std::size_t entities) {
    for (std::size_t i = 0; i < entities; ++i) {
      for (const std::int64_t capacity : {10, 5000}) {
        threads.at((i + (capacity == 10 ? 0 : 1)) % 2).run([&] {
          EXPECT_TRUE(
              fixed.set_limit(std::to_string(i), Limit{capacity, 0, 1s}, patience).allowed());
        });
      }
    }
  }

  void sync() {
    for (LaneThread& thread : threads) {
      thread.run([&] { EXPECT_EQ(plane.sync(patience), Sync::published); });
    }
  }

  void expect_the_later_limits(std::size_t entities) {
    sync();
    EXPECT_EQ(columns(served.run({"bucket", "list", "--policy", "fixed"}), {"capacity"}),
              Words(entities, "5000"));
    EXPECT_TRUE(served.balances());
  }

  TestPlane served;
  Plane plane = served.attach();
  Buckets fixed = plane.buckets("fixed");
  std::array<LaneThread, 2> threads;
};

TEST_F(CommandOrder, TheLaterOfTwoThreadsLimitsWins) {
  set_limits(400);
  expect_the_later_limits(400);
}

TEST_F(CommandOrder, ItWinsIfBothWereSentWhileNoDaemonRan) {
  served.daemon().kill();
  set_limits(100);
  served.start();
  expect_the_later_limits(100);
}

// There are more than the daemon's lane takes in one commit.
TEST_F(CommandOrder, ItWinsIfTheDaemonDiesWithSomeCarriedOut) {
  served.preload_faults();
  served.daemon().stop();
  set_limits(450);
  harness::write_file(served.file("slow"), "300");
  const std::uint64_t before = plane.published();
  served.daemon().signal(SIGCONT);
  ASSERT_TRUE(eventually([&] { return plane.published() > before; }));
  served.daemon().kill();
  std::filesystem::remove(served.file("slow"));
  served.start();
  expect_the_later_limits(450);
}

TEST_F(CommandOrder, TheEarlierOfTwoDeliveriesIsTheOneThatCounts) {
  const Buckets once = plane.buckets("once");
  served.daemon().stop();
  for (std::size_t i = 0; i < 20; ++i) {
    for (const auto status : {NotificationStatus::valid, NotificationStatus::invalid}) {
      threads.at((i + core::raw(status)) % 2).run([&] {
        const std::string id = std::to_string(i);
        EXPECT_TRUE(once.notify({.entity = "a", .status = status, .transaction_id = id}).allowed());
      });
    }
  }
  served.daemon().signal(SIGCONT);
  sync();
  EXPECT_EQ(served.tokens("once", "a"), fixed_capacity - (20 * std::int64_t{2}));
}

TEST(CommandQueue, ABlockedCommandHoldsUpOnlyItsLaneAndTheKeysInIt) {
  ipc::CommandQueue queue;
  const std::vector<std::pair<int, std::uint32_t>> lanes_and_keys{{1, 70}, {2, 71}, {1, 72},
                                                                  {3, 72}, {2, 73}, {2, 74}};
  ipc::Record record;
  ipc::Position ticket = 0;
  for (const auto& [lane, key] : lanes_and_keys) {
    record.set_command(++ticket, key);
    queue.push(static_cast<core::LaneId>(lane), ticket, record);
  }
  const auto served_up_to = [&](std::uint64_t ripe, ipc::Position blocked) {
    std::vector<ipc::Position> done;
    queue.serve(ripe, [&](core::LaneId lane, ipc::Position position) {
      if (position == blocked) return ipc::CommandQueue::Turn::blocked;
      queue.drop_before(lane, done.emplace_back(position) + 1);
      return ipc::CommandQueue::Turn::done;
    });
    return done;
  };
  EXPECT_THAT(served_up_to(5, 1), ElementsAre(2, 5));
  EXPECT_TRUE(queue.waits_for(72));
  EXPECT_FALSE(queue.waits_for(71));
  EXPECT_THAT(served_up_to(6, 0), ElementsAre(1, 3, 4, 6));
  EXPECT_TRUE(queue.empty());
}

// Two lanes of commands feed the daemon's one, and the disk is slow, so some always wait.
class CommandFlood : public testing::Test {
 protected:
  CommandFlood() {
    served.preload_faults();
    harness::write_file(served.file("slow"), "5");
    for (int sender = 0; sender < 2; ++sender) {
      senders_.emplace_back([this, sender]() -> int {
        give_way();
        const Buckets once = served.attach().buckets("once");
        for (std::int64_t id = sender;; id += 2) {
          const std::string text = std::to_string(id);
          if (once.notify({.entity = "bank", .transaction_id = text}, patience).allowed()) ++*sent;
        }
      });
    }
    EXPECT_TRUE(eventually([&] { return *sent > 2000; }));
  }

  static std::string policies(int capacity) {
    return std::string(usual_policies) +
           core::concat("bucket.brief = { capacity = ", capacity, ", refill = 9, period = '1ms' }");
  }

  TestPlane served{policies(5), small_plane, {}};
  std::shared_ptr<std::atomic<std::int64_t>> sent =
      harness::shared_with_children<std::atomic<std::int64_t>>();

 private:
  std::vector<Child> senders_;
};

// The other four policies keep 50 of the 1,000 cells each, so eviction must begin by 600 buckets.
// An evicted bucket leaves the count before its cell is free, so a take may have to wait for that.
TEST_F(CommandFlood, RoomIsMadeForAnotherProcessesNewKeys) {
  const Plane plane = served.attach();
  const Buckets brief = plane.buckets("brief");
  const auto live = [&] { return served.run({"status"}).number("buckets"); };
  for (int key = 0; key < 3000;) {
    for (const int end = key + 200; key < end; ++key) {
      const Decision decision = brief.take(std::to_string(key), 1, patience);
      ASSERT_EQ(decision.outcome(), Decision::Outcome::allowed) << key;
    }
    ASSERT_EQ(plane.sync(patience), Sync::published);
    ASSERT_TRUE(eventually([&] { return live() <= 600; }));
  }
}

TEST_F(CommandFlood, AReloadFinishesWhileItLasts) {
  served.reload(std::string(usual_policies) + "bucket.brief = {capacity=5, refill=0, period='1s'}");
  const Buckets brief = served.attach().buckets("brief");
  for (int key = 0; key < 700; ++key) {
    ASSERT_TRUE(brief.take(std::to_string(key), 1, patience).allowed());
  }
  served.reload(policies(8));
  EXPECT_EQ(served.run({"bucket", "get", "699", "--policy", "brief"}).number("capacity"), 8);
  const std::int64_t so_far = *sent;
  EXPECT_TRUE(eventually([&] { return *sent > so_far + 2000; }));
  EXPECT_TRUE(served.balances());
}

}  // namespace
}  // namespace weir::test
