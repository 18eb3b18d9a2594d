// What pipelines do: steps, children, compensation, sleeps and switches.
//
// Labels of this file: threads

#include <fmt/core.h>

#include <future>
#include <set>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

using testing::StartsWith;

TEST(TxFlow, AFailureIsCompensatedInReverseAndAnAbortIsNot) {
  const TestPlane served(R"(
    pipeline.child = { group = "bank", steps = [{ type = "note", as = "b", compensate = { type = "note", as = "B" } }] }
    pipeline.ending.steps = [{ type = "note", as = "c", compensate = { type = "note", as = "C" } }, { type = "end", compensate = { type = "note", as = "!" } }]
    pipeline.saga.steps = [{ type = "note", as = "a", compensate = { type = "note", as = "A" } }, { type = "pipeline", name = "child" },
                           { type = "pipeline", name = "ending" }, { type = "note", as = "d" }])");
  const auto end = [](const Step& step) {
    if (step.data().starts_with("\"fail")) return StepResult::fail("no funds");
    return step.data().starts_with("\"abort") ? StepResult::abort("fraud") : StepResult::succeed();
  };
  const Child main = start_worker(served, {{"end", end}});
  const Child bank = start_worker(served, {}, "bank");
  const Transactions transactions = served.attach().transactions();
  EXPECT_EQ(run_to_end(transactions, "saga", R"("ok:")"), R"(success "ok:abcd")");
  EXPECT_EQ(run_to_end(transactions, "saga", R"("fail:")"), R"(failed "fail:abcCBA" no funds)");
  EXPECT_EQ(run_to_end(transactions, "saga", R"("abort:")"), R"(aborted "abort:abc" fraud)");
  EXPECT_TRUE(served.balances());
}

TEST(TxFlow, AParentResumesOnceWithItsChildsFailure) {
  const TestPlane served(R"(pipeline.child.steps = [{ type = "fail", message = "declined" }]
                            pipeline.parent.steps = [{ type = "try" }, { type = "note", as = "." }])");
  const auto resumed = harness::shared_with_children<std::atomic<int>>();
  const Child worker = start_worker(
      served, {{"try", [&](const Step& step) {
                  const auto child = step.child();
                  if (!child) return StepResult::call("child");
                  ++*resumed;
                  return StepResult::succeed(fmt::format("\"{} {}\"", child->failed, child->error));
                }}});
  EXPECT_EQ(run_to_end(served.attach().transactions(), "parent"), R"(success "true declined.")");
  EXPECT_EQ(resumed->load(), 1);
}

TEST(TxFlow, WhatCannotRunFailsWithItsCauseAndTheOthersRun) {
  const TestPlane served(R"(
    pipeline.orphan.steps = [{ type = "pipeline", name = "nowhere" }]
    pipeline.endless.steps = [{ type = "pipeline", name = "endless" }]
    pipeline.garbled.steps = [{ type = "garble" }]
    pipeline.stuck.steps = [{ type = "checkpoint", compensate = { type = "fail", message = "no refund" } }, { type = "fail" }]
    pipeline.fine.steps = [{ type = "set", values = { a = 1.5 } }])");
  const Child worker =
      start_worker(served, {{"garble", [](const Step&) { return StepResult::succeed("{oops"); }}});
  const Transactions transactions = served.attach().transactions();
  EXPECT_THAT(run_to_end(transactions, "orphan"), HasSubstr("no pipeline \"nowhere\""));
  EXPECT_THAT(run_to_end(transactions, "endless"), HasSubstr("at most 32 pipelines"));
  EXPECT_THAT(run_to_end(transactions, "garbled"),
              StartsWith("failed {} a step's output is not valid JSON"));
  EXPECT_EQ(
      run_to_end(transactions, "stuck"),
      "internal-error {} a compensation failed: no refund; it followed: a fail step was reached");
  EXPECT_EQ(run_to_end(transactions, "fine", R"({"big":12345678901234567890.10, "a":0})"),
            R"(success {"big":12345678901234567890.10,"a":1.5})");
}

