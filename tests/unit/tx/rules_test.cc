#include <gtest/gtest.h>

#include "tests/unit/tx/driver.h"

namespace weir::core::inline tx {
namespace {

using namespace std::chrono_literals;
using test::TxDriver;

TEST(TxSteps, RunInOrderAndEndInSuccess) {
  TxDriver tx;
  tx.define("p", "aBc");
  tx.start("p");
  EXPECT_EQ(tx.state.stage, Stage::fresh);
  tx.report(1);
  EXPECT_EQ(tx.state.stage, Stage::begun);
  EXPECT_EQ(tx.run_on(), "Bc");
  EXPECT_EQ(tx.state.status, TxStatus::success);
  EXPECT_EQ(tx.state.due, tx.now);
}

TEST(TxSteps, ADelayedStartSleepsAndThenQueuesAsNewWork) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p", 5s);
  EXPECT_EQ(tx.state.status, TxStatus::sleeping);
  EXPECT_EQ(tx.state.due, tx.now + 5s);
  tx.wake();
  EXPECT_EQ(tx.state.status, TxStatus::queued);
  EXPECT_EQ(tx.state.stage, Stage::fresh);
}

TEST(TxSteps, EachQueuingIsANewRunAndTheOldOneIsOver) {
  TxDriver tx;
  tx.define("p", "ab");
  tx.start("p");
  const Sequence first = tx.state.run;
  tx.set_switch("unrelated");
  EXPECT_TRUE(tx.state.is_on(first));
  tx.report(1);
  EXPECT_FALSE(tx.state.is_on(first));
  const Sequence second = tx.state.run;
  tx.cancel();
  EXPECT_FALSE(tx.state.is_on(second));
}

TEST(TxSteps, AReportOfMoreStepsThanThereAreIsAnInternalError) {
  for (const auto& [steps, outcome] :
       {std::pair{3U, TxDriver::Outcome::carry_on}, std::pair{2U, TxDriver::Outcome::retry}}) {
    TxDriver tx;
    tx.define("p", "ab");
    tx.start("p");
    tx.report(steps, outcome);
    EXPECT_EQ(tx.state.status, TxStatus::internal_error);
    EXPECT_EQ(tx.state.frames.back().step, 0);
  }
}

TEST(TxCompensation, UndoesTheStepsThatSucceededInReverse) {
  TxDriver tx;
  tx.define("p", "AbCD");
  tx.start("p");
  tx.report(3, TxDriver::Outcome::fail, "declined");
  EXPECT_EQ(tx.run_on(), "-C-A");
  EXPECT_EQ(tx.state.status, TxStatus::failed);
  EXPECT_EQ(tx.state.error, "declined");
}

TEST(TxCompensation, IsSkippedByAnAbort) {
  TxDriver tx;
  tx.define("p", "Ab");
  tx.start("p");
  tx.report(1, TxDriver::Outcome::abort);
  EXPECT_EQ(tx.state.status, TxStatus::aborted);
  EXPECT_EQ(tx.state.error, "no cause was given");
}

TEST(TxCompensation, ThatIsCancelledEndsAsAnInternalErrorWhichNamesBothCauses) {
  TxDriver tx;
  tx.define("p", "Ab");
  tx.start("p");
  tx.report(1, TxDriver::Outcome::fail, "declined");
  tx.cancel();
  EXPECT_EQ(tx.state.status, TxStatus::internal_error);
  EXPECT_EQ(tx.state.error, "a compensation failed: cancelled; it followed: declined");
}

TEST(TxChild, ThatFailsIsUndoneAndReturnsToTheStepThatCalledIt) {
  TxDriver tx;
  tx.define("child", "Xy");
  tx.define("p", "Ab");
  tx.start("p");
  tx.report(1, TxDriver::Outcome::call, "child");
  tx.report(1, TxDriver::Outcome::fail, "declined");
  EXPECT_EQ(tx.next_step(), "-X");
  tx.report(1);
  EXPECT_EQ(tx.next_step(), "b");
  EXPECT_EQ(tx.state.child_failed, true);
  EXPECT_EQ(tx.state.child_error, "declined");
}

TEST(TxChild, ThatSucceededIsUndoneWhenItsParentFails) {
  TxDriver tx;
  tx.define("child", "XY");
  tx.define("p", "Abc");
  tx.start("p");
  tx.report(1, TxDriver::Outcome::call, "child");
  tx.report(2);
  tx.report(1, TxDriver::Outcome::fail);
  EXPECT_EQ(tx.run_on(), "-Y-X-A");
}

TEST(TxChild, HasTheVersionThatWasCurrentWhenTheTransactionStarted) {
  TxDriver tx;
  tx.define("child", "x");
  tx.define("p", "a");
  tx.start("p");
  tx.define("child", "y");
  tx.report(0, TxDriver::Outcome::call, "child");
  EXPECT_EQ(tx.next_step(), "x");
}

TEST(TxChild, FailsItsCallerIfItIsUnknownOrTooDeep) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p");
  tx.report(0, TxDriver::Outcome::call, "other");
  EXPECT_EQ(tx.state.status, TxStatus::failed);

