#include <fmt/core.h>

#include <thread>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view payouts = R"(
  [pipeline.careful]
  compensate_on = ["failed", "aborted", "timeout", "internal-error"]
  steps = [{ type = "reserve", compensate = { type = "release" } }, { type = "pay", attempts = 1 }]
  [pipeline.plain]
  steps = [{ type = "reserve", compensate = { type = "release" } }, { type = "pay", attempts = 1 }]
)";

class TxCompensating : public testing::Test {
 protected:
  // A reservation waits for the gate. The data says what the payment then does.
  Child worker() {
    const auto reserve = [this](const Step& step) {
      while (*gate_closed) {
        *at_gate = true;
        std::this_thread::sleep_for(1ms);
      }
      return StepResult::succeed(
          fmt::format(R"({{"hold":{},"then":{}}})", step.transaction(), step.data()));
    };
    const auto release = [this](const Step& step) {
      diary->write(core::member_text(step.undone_output().value_or("{}"), "hold"));
      return StepResult::succeed();
    };
    const auto pay = [](const Step& step) {
      const std::string then = core::plain_text(core::member_text(step.data(), "then"));
      if (then == "die") std::_Exit(1);
      if (then == "wait") return StepResult::wait_for("approved", 1h);
      if (then == "retry") return StepResult::retry("busy");
      return step.switch_value("fixed") ? StepResult::succeed()
                                        : StepResult{StepResult::Kind::fail, "0", "no"};
    };
    return start_worker(served, {{"reserve", reserve}, {"release", release}, {"pay", pay}});
  }

  TestPlane served{payouts};
  Transactions transactions = served.attach().transactions();
  std::shared_ptr<Diary> diary = harness::shared_with_children<Diary>();
  std::shared_ptr<std::atomic<bool>> gate_closed =
      harness::shared_with_children<std::atomic<bool>>();
  std::shared_ptr<std::atomic<bool>> at_gate = harness::shared_with_children<std::atomic<bool>>();
};

TEST_F(TxCompensating, AReservationIsReleasedAfterEveryEnding) {
  Child doomed = worker();
  const std::uint64_t killer = transactions.start({"careful", R"("die")"}).id;
  doomed.wait();
  const Child heir = worker();
  await_status(transactions, killer, TxStatus::internal_error);
  const std::uint64_t exhausted = transactions.start({"careful", R"("retry")"}).id;
  await_status(transactions, exhausted, TxStatus::internal_error);
  const std::uint64_t cancelled = transactions.start({"careful", R"("wait")"}).id;
  const std::uint64_t unapproved = transactions.start({"careful", R"("wait")"}).id;
  await_status(transactions, cancelled, TxStatus::sleeping);
  await_status(transactions, unapproved, TxStatus::sleeping);
  transactions.cancel(cancelled);
  await_status(transactions, cancelled, TxStatus::aborted);
  served.advance("1h");
  await_status(transactions, unapproved, TxStatus::timeout);
  EXPECT_THAT(diary->lines(), ElementsAre(std::to_string(killer), std::to_string(exhausted),
                                          std::to_string(cancelled), std::to_string(unapproved)));
  EXPECT_EQ(history_of(transactions, killer), "reserve:success pay:lost -release:success");
  EXPECT_EQ(served.run({"tx", "status", std::to_string(killer)})["compensated"], true);
  EXPECT_TRUE(served.balances());
}

TEST_F(TxCompensating, OneThatIsBeingMadeWhenTheCancelComesIsReleasedToo) {
  const Child working = worker();
  for (const std::string_view pipeline : {"careful", "plain"}) {
    *at_gate = false;
    *gate_closed = true;
    const std::uint64_t id = transactions.start({pipeline}).id;
    ASSERT_TRUE(eventually([&] { return at_gate->load(); }));
    transactions.cancel(id);
    const std::uint64_t undoing = pipeline == "plain" ? transactions.compensate(id).id : id;
    await_hold(transactions, undoing, TxHold::step);
    served.crash();
    *gate_closed = false;
    await_status(transactions, undoing, TxStatus::aborted);
    EXPECT_EQ(history_of(transactions, undoing),
              "reserve:revoked reserve:success -release:success");
    EXPECT_EQ(diary->lines().back(), std::to_string(id));
  }
  EXPECT_TRUE(served.balances());
}

TEST_F(TxCompensating, AnOutageDoesNotUseUpTheWaitForACancelledStep) {
  const Child working = worker();
  *gate_closed = true;
  const std::uint64_t id = transactions.start({"careful"}).id;
  ASSERT_TRUE(eventually([&] { return at_gate->load(); }));
  transactions.cancel(id);
  served.daemon().kill();
  served.set_flags({"--clock", "2026-01-01T01:00:00Z"});
  served.start();
  served.advance("1s");
  EXPECT_EQ(transactions.details(id).value_or(TxDetails{}).held_by, TxHold::step);
  *gate_closed = false;
  await_status(transactions, id, TxStatus::aborted);
  EXPECT_THAT(diary->lines(), ElementsAre(std::to_string(id)));
}

