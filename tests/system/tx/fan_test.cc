#include <fmt/format.h>

#include <numeric>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

using testing::UnorderedElementsAre;

class TxFan : public testing::Test {
 protected:
  // An element is paid unless it is `broken`. One over 100 waits for a switch after it is paid.
  Child worker(unsigned threads = 1) {
    const auto pay = [this](const Step& step) {
      if (step.data() == std::to_string(*broken)) return StepResult::fail("no such account");
      diary->write(step.data());
      return StepResult::succeed();
    };
    const auto ask = [](const Step& step) {
      return step.data().size() > 2 && !step.switch_value("go") ? StepResult::wait_for("go", 1h)
                                                                : StepResult::succeed();
    };
    const auto load = [this](const Step&) {
      return StepResult::succeed(*broken == 1 ? R"({"items":[1,2]})" : R"({"items":[2]})");
    };
    const auto twice = [](const Step& step) {
      return StepResult::succeed(std::to_string(2 * std::stoi(std::string(step.data()))));
    };
    return start_worker(
        served,
        {{"pay", pay}, {"ask", ask}, {"twice", twice}, {"load", load}, {"write", diary->step()}},
        "main", threads);
  }
  std::vector<TxDetails> children_of(std::uint64_t id, TxStatus status, std::size_t count) {
    std::vector<TxDetails> rows;
    EXPECT_TRUE(eventually([&] {
      return (rows = transactions.list({.status = status, .parent = id}).rows).size() == count;
    }));
    return rows;
  }

  TestPlane served{R"(
    pipeline.twice.steps = [{ type = "twice" }]
    pipeline.one.steps = [{ type = "pay", compensate = { type = "write", as = "-" } }, { type = "ask" }]
    pipeline.final.steps = [{ type = "pay" }, { type = "ask" }]
    pipeline.many.steps = [{ type = "each", field = "items", name = "twice", parallel = 500 }, { type = "write", as = "joined" }]
    pipeline.nested.steps = [{ type = "each", field = "lists", name = "many", into = "done" }]
    pipeline.finals.steps = [{ type = "each", field = "items", name = "final", parallel = 2 }]
    pipeline.loaded.steps = [{ type = "load", compensate = { type = "checkpoint" } }, { type = "each", field = "items", name = "final" }]
    pipeline.loose.steps = [{ type = "each", field = "items", name = "one", on_failure = "continue" }]
    pipeline.lenient.steps = [{ type = "each", field = "items", name = "final", on_failure = "continue" }]
    pipeline.batch.steps = [{ type = "each", field = "items", name = "one", parallel = 2 }]
    pipeline.batch.compensate_on = ["failed", "aborted"])"};
  Transactions transactions = served.attach().transactions();
  std::shared_ptr<Diary> diary = harness::shared_with_children<Diary>();
  std::shared_ptr<std::atomic<int>> broken = harness::shared_with_children<std::atomic<int>>();
};