TEST(TxFlow, RouteAndExecDoAsTheManualSays) {
  const TestPlane served(R"(
    pipeline.pick.steps = [{ type = "route", field = "k", routes = { cat = "cat", 7 = "bad", slow = "slow", text = "text", none = "none", env = "env" } }]
    pipeline.cat.steps = [{ type = "exec", command = ["cat"] }, { type = "exec", command = ["true", "; exit 1"] }]
    pipeline.bad.steps = [{ type = "exec", command = ["sh", "-c", "echo broke >&2; exit 4"] }]
    pipeline.slow.steps = [{ type = "exec", command = ["sleep", "600"], timeout = "50ms" }]
    pipeline.text.steps = [{ type = "exec", command = ["echo", "$HOME"] }]
    pipeline.none.steps = [{ type = "exec", command = ["/nonexistent"] }]
    pipeline.env.steps = [{ type = "exec", backoff = "1ms", command = ["sh", "-c", "[ $WEIR_ATTEMPT = 3 ] || exit 75; echo $WEIR_ATTEMPT"] }])",
                         small_plane, {});
  const Child worker(served.command({"worker", "main"}), {});
  const Transactions transactions = served.attach().transactions();
  const std::string largest = R"({"k":"cat","x":")" + std::string(max_data_size - 18, 'x') + "\"}";
  EXPECT_TRUE(run_to_end(transactions, "pick", largest) == "success " + largest);
  EXPECT_EQ(run_to_end(transactions, "pick", R"({"k":7})"),
            R"(failed {"k":7} sh exited with 4: broke)");
  EXPECT_THAT(run_to_end(transactions, "pick", R"({"k":"slow"})"), StartsWith("timeout"));
  EXPECT_THAT(run_to_end(transactions, "pick", R"({"k":"text"})"),
              HasSubstr("\"$HOME\", which is not JSON"));
  EXPECT_THAT(run_to_end(transactions, "pick", R"({"k":"none"})"), HasSubstr("is missing"));
  EXPECT_EQ(run_to_end(transactions, "pick", R"({"k":"env"})"), "success 3");
  EXPECT_THAT(run_to_end(transactions, "pick", R"({"k":"other"})"), HasSubstr("no route for k"));
}

TEST(TxFlow, SleepsAndDelaysSurviveARebootAndEndOnTime) {
  TestPlane served(
      R"(pipeline.nap.steps = [{ type = "note", as = "a" }, { type = "sleep", duration = "10m" }])");
  const Child worker = start_worker(served);
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({.pipeline = "nap", .data = R"("")", .delay = 1h}).id;
  served.advance("59m");
  EXPECT_EQ(await_status(transactions, id, TxStatus::sleeping).data, R"("")");
  served.reboot();
  served.advance("1m");
  ASSERT_TRUE(
      eventually([&] { return served.run({"tx", "status", std::to_string(id)})["data"] == "a"; }));
  served.crash();
  served.advance("9m59s");
  EXPECT_EQ(served.run({"tx", "status", std::to_string(id)})["status"], "sleeping");
  served.advance("1s");
  EXPECT_EQ(served.run({"tx", "status", std::to_string(id)})["status"], "success");
}

TEST(TxFlow, ASwitchWakesWhetherSetBeforeOrAfterTheWaitAndAWaitTimesOut) {
  TestPlane served(
      R"(pipeline.p.steps = [{ type = "wait-switch", switch = "s", value = "go", into = "got", timeout = "2h" }])");
  const Transactions transactions = served.attach().transactions();
  const std::vector<Started> started = transactions.start(std::vector(3, Start{"p"}));
  EXPECT_EQ(transactions.set_switch(started[0].id, "s", R"("go")"), Applied::done);
  const Child worker = start_worker(served);
  EXPECT_EQ(await_status(transactions, started[0].id, TxStatus::success).data, R"({"got":"go"})");
  EXPECT_EQ(await_status(transactions, started[2].id, TxStatus::sleeping).awaited, "s");
  served.advance("1h");
  served.crash();
  transactions.set_switch(started[1].id, "s", R"("go")");
  await_status(transactions, started[1].id, TxStatus::success);
  transactions.set_switch(started[2].id, "s", R"("stop")");  // it looks, and waits out the rest
  await_status(transactions, started[2].id, TxStatus::sleeping);
  served.advance("1h");
  await_status(transactions, started[2].id, TxStatus::timeout);
  EXPECT_EQ(transactions.set_switch(started[2].id, "s", "1"), Applied::too_late);
  EXPECT_EQ(transactions.set_switch(999, "s", "1"), Applied::not_found);
}

TEST(TxFlow, ASwitchSetBetweenReadingItAndSleepingRunsTheStepAgain) {
  const TestPlane served(R"(pipeline.p.steps = [{ type = "race" }])");
  const Transactions transactions = served.attach().transactions();
  const Child worker =
      start_worker(served, {{"race", [&](const Step& step) {
                               if (step.switch_value("s")) return StepResult::succeed("1");
                               transactions.set_switch(step.transaction(), "s", "true");
                               return StepResult::wait_for("s");
                             }}});
  EXPECT_EQ(run_to_end(transactions, "p"), "success 1");
}

TEST(TxFlow, ARunningTransactionKeepsItsVersionsChildrenIncluded) {
  TestPlane served("");
  const Transactions transactions = served.attach().transactions();
  const auto define = [&](std::string_view mark) {
    transactions.define("child", fmt::format(R"({{"steps":[{{"type":"note","as":"{}"}}]}})", mark));
    transactions.define(
        "p",
        fmt::format(
            R"({{"steps":[{{"type":"pipeline","name":"child"}},{{"type":"note","as":"{}"}}]}})",
            mark));
  };
  define("1");
  const std::uint64_t old = transactions.start({"p", R"("")"}).id;
  define("2");
  served.crash();
  const Child worker = start_worker(served);
  EXPECT_EQ(await_status(transactions, old, TxStatus::success).data, R"("11")");
  EXPECT_EQ(run_to_end(transactions, "p", R"("")"), R"(success "22")");

  served.reload(R"(pipeline.p.steps = [{ type = "checkpoint" }])");
  EXPECT_THAT([&] { define("3"); }, throws(Error::Code::bad_input, "in the configuration"));
  served.reload("");
  EXPECT_THAT([&] { transactions.start({"p"}); },
              throws(Error::Code::bad_input, "no pipeline \"p\"; the plane has child"));
}

