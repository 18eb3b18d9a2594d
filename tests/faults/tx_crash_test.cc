// Kills and stops at the steps of requeueing a claim, and of lending queues to a group.

#include "tests/faults/crash_points.h"

namespace weir::test {
namespace {

TEST(CrashPointsOfARequeue, EachOfThreeClaimsIsPutBackOnce) {
  CrashTrap& trap = set_up_trap();
  for (const char* point : {"commit.cut", "commit.written", "commit.synced", "publish.done"}) {
    SCOPED_TRACE(point);
    harness::ScratchPlane plane("pipeline.p.steps = [{ type = 'work', time_limit = '1h' }]");
    restart_with_crash_points(plane);
    const Transactions transactions = attach(plane.name()).transactions();
    const auto work = [&] {
      Worker worker(transactions, "main");
      worker.add("work", [](const Step& step) {
        if (step.attempt() == 1) std::this_thread::sleep_for(1h);
        return StepResult::succeed(std::to_string(step.attempt()));
      });
      worker.run(3);
      return 0;
    };
    harness::Child doomed(work);
    const std::vector<Started> started = transactions.start(std::vector(3, Start{"p"}));
    ASSERT_TRUE(harness::eventually([&] { return plane.run({"status"})["tx_running"] == 3; }));
    plane.run({"bucket", "list"});  // a checkpoint, so that the next commit is the requeue
    trap.arm(point, Side::daemon, SIGKILL);
    doomed.kill();
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    const harness::Child heir(work);
    for (const Started& one : started) {
      EXPECT_EQ(transactions.await_end(one.id, 30s).value_or(Transaction{}).data, "2");
    }
  }
}

// Each group's pipeline has its name, and so has the output of its worker's step.
void define_group(const Transactions& transactions, const std::string& group) {
  transactions.define(group, R"({"steps":[{"type":"sign"}],"group":")" + group + "\"}", hung_after);
}

harness::Child signing_worker(const Transactions& transactions, const std::string& group) {
  return harness::Child([&] {
    Worker worker(transactions, group);
    worker.add("sign", [&](const Step&) { return StepResult::succeed('"' + group + '"'); });
    worker.run();
    return 0;
  });
}

void expect_signed(const Transactions& transactions, std::uint64_t id, const std::string& group) {
  EXPECT_EQ(transactions.await_end(id, 30s).value_or(Transaction{}).data, '"' + group + '"');
}

void run_in_new_group(const Transactions& transactions, const std::string& group) {
  const harness::Child worker = signing_worker(transactions, group);
  define_group(transactions, group);
  expect_signed(transactions, transactions.start({group}, hung_after).id, group);
}

TEST(CrashPointsOfALoan, AKillAtEachLeavesEveryGroupItsOwnJobs) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Transactions transactions = attach(plane.name()).transactions();
  for (int group = 0; group < 8; ++group) {  // from then on, a new group takes an idle one's loan
    run_in_new_group(transactions, "g" + std::to_string(group));
  }
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"loan"})) continue;
    SCOPED_TRACE(point);
    trap.arm(point, Side::daemon, SIGKILL);
    harness::Child client([&] {
      run_in_new_group(transactions, point);
      return testing::Test::HasFailure() ? 1 : 0;
    });
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    EXPECT_EQ(client.wait(), 0);
  }
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

TEST(CrashPointsOfALoan, AWorkerThatStallsInAClaimNeverGetsTheNextBorrowersJob) {
  CrashTrap& trap = set_up_trap();
  for (const char* point : {"claim.woken", "claim.read", "claim.checked"}) {
    SCOPED_TRACE(point);
    const harness::ScratchPlane plane("");
    const Transactions transactions = attach(plane.name()).transactions();
    define_group(transactions, "old");
    trap.arm(point, Side::client, SIGSTOP);
    const harness::Child stalled = signing_worker(transactions, "old");
    ASSERT_TRUE(harness::eventually([&] { return plane.run({"status"})["workers"] == 1; }));
    const std::uint64_t first = transactions.start({"old"}).id;
    siginfo_t stopped{};
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
    {
      const harness::Child other = signing_worker(transactions, "old");
      expect_signed(transactions, first, "old");
      expect_signed(transactions, transactions.start({"old"}).id, "old");
    }
    std::vector<std::uint64_t> ids;
    while (ids.size() < 8) {  // the last of them gets the old group's queues
      define_group(transactions, "g" + std::to_string(ids.size()));
      ids.push_back(transactions.start({"g" + std::to_string(ids.size())}).id);
    }
    stalled.signal(SIGCONT);
    expect_signed(transactions, transactions.start({"old"}).id, "old");
    for (const std::uint64_t id : ids) {
      EXPECT_EQ(transactions.status(id).value_or(Transaction{}).revision, id) << "it was claimed";
    }
  }
}

}  // namespace
}  // namespace weir::test
