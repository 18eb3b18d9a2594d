// Which worker gets a step, and what it costs a job if a worker cannot finish it.

#include <fmt/core.h>

#include <csignal>
#include <thread>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

StepResult just_succeed(const Step& /*step*/) { return StepResult::succeed(); }

// It has only the types that are given, and those that libweir has.
Child bare_worker(const TestPlane& served, const StepTypes& types, unsigned threads = 1) {
  return Child([&] {
    Worker worker(attach(served.name(), patience).transactions(), "main");
    for (const auto& [name, type] : types) {
      worker.add(name, type);
    }
    worker.run(threads);
    return 0;
  });
}

TEST(TxWorkers, OldAndNewOnesShareAGroupAndNoStepFails) {
  const TestPlane served(R"(group.main.attempts = 1
      pipeline.p.steps = [{ type = "old" }, { type = "new" }, { type = "old" }])");
  const Transactions transactions = served.attach().transactions();
  const Child old_one = bare_worker(served, {{"old", just_succeed}}, 8);
  const Child new_one = bare_worker(served, {{"new", just_succeed}});
  for (const Started& one : transactions.start(std::vector(5000, Start{"p"}))) {
    await_status(transactions, one.id, TxStatus::success);
  }
  EXPECT_EQ(history_of(transactions, transactions.await_end(transactions.start({"p"}).id, patience)
                                         .value_or(Transaction{})
                                         .id),
            "old:success new:success old:success");
}

TEST(TxWorkers, StepsWaitVisiblyForTheirTypeThroughARestartAndHoldUpNoOther) {
  TestPlane served(R"(pipeline.later.steps = [{ type = "new" }]
                      pipeline.fine.steps = [{ type = "old" }])");
  const Transactions transactions = served.attach().transactions();
  const Child old_one = bare_worker(served, {{"old", just_succeed}});
  const std::vector<Started> waiting = transactions.start(std::vector(5000, Start{"later"}));
  EXPECT_EQ(run_to_end(transactions, "fine"), "success {}");
  const TxDetails held = await_hold(transactions, waiting.back().id, TxHold::worker);
  EXPECT_EQ(held.transaction.status, TxStatus::queued);
  EXPECT_EQ(held.transaction.error, R"(no worker of the group main has the step type "new")");
  EXPECT_TRUE(eventually([&] { return served.run({"tx", "groups"})["held"] == 5000; }));
  EXPECT_EQ(served.run({"status"})["tx_queued"], 5000);
  served.crash();
  EXPECT_TRUE(served.balances());
  const Child new_one = bare_worker(served, {{"new", just_succeed}});
  for (const Started& one : waiting) {
    EXPECT_EQ(await_status(transactions, one.id, TxStatus::success).error, "");
  }
}

TEST(TxWorkers, AStepForWhichNoneComesFailsAfterTheStatedTimeAndCanBeRetried) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "old", compensate = { type = "old" } }, { type = "exec", command = ["true"] }])");
  const Transactions transactions = served.attach().transactions();
  const Child worker = bare_worker(served, {{"old", just_succeed}});
  const std::uint64_t id = transactions.start({"p"}).id;
  await_hold(transactions, id, TxHold::worker);
  served.advance("9m59s");
  EXPECT_EQ(transactions.details(id).value_or(TxDetails{}).held_by, TxHold::worker);
  served.advance("1s");
  EXPECT_THAT(await_status(transactions, id, TxStatus::failed).error,
              HasSubstr("no step type \"exec\""));
  const Child other = start_worker(served);
  const std::uint64_t again = transactions.retry(id).id;
  await_status(transactions, again, TxStatus::success);
  EXPECT_EQ(history_of(transactions, again),
            "old:success exec:failed -old:success old:success exec:success");
}

