#include <gtest/gtest.h>

#include "core/base/text.h"
#include "core/tx/uses.h"
#include "tests/unit/tx/driver.h"

namespace weir::core::inline tx {
namespace {

using namespace std::chrono_literals;
using test::TxDriver;
using Outcome = TxReport::Outcome;

constexpr std::uint64_t every_ending = bit_of(TxStatus::failed) | bit_of(TxStatus::aborted) |
                                       bit_of(TxStatus::timeout) | bit_of(TxStatus::internal_error);

void end_as(TxDriver& tx, TxStatus status) {
  if (status == TxStatus::failed) tx.report(0, Outcome::fail, "why");
  if (status == TxStatus::aborted) tx.cancel();
  if (status == TxStatus::internal_error) tx.report(0, Outcome::retry, "why");
  if (status != TxStatus::timeout) return;
  tx.report(0, Outcome::wait, "approved", 1h);
  tx.wake();
}

// For the latest loose run. True if that calls for a further compensation.
bool report_late(TxDriver& tx, std::uint64_t steps, std::string_view data) {
  bool to_undo = false;
  tx.change([&](TxRules& rules) {
    to_undo =
        rules.apply_late({.run = tx.state.rare.loose.runs.back(), .steps = steps, .data = data});
  });
  return to_undo;
}

TEST(TxEndings, EachCompensatesOnlyIfThePipelineSaysSoAndOtherwiseCanBeAfterwards) {
  for (const TxStatus status :
       {TxStatus::failed, TxStatus::aborted, TxStatus::timeout, TxStatus::internal_error}) {
    for (const bool asked : {true, false}) {
      TxDriver tx;
      tx.define("p", "ABc", {.attempts = 1},
                asked ? bit_of(status) : every_ending - bit_of(status));
      tx.start("p");
      tx.report(2);
      end_as(tx, status);
      if (!asked) {
        ASSERT_EQ(tx.state.status, status);
        EXPECT_NE(Needs::of(tx.state), Needs{});
        tx.compensate();
      }
      EXPECT_EQ(tx.run_on(), "-B-A") << name_of(status);
      EXPECT_EQ(tx.state.status, status);
      EXPECT_FALSE(has_steps_to_undo(tx.state));
    }
  }
}

TEST(TxEndings, AChildThatAsksIsUndoneThoughItsParentDoesNot) {
  TxDriver tx;
  tx.define("child", "Xy", {}, every_ending);
  tx.define("p", "Ab");
  tx.start("p");
  tx.report(1, Outcome::call, "child");
  tx.report(1, Outcome::abort, "stop");
  EXPECT_EQ(tx.run_on(), "-X");
  EXPECT_EQ(tx.state.error, "stop");
  tx.compensate();
  EXPECT_EQ(tx.run_on(), "-A");
}

TEST(TxEndings, ACompensationSeesItsOwnStepsOutputWhateverItsSize) {
  const std::string large = '"' + std::string(100'000, 'x') + '"';
  TxDriver tx;
  tx.define("p", "ABc");
  tx.start("p");
  tx.report(1, Outcome::carry_on, {}, {}, large);
  tx.report(1, Outcome::carry_on, {}, {}, "2");
  EXPECT_LT(tx.state.encode().size(), 300);
  tx.report(0, Outcome::fail, "no", {}, "3");
  EXPECT_EQ(tx.state.compensation()->output, "2");
  tx.report(1);
  EXPECT_EQ(tx.state.compensation()->output, large);
  EXPECT_EQ(tx.state.data, "3");
  EXPECT_EQ(tx.input_of(tx.state), "{}");
}

TEST(TxEndings, ACancelWaitsForTheRunningStepAndUndoesThatToo) {
  TxDriver tx;
  tx.define("p", "ABc", {}, every_ending);
  tx.start("p");
  tx.report(1);
  tx.cancel(1);
  EXPECT_EQ(tx.state.hold, Hold::step);
  tx.cancel();
  report_late(tx, 1, "7");
  EXPECT_EQ(tx.state.compensation()->output, "7");
  tx.cancel();
  EXPECT_EQ(tx.run_on(), "-B-A");
  EXPECT_EQ(tx.state.status, TxStatus::aborted);
}

TEST(TxEndings, ACancelWaitsNoLongerThanTheStepsTimeLimit) {
  TxDriver tx;
  tx.define("p", "ABc", {.time_limit = 5s}, every_ending);
  tx.start("p");
  tx.report(1);
  tx.cancel(1);
  EXPECT_EQ(tx.state.due, tx.now + 5s);
  tx.wake();
  EXPECT_EQ(tx.run_on(), "-A");
}

TEST(TxEndings, ACancelComesTooLateIfTheLastStepThenSucceeds) {
  TxDriver tx;
  tx.define("p", "Ab", {}, every_ending);
  tx.start("p");
  tx.report(1);
  tx.cancel(1);
  report_late(tx, 1, "7");
  EXPECT_EQ(tx.state.status, TxStatus::success);
  EXPECT_EQ(tx.state.data, "7");
  EXPECT_EQ(tx.state.error, "");
}

TEST(TxEndings, AStepThatSucceedsAfterTheEndChangesNothingButWhatCanBeUndone) {
  TxDriver tx;
  tx.define("p", "Ab");
  tx.start("p");
  tx.cancel(0);
  report_late(tx, 1, "7");
  EXPECT_EQ(tx.state.status, TxStatus::aborted);
  EXPECT_EQ(tx.state.data, "{}");
  tx.compensate();
  EXPECT_EQ(tx.run_on(), "-A");
}

TEST(TxEndings, AStepThatOverranAndThenSucceedsIsUndoneHoweverLateThatIs) {
  for (const bool during : {true, false}) {
    TxDriver tx;
    tx.define("p", "ABc", {.attempts = 1}, every_ending);
    tx.start("p");
    tx.report(1);
    tx.lose_claim(1, LostClaim::Cause::overran);
    std::string undone = during ? "" : tx.run_on();
    ASSERT_EQ(report_late(tx, 1, "7"), !during);
    if (!during) tx.compensate();
    undone += tx.run_on();
    EXPECT_EQ(undone, "-A-B");
    EXPECT_EQ(tx.state.status, TxStatus::internal_error);
    EXPECT_FALSE(may_need_undoing(tx.state));
  }
}

TEST(TxEndings, AnEarlierAttemptThatSucceedsLateIsUndoneOnceAndOnlyIfNoLaterOneHasSucceeded) {
  TxDriver tx;
  tx.define("p", "Ab", {}, every_ending);
  tx.start("p");
  tx.lose_claim(0, LostClaim::Cause::overran);
  report_late(tx, 1, "7");
  EXPECT_EQ(tx.next_step(), "A");
  tx.lose_claim(0, LostClaim::Cause::overran);
  tx.wake();
  tx.report(1);
  EXPECT_TRUE(tx.state.rare.loose.runs.empty());
  tx.cancel();
  EXPECT_EQ(tx.run_on(), "-A");
}

TEST(TxEndings, OnlyAStepThatSaysItFailedGetsANewKey) {
  TxDriver tx;
  tx.define("p", "Ab");
  tx.start("p");
  tx.report(1);
  const std::string paying = tx.state.key_of_step(1);
  tx.change(&TxRules::give_up_on_worker);
  const std::string undoing = tx.state.key_of_step(0);
  tx.report(0, Outcome::fail);
  tx.retry();
  EXPECT_NE(tx.state.key_of_step(0), undoing);
  tx.run_on();
  for (int round = 0; round < 2; ++round) {
    tx.retry();
    tx.report(1);
    EXPECT_EQ(tx.state.key_of_step(1), paying);
    tx.report(1, Outcome::bad_output);
    tx.run_on();
  }
}

TEST(TxEndings, ACancelJustAfterAWorkersDeathLeavesTheStepInTheHistory) {
  TxDriver tx;
  tx.define("p", "Ab", {}, every_ending);
  tx.start("p");
  tx.change([](TxRules& rules) { rules.cancel(ClaimedStep{.alive = false}); });
  EXPECT_EQ(tx.state.status, TxStatus::aborted);
  EXPECT_EQ(StepHistory::read(tx.state.history).attempts.at(0).outcome, AttemptOutcome::lost);
}

TEST(TxEndings, ACompensationThatIsStuckCarriesOnAndThenTheFirstEndingCounts) {
  TxDriver tx;
  tx.define("p", "ABc", {}, every_ending);
  tx.start("p");
  tx.report(2, Outcome::time_out, "slow");
  tx.report(0, Outcome::fail, "no refund");
  EXPECT_EQ(tx.state.error, "a compensation failed: no refund; it followed: slow");
  tx.retry();
  EXPECT_EQ(tx.run_on(), "-B-A");
  EXPECT_EQ(tx.state.status, TxStatus::timeout);
  tx.retry();
  EXPECT_EQ(tx.run_on(), "ABc");
}

TEST(TxNotNow, CostsNoAttemptAndIsOneEntryOfTheHistory) {
  TxDriver tx;
  tx.define("p", "a", {.attempts = 2});
  tx.start("p");
  tx.report(0, Outcome::retry, "busy");
  for (int i = 0; i < 100; ++i) {
    tx.wake();
    tx.report(0, Outcome::not_now, "limited", 3s);
    ASSERT_EQ(tx.state.due, tx.now + 3s);
  }
  tx.wake();
  tx.report(1);
  std::string seen;
  for (const StepAttempt& entry : StepHistory::read(tx.state.history).attempts) {
    seen += concat(entry.attempt, " ", name_of(entry.outcome), " ", entry.times, ";");
  }
  EXPECT_EQ(seen, "1 retry 1;2 not-now 100;2 success 1;");
}

TEST(TxBlame, ADeathAmongOtherJobsCostsNoAttemptAndLeadsToRunningAlone) {
  TxDriver tx;
  tx.define("p", "ab", {.attempts = 1});
  tx.start("p");
  tx.lose_claim(0, LostClaim::Cause::died_idle);
  tx.lose_claim(0, LostClaim::Cause::died_among_others);
  tx.lose_claim(0, LostClaim::Cause::died_among_others);
  EXPECT_EQ(tx.state.rare.shared_deaths, TxRules::deaths_until_alone);
  EXPECT_EQ(tx.state.attempt_at(0), 4) << "the step can tell that it may have run before";
  tx.report(1);
  EXPECT_EQ(tx.state.rare.shared_deaths, 0);
  tx.lose_claim(1);
  EXPECT_EQ(tx.state.status, TxStatus::internal_error);
}

TEST(TxHistory, KeepsTheNewestWithinItsSizeAndCountsTheRest) {
  std::string history;
  const std::string error = "x" + std::string(499, 'x').replace(498, 1, "é") + "more";
  for (std::uint64_t attempt = 1; attempt <= 1000; ++attempt) {
    add_attempt(
        history,
        {.type = "pay", .attempt = attempt, .outcome = AttemptOutcome::retry, .error = error});
    ASSERT_LE(history.size(), max_history_size);
  }
  const StepHistory whole = StepHistory::read(history);
  EXPECT_EQ(whole.dropped + whole.attempts.size(), 1000);
  EXPECT_EQ(whole.attempts.front().attempt, whole.dropped + 1);
  EXPECT_EQ(whole.attempts.back().error, std::string(499, 'x'));
}

}  // namespace
}  // namespace weir::core::inline tx