TEST_F(TxCompensating, OneThatIsMadeAfterTheTransactionHasEndedIsReleasedByItself) {
  const Child working = worker();
  *gate_closed = true;
  const std::uint64_t id = transactions.start({"careful", "{}", "acme", "order-1"}).id;
  ASSERT_TRUE(eventually([&] { return at_gate->load(); }));
  transactions.cancel(id);
  served.advance("1m");
  await_status(transactions, id, TxStatus::aborted);
  *gate_closed = false;
  EXPECT_TRUE(eventually([&] { return diary->lines() == Words{std::to_string(id)}; }));
  await_status(transactions, transactions.find("acme", "order-1").value_or(Transaction{}).id,
               TxStatus::aborted);
  EXPECT_TRUE(served.balances());
}

TEST_F(TxCompensating, AfterwardsHappensOnceThoughThePipelineHasChanged) {
  const Child working = worker();
  const std::string id = std::to_string(transactions.start({"plain", R"("retry")"}).id);
  await_status(transactions, std::stoul(id), TxStatus::internal_error);
  served.reload("");
  served.reboot();
  const Ran first = served.run({"tx", "compensate", id});
  const std::string undoing(first["id"].as_string());
  EXPECT_THAT(columns(served.run({"tx", "status", undoing, "--wait", "30s"}),
                      {"status", "compensated", "retry_of"}),
              ElementsAre("internal-error yes " + id));
  for (const std::string& asked : {id, undoing}) {
    EXPECT_THAT(columns(served.run({"tx", "compensate", asked}), {"id", "duplicate"}),
                ElementsAre(undoing + " yes"));
  }
  EXPECT_THAT(served.run({"tx", "retry", id}).err, HasSubstr("was compensated as " + undoing));
  EXPECT_EQ(served.run({"tx", "retry", "--all"})["changed"], 0);
  EXPECT_THAT(diary->lines(), ElementsAre(id));
  EXPECT_TRUE(served.balances());
}

TEST_F(TxCompensating, AFailureIsRetriedFromItsFirstInputAndItsExternalIdLeadsToTheLatest) {
  const Child working = worker();
  const std::string input = '"' + std::string(20'000, 'x') + '"';
  const std::uint64_t first = transactions.start({"plain", input, "acme", "order-1"}).id;
  await_status(transactions, first, TxStatus::failed);
  const std::uint64_t second = transactions.retry(first).id;
  await_status(transactions, second, TxStatus::failed);
  *gate_closed = true;
  const std::uint64_t third = transactions.retry(second).id;
  transactions.set_switch(third, "fixed", "true");
  *gate_closed = false;
  EXPECT_EQ(await_status(transactions, third, TxStatus::success).data,
            fmt::format(R"({{"hold":{},"then":{}}})", third, input));
  EXPECT_THAT(diary->lines(), ElementsAre(std::to_string(first), std::to_string(second)));
  EXPECT_EQ(transactions.find("acme", "order-1").value_or(Transaction{}).id, third);
  EXPECT_EQ(transactions.history(third).value_or(TxHistory{}).input, input);
  EXPECT_THAT([&] { transactions.compensate(third); }, throws(Error::Code::bad_input, "success"));
  served.advance("31d");
  EXPECT_EQ(served.run({"check"})["transactions"], 0);
  EXPECT_TRUE(served.balances()) << "its values have gone with it";
}

TEST(TxCompensatingPrograms, AreUndoneIfTheirOutputIsBadAndAreNotKilledByACancelThatWaits) {
  const TestPlane served(R"(
    pipeline.bad.steps = [{ type = "exec", command = ["echo", "OK"], compensate = { type = "checkpoint" } }]
    pipeline.slow.compensate_on = ["aborted"]
    pipeline.slow.steps = [{ type = "exec", compensate = { type = "checkpoint" }, command = ["sh", "-c",
      'touch "$WEIR_OWNER.begun"; until [ -e "$WEIR_OWNER" ]; do sleep 0.01; done'] }, { type = "fail" }])");
  const Transactions transactions = served.attach().transactions();
  const Child worker = start_worker(served);
  const std::uint64_t bad = transactions.start({"bad"}).id;
  await_status(transactions, bad, TxStatus::failed);
  EXPECT_EQ(history_of(transactions, bad), "exec:success exec:failed -checkpoint:success");

  const harness::ScratchDirectory folder("/tmp");
  const std::string gate = folder.path() / "gate";
  const std::uint64_t slow = transactions.start({"slow", "{}", gate}).id;
  ASSERT_TRUE(eventually([&] { return std::filesystem::exists(gate + ".begun"); }));
  transactions.cancel(slow);
  std::this_thread::sleep_for(200ms);  // it would have been killed by now
  harness::write_file(gate, "");
  await_status(transactions, slow, TxStatus::aborted);
  EXPECT_EQ(history_of(transactions, slow), "exec:revoked exec:success -checkpoint:success");
}

TEST(TxCompensatingPrograms, GetTheOutputOfTheStepThatTheyUndo) {
  const TestPlane served(R"(pipeline.p.steps = [
    { type = "set", values = { n = 1 }, compensate = { type = "exec", command = ["cat"], input = "undone_output" } },
    { type = "set", values = { n = 2 }, compensate = { type = "exec", command = ["sh", "-c", '[ "$WEIR_UNDONE_OUTPUT" = {\"n\":2} ]'] } },
    { type = "set", values = { n = 3 } }, { type = "fail", message = "no" }])");
  const Child worker = start_worker(served);
  EXPECT_EQ(run_to_end(served.attach().transactions(), "p"), R"(failed {"n":1} no)");
}

}  // namespace
}  // namespace weir::test