  tx.start("p");
  for (std::size_t depth = 1; depth < TxRules::max_depth; ++depth) {
    tx.report(0, TxDriver::Outcome::call, "p");
  }
  EXPECT_EQ(tx.state.frames.size(), TxRules::max_depth);
  tx.report(0, TxDriver::Outcome::call, "p");
  EXPECT_EQ(tx.state.frames.size(), TxRules::max_depth - 1);
  EXPECT_EQ(tx.state.child_failed, true);
}

TEST(TxAttempts, BackOffFurtherEachTimeAndThenRunOut) {
  TxDriver tx;
  tx.define("p", "a", {.attempts = 3, .backoff = 8s});
  tx.start("p");
  for (const Duration longest : {8s, 16s}) {
    tx.report(0, TxDriver::Outcome::retry, "busy");
    EXPECT_GE(tx.state.due - tx.now, longest / 2);
    EXPECT_LE(tx.state.due - tx.now, longest);
    tx.wake();
  }
  tx.report(0, TxDriver::Outcome::retry, "busy");
  EXPECT_EQ(tx.state.status, TxStatus::internal_error);
  EXPECT_EQ(tx.state.error, "gave up after 3 attempts: busy");
}

TEST(TxAttempts, AreCountedAfreshOnceAStepSucceeds) {
  TxDriver tx;
  tx.define("p", "ab", {.attempts = 2});
  tx.start("p");
  tx.report(0, TxDriver::Outcome::retry);
  tx.wake();
  tx.report(1, TxDriver::Outcome::retry);
  EXPECT_EQ(tx.state.status, TxStatus::sleeping);
  EXPECT_EQ(tx.state.failures, 1);
}

TEST(TxAttempts, OnlyTheFirstLostClaimAtAStepCostsNoWait) {
  TxDriver tx;
  tx.define("p", "abc");
  tx.start("p");
  tx.lose_claim(1);
  EXPECT_EQ(tx.state.status, TxStatus::queued);
  EXPECT_EQ(tx.next_step(), "a");
  tx.lose_claim(1);
  EXPECT_EQ(tx.state.status, TxStatus::sleeping);
  tx.wake();
  tx.lose_claim(2);
  EXPECT_EQ(tx.state.status, TxStatus::queued);
  EXPECT_EQ(tx.state.failures, 1);
}

TEST(TxSwitch, WakesOnlyAWaitForItsNameAndDoesNotExtendTheWait) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p");
  const Instant end = tx.now + 1min;
  tx.report(0, TxDriver::Outcome::wait, "paid", 1min);
  tx.now += 20s;
  tx.set_switch("other");
  EXPECT_EQ(tx.state.status, TxStatus::sleeping);
  tx.set_switch("paid", "false");
  EXPECT_EQ(tx.state.status, TxStatus::queued);
  tx.report(0, TxDriver::Outcome::wait, "paid", 1min);
  EXPECT_EQ(tx.state.due, end);
  tx.wake();
  EXPECT_EQ(tx.state.status, TxStatus::timeout);
}

TEST(TxSwitch, ThatIsSetAfterTheStepLookedIsNotMissed) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p");
  const TxReport report{
      .revision = tx.state.revision, .outcome = TxDriver::Outcome::wait, .text = "paid"};
  tx.set_switch("paid");
  tx.change([&](TxRules& rules) { rules.apply(report); });
  EXPECT_EQ(tx.state.status, TxStatus::queued);
}

TEST(TxSwitch, CanBeReplacedButNotAddedAtTheLimit) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p");
  for (std::size_t i = 0; i < max_switches; ++i) {
    TxRules::check_room_for_switch(tx.state, std::to_string(i));
    tx.set_switch(std::to_string(i));
  }
  EXPECT_NO_THROW(TxRules::check_room_for_switch(tx.state, "0"));
  EXPECT_THROW(TxRules::check_room_for_switch(tx.state, "new"), Failure);
}

TEST(TxVersions, AWithdrawnPipelineIsStillFoundForThoseThatStartedBefore) {
  PipelineVersions versions;
  versions.add({.version = PipelineVersion{10}, .name = "p", .steps = {{}}});
  versions.add({.version = PipelineVersion{20}, .name = "p"});
  EXPECT_EQ(versions.find("p", Sequence{5}), &versions.at(PipelineVersion{10}));
  EXPECT_EQ(versions.find("p", Sequence{19}), &versions.at(PipelineVersion{10}));
  EXPECT_EQ(versions.find("p", Sequence{20}), nullptr);
  EXPECT_EQ(versions.current_at(Sequence{9}).size(), 0);
  EXPECT_EQ(versions.current_at(Sequence{10}).size(), 1);
  EXPECT_EQ(versions.current_at(Sequence{20}).size(), 0);
  EXPECT_THROW(std::ignore = versions.at(PipelineVersion{11}), Failure);
}

}  // namespace
}  // namespace weir::core::inline tx