TEST(TxWorkers, EachHasTheBuiltInStepsUnlessItHasItsOwnOfThatName) {
  const TestPlane served(R"(pipeline.child.steps = [{ type = "set", values = { a = 1 } }]
      pipeline.p.steps = [{ type = "pipeline", name = "child" }, { type = "checkpoint" }]
      pipeline.own.steps = [{ type = "each", items = 3 }])");
  const Child worker =
      bare_worker(served, {{"each", [](const Step&) { return StepResult::succeed("7"); }}});
  EXPECT_EQ(run_to_end(served.attach().transactions(), "p"), R"(success {"a":1})");
  EXPECT_EQ(run_to_end(served.attach().transactions(), "own"), "success 7");
}

TEST(TxWorkers, OnlyTheJobsThatKillThemFail) {
  const TestPlane served(R"(group.main = { attempts = 1 }
                            pipeline.p.steps = [{ type = "work" }])");
  const Transactions transactions = served.attach().transactions();
  const auto work = [](const Step& step) {
    const bool deadly = step.data() == "true";
    std::this_thread::sleep_for(deadly ? 5ms : 20ms);  // so that the others are still running
    if (deadly) std::ignore = std::raise(SIGKILL);
    return StepResult::succeed();
  };
  std::vector starts(16, Start{"p", "false"});
  starts[2].data = starts[5].data = "true";
  const std::vector<Started> started = transactions.start(starts);
  Child worker = bare_worker(served, {{"work", work}}, 8);
  ASSERT_TRUE(eventually([&] {
    if (worker.poll()) worker = bare_worker(served, {{"work", work}}, 8);
    return std::ranges::all_of(started, [&](const Started& one) {
      return transactions.status(one.id).value_or(Transaction{}).finished();
    });
  }));
  for (std::size_t i = 0; i < starts.size(); ++i) {
    await_status(transactions, started[i].id,
                 starts[i].data == "true" ? TxStatus::internal_error : TxStatus::success);
  }
}

TEST(TxWorkers, AHeartbeatGivesAStepItsTimeAgainAndStatusNamesThatStep) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "note" }, { type = "long", time_limit = "10s", attempts = 1 }])");
  const Transactions transactions = served.attach().transactions();
  const auto asked = harness::shared_with_children<std::atomic<int>>();
  const auto beaten = harness::shared_with_children<std::atomic<int>>();
  const auto work = [&](const Step& step) {
    while (!step.revoked()) {
      if (*beaten < *asked && step.heartbeat()) ++*beaten;
      std::this_thread::sleep_for(1ms);
    }
    *beaten = step.heartbeat() ? -2 : -1;
    return StepResult::retry("it was revoked");
  };
  const Child worker = start_worker(served, {{"long", work}});
  const std::uint64_t id = transactions.start({"p"}).id;
  for (int beats = 1; beats <= 4; ++beats) {
    ++*asked;
    ASSERT_TRUE(eventually([&] { return *beaten == beats; }));
    served.advance("9s");
  }
  EXPECT_THAT(columns(served.run({"tx", "status", std::to_string(id)}),
                      {"status", "step", "step_type", "attempt"}),
              ElementsAre("running 2 long 1"));
  EXPECT_THAT(columns(served.run({"tx", "list", "--status", "running"}), {"step_type"}),
              ElementsAre("long"));
  served.advance("1s");
  EXPECT_THAT(await_status(transactions, id, TxStatus::internal_error).error, HasSubstr("overran"));
  EXPECT_TRUE(eventually([&] { return *beaten == -1; }));
  EXPECT_THAT(served.log(),
              HasSubstr(fmt::format("transaction {}, step 2 (long) of p, attempt 1: lost", id)));
}

TEST(TxWorkers, AProgramCanSayNotNowAndForHowLong) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "exec", attempts = 1, not_now_status = 69, command = ["sh", "-c", "echo 90s; exit 69"] }])");
  const Transactions transactions = served.attach().transactions();
  const Child worker = start_worker(served);
  const std::uint64_t id = transactions.start({"p"}).id;
  for (int round = 0; round < 3; ++round) {
    const Transaction asleep = await_status(transactions, id, TxStatus::sleeping);
    EXPECT_EQ(asleep.wakes, asleep.updated + 90s);
    served.advance("90s");
  }
  EXPECT_EQ(history_of(transactions, id), "exec:not-now");
}

}  // namespace
}  // namespace weir::test