TEST(TxFlow, AnExternalIdFindsTheFirstForItsOwnerAndWindow) {
  TestPlane served(R"(pipeline.p.steps = [{ type = "checkpoint" }])");
  const Child worker = start_worker(served);
  const Start start{.pipeline = "p", .owner = "ann", .external_id = "order-1"};
  std::vector<std::future<Started>> racers;
  racers.reserve(8);
  for (int i = 0; i < 8; ++i) {
    racers.push_back(std::async(std::launch::async,
                                [&] { return served.attach().transactions().start(start); }));
  }
  std::multiset<std::pair<std::uint64_t, bool>> answers;
  for (auto& racer : racers) {
    const Started started = racer.get();
    answers.emplace(started.id, started.duplicate);
  }
  const std::uint64_t id = answers.begin()->first;
  EXPECT_EQ(answers.count({id, true}), 7);
  const Transactions transactions = served.attach().transactions();
  await_status(transactions, id, TxStatus::success);
  served.advance("47h");
  served.crash();
  EXPECT_EQ(transactions.start(start).id, id);
  EXPECT_EQ(transactions.find("ann", "order-1").value_or(Transaction{}).id, id);
  EXPECT_FALSE(transactions.find("bob", "order-1"));
  served.advance("1h");
  EXPECT_FALSE(transactions.start(start).duplicate);
}

TEST(TxFlow, WorkThatHasBegunComesBeforeNewWorkAndAPausedGroupWaits) {
  TestPlane served(R"(pipeline.p.steps = [{ type = "sleep", duration = "1m" }, { type = "count" }]
                      pipeline.q.steps = [{ type = "count" }])");
  const auto count = harness::shared_with_children<std::atomic<int>>();
  const Child worker = start_worker(
      served,
      {{"count", [&](const Step&) { return StepResult::succeed(std::to_string(++*count)); }}});
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t begun = transactions.start({"p"}).id;
  await_status(transactions, begun, TxStatus::sleeping);
  transactions.set_group("main", {.paused = true});
  const std::vector<Started> fresh =
      transactions.start(std::vector(5000, Start{"q"}));  // more than the queue holds
  served.advance("1m");
  served.crash();
  EXPECT_EQ(transactions.cancel(fresh[0].id), Applied::done);
  EXPECT_THAT(columns(served.run({"tx", "groups"}), {"paused", "queued", "workers"}),
              ElementsAre("yes 5000 1"));
  transactions.set_group("main", {.paused = false});
  EXPECT_EQ(await_status(transactions, begun, TxStatus::success).data, "1");
  EXPECT_EQ(await_status(transactions, fresh.back().id, TxStatus::success).data, "5000");
  EXPECT_EQ(await_status(transactions, fresh[0].id, TxStatus::aborted).error, "cancelled");
}

TEST(TxFlow, ACompensationThatIsCutShortCanBeCarriedOn) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "note", as = "a", compensate = { type = "note", as = "A" } },
      { type = "note", as = "b", compensate = { type = "wait-switch", switch = "s", timeout = "1h" } }, { type = "fail", message = "first" }])");
  const Child worker = start_worker(served);
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({"p", R"("")"}).id;
  await_status(transactions, id, TxStatus::sleeping);
  transactions.cancel(id);
  EXPECT_EQ(await_status(transactions, id, TxStatus::internal_error).error,
            "a compensation failed: cancelled; it followed: first");
  const std::uint64_t second = transactions.retry(id).id;
  await_status(transactions, second, TxStatus::sleeping);
  served.advance("1h");
  await_status(transactions, second, TxStatus::internal_error);
  const std::uint64_t third = transactions.retry(second).id;
  transactions.set_switch(third, "s", "1");
  EXPECT_EQ(await_status(transactions, third, TxStatus::failed).data, R"("abA")");
}

TEST(TxFlow, EveryStepThatRanIsCompensatedWhenTheOutputIsNotJson) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "garble" }, { type = "checkpoint", compensate = { type = "set", values = { undone = 0.1 } } }])");
  const Child worker =
      start_worker(served, {{"garble", [](const Step&) { return StepResult::succeed("{oops"); }}});
  EXPECT_THAT(run_to_end(served.attach().transactions(), "p"),
              StartsWith(R"(failed {"undone":0.1} )"));
}

TEST(TxFlow, ATransactionIsKeptForAsLongAsItsExternalId) {
  const TestPlane served("tx.retention = '1h'\npipeline.p.steps = [{ type = 'checkpoint' }]");
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({.pipeline = "p", .external_id = "x"}).id;
  transactions.cancel(id);
  served.advance("47h");
  EXPECT_TRUE(transactions.find("", "x"));
  served.advance("1h");
  EXPECT_FALSE(transactions.status(id));
}

}  // namespace
}  // namespace weir::test