TEST_F(TxFan, TenThousandJoinOnceAndInOrderThoughTheDaemonDies) {
  std::vector<int> items(10'000);
  std::iota(items.begin(), items.end(), 1);
  const std::uint64_t id =
      transactions.start({"many", fmt::format(R"({{"items":[{}]}})", fmt::join(items, ","))}).id;
  const Child working = worker(4);
  for (const std::int64_t children : {1000, 5000}) {
    eventually([&] { return total(served, "tx_successes") >= children; });
    served.crash();
  }
  std::ranges::transform(items, items.begin(), [](int item) { return 2 * item; });
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data,
            fmt::format(R"({{"items":[{}]}})", fmt::join(items, ",")));
  EXPECT_EQ(history_of(transactions, id), "each:called each:success write:success");
  EXPECT_EQ(served.run({"check"})["transactions"], 10'001);
  served.advance("31d");
  EXPECT_EQ(served.run({"check"})["transactions"], 0);
  EXPECT_TRUE(served.balances());
}

TEST_F(TxFan, ListsMayBeNestedOrEmptyAndWhatIsNoListFails) {
  const Child working = worker();
  EXPECT_EQ(
      run_to_end(transactions, "nested", R"({"lists":[{"items":[1,2]},{"items":[]}]})"),
      R"(success {"lists":[{"items":[1,2]},{"items":[]}],"done":[{"items":[2,4]},{"items":[]}]})");
  EXPECT_EQ(run_to_end(transactions, "many", "[1]"), R"(failed [1] the data has no list "items")");
}

TEST_F(TxFan, AFailureStartsNoMoreLetsTheRunningEndAndUndoesThoseThatSucceeded) {
  const Child working = worker();
  *broken = 3;
  const std::uint64_t id = transactions.start({"batch", R"({"items":[101,2,3,4]})"}).id;
  const std::uint64_t failed = children_of(id, TxStatus::failed, 1).at(0).transaction.id;
  const std::uint64_t waiting = children_of(id, TxStatus::sleeping, 1).at(0).transaction.id;
  await_hold(transactions, id, TxHold::children);
  EXPECT_THAT([&] { transactions.retry(failed); }, throws(Error::Code::bad_input, "is a child"));
  EXPECT_TRUE(served.balances());
  transactions.set_switch(waiting, "go", "1");
  EXPECT_THAT(await_status(transactions, id, TxStatus::failed).error,
              fmt::format("element 3 (transaction {}) ended as failed: no such account", failed));
  EXPECT_THAT(diary->lines(), ElementsAre("101", "2", "-2", "-101"));

  *broken = 0;
  EXPECT_EQ(await_status(transactions, transactions.retry(id).id, TxStatus::success).data,
            R"({"items":[101,2,3,4]})");
  EXPECT_THAT(diary->lines(), UnorderedElementsAre("101", "2", "-2", "-101", "101", "2", "3", "4"));
  EXPECT_TRUE(served.balances());
}

TEST_F(TxFan, ARetryRunsNoStepAgainThatSucceededAndStands) {
  const Child working = worker();
  const std::uint64_t id = transactions.start({"finals", R"({"items":[1,102,103,4]})"}).id;
  children_of(id, TxStatus::sleeping, 2);
  served.advance("1h");
  await_status(transactions, id, TxStatus::timeout);
  const std::uint64_t again = transactions.retry(id).id;
  for (const TxDetails& child : children_of(again, TxStatus::sleeping, 2)) {
    transactions.set_switch(child.transaction.id, "go", "1");
  }
  await_status(transactions, again, TxStatus::success);
  EXPECT_THAT(diary->lines(), ElementsAre("1", "102", "103", "4"));
}

TEST_F(TxFan, ARetryWhoseListHasChangedIsRefusedIfThatCouldPayTwice) {
  const Child working = worker();
  *broken = 1;
  const std::uint64_t id = transactions.start({"loaded"}).id;
  await_status(transactions, id, TxStatus::failed);
  *broken = 0;
  EXPECT_THAT(await_status(transactions, transactions.retry(id).id, TxStatus::failed).error,
              HasSubstr("element 2 has changed"));
  EXPECT_THAT(diary->lines(), ElementsAre("2"));
}

TEST_F(TxFan, AChildThatWentWrongCanBeCompensatedOnceItsParentHasSucceeded) {
  const Child working = worker();
  const std::uint64_t id = transactions.start({"loose", R"({"items":[101]})"}).id;
  const std::uint64_t child = children_of(id, TxStatus::sleeping, 1).at(0).transaction.id;
  served.advance("1h");
  await_status(transactions, id, TxStatus::success);
  served.reload("");
  await_status(transactions, transactions.compensate(child).id, TxStatus::timeout);
  EXPECT_THAT(diary->lines(), ElementsAre("101", "-101"));
  EXPECT_TRUE(served.balances());
}

TEST_F(TxFan, ACancelReachesTheRunningChildrenAndThenAllAreUndone) {
  const Child working = worker();
  const std::uint64_t id =
      transactions
          .start_with({"batch", R"({"items":[1,102,103,4]})", "acme"}, {.key = "k", .priority = 3})
          .id;
  const TxDetails child = children_of(id, TxStatus::sleeping, 2).at(0);
  EXPECT_EQ(fmt::format("{} {} {}", child.transaction.owner, child.priority, child.key), "acme 3 ");
  transactions.cancel(id);
  await_status(transactions, id, TxStatus::aborted);
  EXPECT_THAT(diary->lines(), ElementsAre("1", "102", "103", "-103", "-102", "-1"));
  EXPECT_TRUE(served.balances());
}

TEST_F(TxFan, ToldToContinueItGivesEachChildsEnd) {
  const Child working = worker();
  *broken = 1;
  EXPECT_THAT(
      run_to_end(transactions, "lenient", R"({"items":[1,2]})"),
      testing::MatchesRegex(
          R"(success \{"items":\[\{"id":"[0-9]+","status":"failed","error":"no such account"\},)"
          R"(\{"id":"[0-9]+","status":"success","data":2\}\]\})"));
}

}  // namespace
}  // namespace weir::test
